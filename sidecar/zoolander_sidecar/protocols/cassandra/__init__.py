"""The CQL native protocol, versions 3 to 5, and the commands and records of Cassandra's agents.

- `wire`, `framing`, `errors`: the protocol's primitive values, frames and errors.
- `requests`, `results`, `types`: the bodies of its messages.
- `cql/`: parsing and rewriting of statements.
- `catalog`, `tokens`: the schema, and the mapping from a partition key to a shard.
- `commands`: what a proxy sends to an agent, and the reply.
- `records`: what an agent stores about the data, and what a copy carries.
- `transfer`: what a proxy exchanges with an import, export, backup or restore.
- `client/`: a client for a real Cassandra.

A *partition key* is Cassandra's term. A *partition* is always Zoolander's: a set of shards.
"""
