"""This module defines the measurements that the director is given for each partition."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from zoolander.model.distribution import Distribution
from zoolander_sidecar.contract.metrics import Kind

KINDS: Final = (Kind.READ, Kind.WRITE)
"""The order of reads and writes on every array axis that is indexed by kind."""


@dataclass(frozen=True, kw_only=True)
class Traffic:
    """The measurements of one kind of access. Each duplicate has a separate queue for each kind."""

    rate: float
    """Arrivals a second."""
    mean_batch: float = 1.0
    """The mean number of accesses that arrive together."""
    service: Mapping[int, Distribution] = field(default_factory=dict)
    """Each duplicate's service times, measured while it was in sync."""
    served_share: float = 1.0
    """The share of the arrivals that one duplicate served. It is below 1 if duplicates share the
    reads."""
    backlog_accesses: float = 0.0
    backlog_seconds: float = 0.0
    """The time that the duplicates took for `backlog_accesses`, the accesses that they served from
    a backlog."""


@dataclass(frozen=True, kw_only=True)
class Measurements:
    """One partition's measurements over one sliding window. The defaults mean that nothing is
    known."""

    span_seconds: float = 0.0
    """How much of the window the proxies' readings cover."""
    accesses: float = 0.0
    misses: float = 0.0
    traffic: Mapping[Kind, Traffic] = field(default_factory=dict)
    """Like `shard_rates`, it leaves out the reads that a proxy's cache answered."""
    cached_rate: float = 0.0
    """The reads a second that the proxies' caches answered."""
    network_seconds: float = 0.0
    multicast_seconds: float = 0.0
    log_seconds: float = 0.0
    """The mean time for which a write waits for a log to be synced."""
    common_pause_share: float | None = None
    """The share of the time in which all duplicates were paused at once. None if unknown."""
    shard_rates: Mapping[tuple[int, Kind], float] = field(default_factory=dict)
    """Arrivals a second at this partition by shard and kind, over the whole window. A shard that
    moved within the window is counted partly here and partly at its other partition."""
    shard_bytes: Mapping[int, float] = field(default_factory=dict)
    fullness: float = 0.0
    """The share of a ZooKeeper's heap capacity that `shard_bytes` take, or 0 if unknown."""
    complete: bool = False
    """Every sidecar's readings are fresh and cover the window, with no restart in it."""
    drifted: bool = False
    """Service times changed within the window, so `traffic` describes its newer half only."""

    def too_slow(self, latency_seconds: float) -> set[int]:
        """The duplicates that are late with most accesses of some kind, while another duplicate is
        not."""
        slow: set[int] = set()
        for traffic in self.traffic.values():
            if len(services := traffic.service) > 1:
                late = {d for d, each in services.items() if each.survival(latency_seconds) > 0.5}
                slow |= late if len(late) < len(services) else set()
        return slow

    def late_share(self, latency_seconds: float) -> float:
        """The share of accesses that this window's long services would make late at the worst
        duplicate, ignoring any other queueing."""
        late, bound = 0.0, np.array([latency_seconds])
        for traffic in self.traffic.values():
            served = traffic.rate * traffic.served_share
            shares = (
                float(each.survival(latency_seconds) + served * each.excess(bound)[0])
                for each in traffic.service.values()
            )
            late += traffic.rate * min(1.0, max(shares, default=0.0))
        return late / (sum(traffic.rate for traffic in self.traffic.values()) or 1)
