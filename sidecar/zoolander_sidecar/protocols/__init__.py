"""The protocols that both the sidecars and the operator use.

Nothing here depends on replication, on routing or on either sidecar.

- `zookeeper`, `cassandra`: each store's codec and client, and our commands and records for it.
- `frames`: length-prefixed framing.
- `change_keys`: the hashed keys that tell whether a write affects a read.
- `errors`: the errors that a store's client raises.
- `trust`: the store's secret and its TLS certificates.
- `users`: the file of SASL users.
"""
