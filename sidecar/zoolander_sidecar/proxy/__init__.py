"""The sidecar in front of the duplicates, to which clients connect."""
