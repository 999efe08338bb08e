"""Cassandra behind the store interface. docs/cassandra.md says how duplicates are kept alike.

protocol/ and cql/ read what clients send, with no I/O. front/ runs in the proxy and back/ in the
agent; `commands` and `catalog` are what they say to each other.
"""
