"""The real replication state machines in a made-up world: seeded, with no sockets and no clock.

`python -m tests.sidecar.replication.simulator FIRST LAST` runs a range of seeds.
"""
