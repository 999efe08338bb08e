"""Cassandra's side of the transfers. An item is a row, or a statement of the schema."""
