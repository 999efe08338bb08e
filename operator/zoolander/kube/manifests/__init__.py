"""Pure functions from a StoreSLO to the objects that run it."""
