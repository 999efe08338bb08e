"""The proxy's half of Cassandra, which looks like one Cassandra node to drivers.

A request takes the *fast path* if it has a cached plan, and otherwise the *general path*, which
parses it in `session`.

- `frontend`, `state`, `limits`: the entry point, and what all connections share.
- `connection`, `handshake`: one client's frames, login and flow control.
- `fast_path`, `plans`, `prepared`: prepared statements.
- `session`, `call`: the general path. `keys` and `evaluating` find a statement's partition keys.
- `modifications`, `multi_key_writes`, `dry_run`: writes.
- `batching`, `hostnames`, `reject_now`: checks that refuse some writes.
- `selecting`, `scatter_gather`, `multi_key_selects`, `aggregates`: reads.
- `ddl`: changes of schema and of roles.
- `system`, `topology`: the system tables.
- `cluster`: sends commands to partitions.
- `loading`, `permissions`: imports, exports, backups and restores.
- `tracing`, `slow_requests`: diagnostics.
"""
