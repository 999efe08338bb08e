"""Chooses the next safe step from what is observed and what is wanted. It does no I/O.

| module | holds |
|---|---|
| `partition_state`, `store_state` | the observed state of one partition, and of the store |
| `steps` | the next step for one partition |
| `reshaping` | the next step for the store: partitions and shard moves. This is the entry point |
| `membership`, `voters` | edits to a partition's duplicates and witness, and who votes |
| `overrides` | the annotation that accepts data loss |
| `naming` | how messages name duplicates and the witness |
"""
