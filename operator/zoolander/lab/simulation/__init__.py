"""Runs the real director, and the baselines that it is compared with, against a simulated store.

- `scenario` holds the inputs, `policies` the deciders, and `runs` plays one against the other.
- `store` simulates the store step by step, with miss rates from `reference_store`.
- `traces` and `built_in` hold the built-in loads.
- `trace_file` and `trace_prometheus` read a user's load, with the other `trace_` modules.
"""
