"""From a shard to the partition that holds it now, for every kind of store."""
