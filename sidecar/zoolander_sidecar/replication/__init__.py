"""One order of writes for a partition's duplicates, through failures and resizes. No I/O.

Messages and ticks go in. Messages come out through `Link`s, and work for the disk and the store
comes out as jobs, so that a simulator can drive the very classes that the sidecars run.
docs/protocol.md gives the protocol, why it is safe, and which module plays which part.
"""
