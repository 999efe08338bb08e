"""A simulation of single reads, which runs the proxy's own policies and dispatcher.

- `setting` holds a run's parameters, `engine` runs it, and `servers` models the duplicates.
- `baselines` and `original_c3` are policies to compare with.
- `estimators` compares two estimates of a server's queue.
- `studies` sweeps the parameters.
"""
