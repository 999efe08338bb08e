"""The timeouts and bounds of replication. Those of the log on disk are in agent/disk_log.py."""

from dataclasses import dataclass

TICK_SECONDS = 0.1


@dataclass(frozen=True, slots=True)
class Limits:
    lease_seconds: float = 1.0
    """A sequencer that is silent for this long may be replaced."""
    takeover_share: float = 0.2
    min_takeover_seconds: float = 0.01
    """While a request waits, it is replaced after this share of the objective's latency instead."""
    takeover_burst: int = 4
    """A voter ends that many leases early, and then one in each `lease_seconds`. Or proxies that
    are merely overloaded would spend their time on elections."""
    stall_seconds: float = 3.0
    """A duplicate that is silent, or applies nothing while writes wait, is fenced after this."""
    claim_seconds: float = 3.0
    rebuild_retry_seconds: float = 2.0
    audit_seconds: float = 10.0
    tail_entries: int = 16_384
    tail_bytes: int = 64 << 20
    """What a sequencer or a voter keeps of the log in memory. Older entries are read from disk."""
    tail_import_bytes: int = 4 << 20
    """What they keep there of a move's rows that every duplicate has applied."""
    window_entries: int = 2048
    window_bytes: int = 8 << 20
    """Sent to one log and not yet synced by it."""
    batch_entries: int = 1024
    batch_bytes: int = 4 << 20
    """In one message, read of the disk or batch for the store. Its last entry may exceed this."""
    pending_entries: int = 1024
    pending_bytes: int = 8 << 20
    """One proxy's unacknowledged writes. Beyond this its clients wait."""
    admission_lag: int = 256
    """A store this close to the last acknowledged write may serve, and a log this close vote."""
    replay_entries: int = 1024
    """An empty store that lacks more is sent a copy. A replay of all history costs at least as
    much, and may never end while clients write as fast as a store can apply."""
    recall_margin: int = 1024
    """How far behind its own position a new sequencer may recall outcomes, for other proxies."""
    recall_seconds: float = 60.0
    """For how long a proxy that has fallen silent is still taken to need them."""
