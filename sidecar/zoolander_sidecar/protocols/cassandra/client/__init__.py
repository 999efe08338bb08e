"""A client that reads and writes a Cassandra cell by cell, for the agent and for the transfers.

- `connection`: one connection.
- `store`: a connection for each role, and the classification of errors.
- `preparing`: automatic preparation of frequent statements.
- `catalog_reader`: reads the schema from the system tables.
- `images`: reads rows with their write times and TTLs, and writes them to another store.
- `shadow`: records the row markers and tombstones that no SELECT shows.
- `history`: the agent's table of definitions and pending sweeps.
- `tombstones`: reads past more tombstones than a query may meet.
"""
