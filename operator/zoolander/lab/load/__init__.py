"""The load generator of `demo`, `calibrate`, `bench` and the benchmarks.

- `generator` sends requests on a schedule and times them. `timer` wakes it.
- `workloads` says what a request is made of.
- `connection` is the generator's interface to a store. `wire` implements it by speaking the
  stores' protocols, and `libraries` with their usual Python clients.
- `background` runs the generator in a thread, for callers that have no event loop.
- `accesses` holds the record of one access, and counts misses while a load runs.
"""
