"""One order of writes for a partition's duplicates, through failures and resizes. No I/O.

Messages and ticks go in, and messages come out through `Link`s, so that a simulator can drive the
very classes that the sidecars run. docs/replication.md gives the protocol and why it is safe.
"""
