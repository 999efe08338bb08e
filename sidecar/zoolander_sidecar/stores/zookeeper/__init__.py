"""ZooKeeper's frontend and backend.

Independent servers disagree on times, zxids and session ids, and no call sets a Stat. So a
deterministic state machine in each agent decides everything that a client can observe. The real
server keeps the data, serves the data reads and provides durability.

- `agent`: the state machine, and its storage in the real server.
- `proxy`: what belongs to a connection, namely its order, identities, watches and heartbeats.
"""
