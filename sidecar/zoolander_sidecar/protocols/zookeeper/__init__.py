"""ZooKeeper's client protocol, and the commands and records that Zoolander adds to it.

- `wire`, `operations`, `paths`, `acl`: the protocol's encoding, write requests, paths and ACLs.
- `client`: a minimal client of a real server.
- `shards`, `footprint`: which shard holds a znode, and which znodes a write touches.
- `commands`: what a proxy sends to the agents, and what they return.
- `records`: what an agent stores beside the users' data.
- `load_limits`: what an import or a restore may contain.
"""
