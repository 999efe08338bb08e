"""Everything in the sidecars that differs from one kind of store to another.

- `interface`: what a store must implement, and how to add one.
- `registry`: maps each StoreKind to its implementation.
- `zookeeper`, `cassandra`: the implementations, each with a `proxy` half and an `agent` half.
"""
