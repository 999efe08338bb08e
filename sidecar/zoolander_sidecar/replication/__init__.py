"""Keeps one order of writes for a partition's duplicates, through failures and resizes.

The package does no I/O. Messages and ticks go in. Messages come out through `Link`s, and work for
the disk and the store comes out as jobs, so a simulator can drive the same classes that the
sidecars run. docs/internals/protocol.md gives the protocol and why it is safe.

- Data: `records`, `messages`, `quorum`, `ownership`, `limits`.
- Every proxy: `replicator` (start here), `commit_stream`, `election`, `watchdog`, `peer`.
- The sequencer: `leader` (start here), `sequencer`, `shipping`, `progress`, `publisher`,
  `membership`, `healing`, `divergence`, `status_tracker`, `seeding`, `moves`.
- An agent or witness: `follower` (start here), `voter`, `promise`, `local_log`, `store_state`,
  `jobs`, `unlogged`.
- Shared: `tail`, `epoch_index`, `changes`, `clock`.
"""
