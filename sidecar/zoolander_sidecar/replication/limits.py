"""The timeouts and bounds of replication. Those of the log on disk are in agent/disk_log.py."""

from dataclasses import dataclass

TICK_SECONDS = 0.1


@dataclass(frozen=True, slots=True)
class Limits:
    lease_seconds: float = 1.0
    """A sequencer that is silent for this long may be replaced."""
    takeover_share: float = 0.2
    """While a request waits, a silent sequencer is replaced after this share of the objective's
    latency, instead of a whole lease."""
    min_takeover_seconds: float = 0.01
    """The lower bound of that takeover time."""
    takeover_burst: int = 4
    """A voter ends this many leases early, and then one in each `lease_seconds`. Otherwise proxies
    that are only overloaded would spend their time on elections."""
    stall_seconds: float = 3.0
    """A duplicate that is silent, or applies nothing while writes wait, is fenced after this."""
    claim_seconds: float = 3.0
    """The timeout of an election."""
    rebuild_retry_seconds: float = 2.0
    audit_seconds: float = 10.0
    """The interval at which the stores' digests are compared."""
    tail_entries: int = 16_384
    tail_bytes: int = 64 << 20
    """The max entries and bytes of log that a sequencer or voter keeps in memory. Older entries are
    read from disk."""
    tail_import_bytes: int = 4 << 20
    """The max bytes of a move's rows that stay in memory once every duplicate has applied them."""
    window_entries: int = 2048
    window_bytes: int = 8 << 20
    """The max entries and bytes that are sent to one log and not yet synced by it."""
    batch_entries: int = 1024
    batch_bytes: int = 4 << 20
    """The max entries and bytes in one message, disk read or batch for the store. The last entry
    may take it over the byte limit."""
    pending_entries: int = 1024
    pending_bytes: int = 8 << 20
    """The max entries and bytes of one proxy's unacknowledged writes. Past them its clients
    wait."""
    admission_lag: int = 256
    """The max lag, in entries, at which a store may start to serve or a log may become a voter."""
    replay_entries: int = 1024
    """An empty store that lacks more entries than this is sent a copy. Replaying the whole history
    costs at least as much, and may never end while clients write as fast as a store can apply."""
    replays_writes: bool = True
    """Whether an empty store may replay the clients' writes while a peer could send it a copy. It
    may not if their outcomes depend on the store's settings, which may have changed since."""
    recall_margin: int = 1024
    """The max number of outcomes before its own position that a new sequencer asks the voters for,
    so that it can send them to proxies that lag."""
    recall_seconds: float = 60.0
    """How long a silent proxy is still assumed to need those outcomes."""
