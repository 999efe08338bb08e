"""The models that predict a service level, and their inputs. They use no I/O, clock or randomness.

A *miss* is an access that takes longer than the *bound*, the objective's latency.

| module | holds |
|---|---|
| `distribution`, `workload`, `response_times` | the inputs: service times and arrivals |
| `queue` | the default model of raced duplicates, which combines the next two |
| `waiting`, `shared_arrivals` | one duplicate's miss rate, and how duplicates miss together |
| `paper` | the published model, for comparison |
| `sharing`, `ensembles` | duplicates that share the reads, or that have several members |
| `common_cause` | misses that strike all duplicates, and accesses that need several replies |
| `objective`, `cost`, `drift` | the miss budget, prices, and a test for changed service times |
"""
