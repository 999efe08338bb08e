"""The proxy's half: looks like one Cassandra node to drivers."""
