"""The agent's half of Cassandra: it applies writes identically on every duplicate, and copies data.

- `backend`: the entry point. `bootstrap` creates its keyspace, and `ring` talks to an ensemble.
- `rounds`, `journal`, `machine`: cut the log into rounds, record each round, and apply it.
- `writing`, `mutation`: apply writes. `plain` and `merging` are the fast path for simple ones.
- `conditions`, `counters`, `deduplication`: the writes that need special care.
- `schema`: applies definitions.
- `reading`: answers reads.
- `export`, `scanning`, `rereading`, `key_locks`: send a copy. `importing` receives one.
- `audit`, `sizing`, `sweeping`: compare duplicates, measure shards, and remove stale markers.
"""
