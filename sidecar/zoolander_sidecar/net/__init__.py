"""The networking that all sidecars share.

- `sockets` listens and dials, with or without TLS.
- `handshake` and `link` make authenticated message links, and `copy_link` receives a copy on one.
- `relay` tunnels the traffic between an ensemble's members.
- `web` serves the admin and metrics ports.
- `ticker` drives the state machines' clock.
"""
