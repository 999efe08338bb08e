"""Defines the limits on a proxy's clients, and derives them from the store's settings."""

import resource
import sys
from dataclasses import dataclass, field
from typing import Final

from zoolander_sidecar.contract.zookeeper import ZooKeeperSettings

_MIB: Final = 1 << 20
_OWN_FILES: Final = 1024
"""The file descriptors that are kept back from clients, so that the proxy can reach the agents."""
_MIN_SESSIONS: Final = 50_000
_HEAP_BYTES_PER_SESSION: Final = 1024
"""The store allows one session for each this many bytes of heap. A plain server needs more than
this for a session and its connection."""


@dataclass(frozen=True, slots=True)
class ClientLimits:
    """Each limit is for one connection, unless its name or description says otherwise."""

    settings: ZooKeeperSettings = field(default_factory=ZooKeeperSettings)
    connections: int = sys.maxsize
    """The max connections to the proxy."""
    handshake_seconds: float = 10.0
    queued_requests: int = 512
    queued_bytes: int = 4 * _MIB
    """The max size of unanswered requests. Past this or `queued_requests`, more wait unparsed."""
    unparsed_bytes: int = _MIB
    """The max size of unparsed requests. Past this the proxy stops reading from the connection."""
    reads_in_flight: int = 32
    bulky_reads_in_flight: int = 4
    """The lower limit for large reads, whose replies wait in the proxy if the client is slow."""
    unread_bytes: int = 32 * _MIB
    """The max size of replies and events that a client has not read, not counting the longest that
    it was ever sent. Past this it is disconnected."""
    identity_bytes: int = _MIB
    """The max size of the identities, which every request carries to the agents."""

    @classmethod
    def following(cls, settings: ZooKeeperSettings) -> "ClientLimits":
        usual, files = cls(), resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        room = sys.maxsize if files < 0 else max(files - _OWN_FILES, files // 2)
        return cls(
            settings,
            connections=min(settings.max_connections or room, room),
            queued_bytes=max(usual.queued_bytes, 2 * settings.request_bytes),
            # The events of the largest multi fit.
            unread_bytes=usual.unread_bytes + 2 * settings.request_bytes,
        )

    @property
    def sessions(self) -> int:
        """The max sessions in the whole store."""
        return max(_MIN_SESSIONS, self.settings.heap_bytes // _HEAP_BYTES_PER_SESSION)

    @property
    def watch_bytes_per_connection(self) -> int:
        return self.settings.watch_bytes

    @property
    def watch_bytes(self) -> int:
        """The max size of all of a proxy's watches, which no one connection can use up."""
        return self.settings.watch_bytes + 64 * _MIB

    @property
    def restored_bytes_per_connection(self) -> int:
        """The higher limit for watches that a client restores, since they were granted before."""
        return self.settings.watch_bytes + 32 * _MIB

    @property
    def restored_bytes(self) -> int:
        """The proxy's limit while restoring. A full proxy can take in another full one's
        clients."""
        return 2 * self.watch_bytes + 32 * _MIB
