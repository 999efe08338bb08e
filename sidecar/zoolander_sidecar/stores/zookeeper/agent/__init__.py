"""The agent's half of ZooKeeper: the state machine, and its storage in the real server.

- `backend`: the entry point, which implements the Backend interface.
- `machine`, `tree`, `transaction`: dispatch an entry, hold the records, and track its changes.
- `writes`, `sessions`, `reaping`, `loading`: the commands that change the tree.
- `cross_partition`, `locks`: transactions that span partitions.
- `first_revision`, `shard_roots_v1`: compatibility with revision 1 of the commands.
- `reading`, `queries`, `fetching`: schedule reads, answer them, and fetch their data.
- `storage`, `pages`, `padding`, `scrub`: keep the tree in the server, and check it.
- `servers`, `ensemble`: the connections to one server or to an ensemble.
- `export`: copies for rebuilds, moves and backups.
"""
