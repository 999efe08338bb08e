"""The proxy: the sidecar in front of the duplicates, to which clients connect.

- `proxy` is the process, and `wiring` connects one partition's state machines to sockets.
- `mover` carries out moves, and `transfer` and `copying` serve import, export and backup. Both
  read from a duplicate through `source`.
- `exposition` writes the metrics.
"""
