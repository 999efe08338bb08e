"""ZooKeeper's side of the transfers. An item is a znode, and its key is its path.

- `dialect`: the entry point.
- `znodes`: the items, and how two of them compare.
- `managed`: reads and writes a managed store.
- `plain`, `writer`, `session`: read and write a plain server.
- `digests`: checks that digest ACLs will still admit their owners.
"""
