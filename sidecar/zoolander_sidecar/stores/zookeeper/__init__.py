"""ZooKeeper.

Independent servers disagree on times, zxids and session ids, and no call sets a Stat. So a
deterministic state machine in each agent (`back`) decides everything that a client can observe,
and the real server keeps the bytes, serves the data reads and gives the durability. The proxy
(`front`) holds what belongs to a connection: order, identities, watches and heartbeats.
"""
