"""What every platform needs to know to run each kind of store. It does no I/O.

`zookeeper` and `cassandra` render each store's configuration. `jvm` has the JVM flags for both.
"""
