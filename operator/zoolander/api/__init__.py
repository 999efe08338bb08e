"""The StoreSLO resource: its schema, and how a file becomes one.

- `resource` defines it, with parts from `scaling`, `pods`, `tls`, `sasl`, `backup` and `status`.
- `declared` is the base class of the parts that a user writes.
- `store_config` and `zookeeper_config` check the entries of a store's own configuration.
- `duration` and `quantity` parse values, and `load` reads a file.
"""
