"""The ZooKeeper settings that affect clients. The layout carries them to the proxies."""

from typing import Final

from msgspec import Struct

DEFAULT_REQUEST_BYTES: Final = 0xFFFFF
"""ZooKeeper's own default for `jute.maxbuffer`."""
MAX_REQUEST_BYTES: Final = 16 << 20

DIGEST_ALGORITHMS: Final = {"SHA1": "sha1", "SHA-256": "sha256", "SHA3-256": "sha3_256"}
"""The digest algorithms that ZooKeeper documents, from Java's names to hashlib's."""

DEFAULT_WORDS: Final = ("conf", "cons", "envi", "isro", "mntr", "ruok", "srvr", "stat", "wchs")
WORDS: Final = (*DEFAULT_WORDS, "crst", "dump", "srst", "wchc", "wchp")
"""The four-letter words that a proxy can answer. The last ones show paths, or reset counters."""

_SERVER_BYTES: Final = 24 << 20
_BATCH_BYTES: Final = 4 << 20
"""An agent's transaction holds up to this many bytes, plus one request."""
_COPIES_OF_A_TRANSACTION: Final = 11
"""The heap that a transaction takes, as a multiple of its size. The server reads, parses, proposes
and logs it, through buffers that grow by doubling, while it still holds the previous one."""
_USABLE_SHARE: Final = 0.85
_MIN_WATCH_BYTES: Final = 64 << 20


class ZooKeeperSettings(Struct, frozen=True, kw_only=True, omit_defaults=True):
    tick_ms: int = 2000
    min_session_ms: int = 4000
    max_session_ms: int = 40_000
    request_bytes: int = DEFAULT_REQUEST_BYTES
    words: tuple[str, ...] = DEFAULT_WORDS
    max_connections: int = 0
    max_connections_per_address: int = 0
    """Both limits on connections apply to each proxy. 0 means no limit."""
    sweep_ms: int = 60_000
    """How often containers and TTL nodes are reaped."""
    digest_algorithm: str = "SHA1"
    super_users: tuple[tuple[str, str], ...] = ()
    """The schemes and ids that pass every ACL."""
    skips_acls: bool = False
    required_schemes: tuple[str, ...] = ()
    """If there are any, a client is served only once it has an identity of one of them."""
    heap_bytes: int = 0
    """The heap size of each store, or 0 if that is not known."""

    @property
    def capacity_bytes(self) -> int:
        """The heap that a partition's data may take, or 0 for no limit.

        The server needs the rest for itself, for the transaction in hand, and to collect garbage.
        """
        reserved = _SERVER_BYTES + _COPIES_OF_A_TRANSACTION * (_BATCH_BYTES + self.request_bytes)
        return max(int((self.heap_bytes - reserved) * _USABLE_SHARE), self.heap_bytes // 8)

    @property
    def safe_request_bytes(self) -> int:
        """`request_bytes`, or less if one such request could exhaust every duplicate's heap."""
        if not self.heap_bytes:
            return self.request_bytes
        spare = self.heap_bytes * 7 // 8 - _SERVER_BYTES
        fitting = spare // _COPIES_OF_A_TRANSACTION - _BATCH_BYTES
        return min(self.request_bytes, max(fitting, DEFAULT_REQUEST_BYTES))

    @property
    def watch_bytes(self) -> int:
        """The max memory for one connection's watches. A plain server's only limit is its heap."""
        return max(self.heap_bytes, _MIN_WATCH_BYTES)
