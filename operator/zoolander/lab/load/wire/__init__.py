"""Connections that speak a store's protocol themselves: `zookeeper` and `cassandra`.

They cost a few microseconds an access, where the usual libraries cost a hundred. They do not
reconnect: once a socket is lost, every access on it fails.
"""
