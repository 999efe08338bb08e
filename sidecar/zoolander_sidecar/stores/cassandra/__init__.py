"""Cassandra behind the store interface. docs/reference/cassandra.md says how duplicates are kept
alike.

- `proxy/` runs in the proxy, and serves clients.
- `agent/` runs in the agent, and applies the log to a real Cassandra.
- `outcomes` converts between a Reply and the Outcome of a log entry.

`protocols.cassandra` decodes what clients send. Its `commands` and `catalog` define what the two
halves send to each other.
"""
