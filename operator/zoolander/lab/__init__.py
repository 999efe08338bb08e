"""Experiments on real and simulated stores.

- `load` is the load generator, `pauses` injects pauses, and `store` runs a throw-away store.
- `demo`, `calibration` and `bench` use those for the commands of the same names.
- `simulation` runs the director on a load trace, and `requests` the read policies on single reads.
- `plots` draws the simulations' results.
"""
