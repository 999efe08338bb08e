"""Cassandra's side of the transfers. An item is a row, or a statement of the schema.

- `dialect`: the entry point, which ties the other modules together.
- `items`: the items, and how two of them compare.
- `managed`: reads and writes a Cassandra behind Zoolander.
- `plain`, `session`: read and write a plain Cassandra.
- `writing`: the steps of writing that are the same for both.
"""
