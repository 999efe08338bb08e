"""ZooKeeper's side of the transfers. An item is a znode, and its key is its path."""
