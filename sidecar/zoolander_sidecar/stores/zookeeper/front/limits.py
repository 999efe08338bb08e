"""What one client may ask of a proxy."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class ClientLimits:
    connections: int = 10_000
    handshake_seconds: float = 10.0
    min_session_ms: int = 4_000
    max_session_ms: int = 40_000
    queued_requests: int = 512
    queued_bytes: int = 4 << 20
    """Unanswered on one connection. Past either the proxy stops reading from it."""
    reads_in_flight: int = 32
    bulky_reads_in_flight: int = 4
    """Their replies wait in the proxy if the client does not take them."""
    unread_bytes: int = 32 << 20
    """Replies and events that a client has not taken. Past this it is disconnected."""
    identities: int = 32
    credential_bytes: int = 1024
    watches_per_connection: int = 100_000
    watch_bytes_per_connection: int = 32 << 20
    watch_bytes: int = 128 << 20
    """For all of a proxy's watches, each counted as its path and 200 bytes."""
    sweep_seconds: float = 60.0
    """How often containers and TTL nodes are reaped. ZooKeeper's default."""
