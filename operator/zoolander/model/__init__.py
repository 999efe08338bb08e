"""Service-level models and what feeds them. Pure: no I/O, no clock, no randomness."""
