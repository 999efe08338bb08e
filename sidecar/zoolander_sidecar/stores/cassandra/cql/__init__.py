"""As much of the CQL language as it takes to route a statement and to repeat it."""
