"""What to do about an observation. Pure: time is an argument."""
