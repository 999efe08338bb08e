"""Each study starts what it compares, measures it, and returns tables and plots."""
