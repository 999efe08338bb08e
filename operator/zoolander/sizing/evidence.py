"""This module pools service times over all partitions and many windows, and extrapolates them to
other loads.

A *pause* is a service that lasts longer than both the latency bound and six times the median. The
other services are *usual*. Pauses happen at a rate in time, not per access, so halving a
partition's load does not halve them. A model that assumed it did would open partitions where only
duplicates help.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Final

import numpy as np

from zoolander.model.distribution import Distribution, Floats
from zoolander.model.sharing import longest_usual, pause_factor
from zoolander.sizing.measurements import KINDS, Measurements
from zoolander_sidecar.contract.metrics import MIN_PAUSE_SECONDS, Kind

MIN_SAMPLES: Final = 50
_BINS: Final = 256
_SHORTEST_SECONDS: Final = 1e-6
_BIN_RATIO: Final = 1.08

# In units of the objective's window.
_SERVICES_MEMORY: Final = 10.0
_PAUSES_MEMORY: Final = 30.0

_MIN_DRAIN: Final = 0.1
"""The least time per access at which a backlog is assumed to drain, as a share of the mean usual
service."""
_NEVER_FEWER_SAMPLES: Final = 100 * MIN_SAMPLES
_CHANCE_DEVIATIONS: Final = 4.0
_CHANGE: Final = 0.1
_FAR_MORE: Final = 8.0
"""The model is refitted once this many times as many pauses have been seen. A model made from few
pauses is cautious, and would otherwise stay so when new pauses only confirm their rate."""
_LIGHT_UTILISATION: Final = 0.1
_LIGHT_SHARE: Final = 0.2
"""Load is light if usual services take less than `_LIGHT_UTILISATION` of a duplicate's time, and
their mean is below this share of the bound. They then cause hardly any misses, so more drift is
tolerated. They drift all the time, and refitting is most of the operator's work."""
_SHIFTS: Final = np.array([1 / 4, 4.0])
"""The factors of change in the rate of pauses that a CUSUM test looks for. One window may have too
few pauses to show such a change."""
_SHIFT_NATS: Final = 7.0
"""The CUSUM test's threshold. Chance alone reaches it about once in a few thousand pauses."""


@dataclass(frozen=True, eq=False)
class _Tally:
    """A histogram of service times with logarithmic bins, whose old counts decay."""

    counts: Floats = field(default_factory=lambda: np.zeros(_BINS))
    sums: Floats = field(default_factory=lambda: np.zeros(_BINS))
    """The total seconds of the services in each bin, which keeps the mean exact."""
    services_seen: float = 0.0
    """The number of services seen, both usual ones and pauses."""
    duplicate_seconds: float = 0.0
    """The time over which they were seen, summed over the duplicates."""

    @cached_property
    def count(self) -> float:
        return float(self.counts.sum())

    @cached_property
    def mean(self) -> float:
        return float(self.sums.sum()) / self.count if self.count else 0.0

    @cached_property
    def mean_square(self) -> float:
        seen = self.counts > 0
        return float(np.sum(self.sums[seen] ** 2 / self.counts[seen])) / (self.count or 1)

    @property
    def points(self) -> tuple[Floats, Floats]:
        """The mean duration in each bin that has any, and its count."""
        seen = self.counts > 0
        return self.sums[seen] / self.counts[seen], self.counts[seen]

    def plus(self, new: "_Tally", weight: float, kept: float, least: float) -> "_Tally":
        """Decays this tally by `kept`, and adds `new` times `weight`. It does not decay below
        `least` samples, so an idle store forgets nothing."""
        kept = max(kept, min(1.0, least / max(self.services_seen, 1.0)))
        return _Tally(
            kept * self.counts + weight * new.counts,
            kept * self.sums + weight * new.sums,
            kept * self.services_seen + weight * new.services_seen,
            kept * self.duplicate_seconds + weight * new.duplicate_seconds,
        )


@dataclass(frozen=True, eq=False)
class Services:
    """The pooled service times of one kind of access."""

    usual: _Tally = field(default_factory=_Tally)
    pauses: _Tally = field(default_factory=_Tally)
    mean_batch: float = 1.0
    backlog: Floats = field(default_factory=lambda: np.zeros(2))
    """Two totals: the accesses that were served from a backlog, and the seconds that they took."""
    shift_nats: Floats = field(default_factory=lambda: np.zeros(len(_SHIFTS)))
    """The CUSUM statistic for each of `_SHIFTS`."""
    falling_windows: float = 0.0
    """For how many windows the statistic for a fall has been above zero."""

    @cached_property
    def shared_seconds(self) -> float:
        """The part of a service time that the accesses of a backlog share, such as a round trip. It
        delays an access without holding up the next, so only the rest of a service causes
        queueing."""
        accesses, seconds = self.backlog
        if accesses < MIN_SAMPLES or not self.usual.count:
            return 0.0
        usual = Distribution.from_counts(*self.usual.points)
        # A backlog's time leaves out what the agent takes for pauses, so add those back.
        paused = float(usual.excess(np.array([MIN_PAUSE_SECONDS]))[0])
        drain = max(seconds / accesses + paused, _MIN_DRAIN * usual.mean)
        parts = np.append(usual.seconds[::-1], 0.0)
        return float(np.interp(drain, usual.excess(parts), parts))

    @property
    def queued_seconds(self) -> float:
        """The mean time for which a usual service holds up the next."""
        seconds, counts = self.usual.points
        return float(np.maximum(seconds - self.shared_seconds, 0) @ counts) / (counts.sum() or 1)

    @property
    def doubt(self) -> float:
        """The factor that adds one standard deviation to the number of pauses seen."""
        return 1 + 1 / math.sqrt(max(self.pauses.count, 1.0))

    def pause_share(self, rate: float, latency_seconds: float) -> float:
        """The share of services that are pauses, at a rate other than the one measured."""
        if not self.pauses.count:
            return 0.0
        measured_rate = self.pauses.services_seen / self.pauses.duplicate_seconds
        factor = float(pause_factor(self.pauses.mean, measured_rate, rate, latency_seconds))
        return min(1.0, factor * self.pauses.count / self.pauses.services_seen)

    def at_rate(self, rate: float, latency_seconds: float) -> Distribution:
        """The distribution of the queueing part of a service at `rate` accesses a second. It has
        `doubt` times as many pauses as were seen."""
        share = min(1.0, self.pause_share(rate, latency_seconds) * self.doubt)
        parts = [(t, w) for t, w in ((self.usual, 1 - share), (self.pauses, share)) if t.count]
        seconds = np.concatenate([t.points[0] for t, _ in parts]) - self.shared_seconds
        weights = np.concatenate([t.points[1] * (w / t.count) for t, w in parts])
        return Distribution.from_counts(np.maximum(seconds, _SHORTEST_SECONDS), weights)

    def is_like(self, other: "Services", latency_seconds: float, rate: float) -> bool:
        """Whether the two are so alike at `rate` that a model fitted to one holds for the other."""
        mean = max(self.usual.mean, other.usual.mean)
        is_light = rate * mean < _LIGHT_UTILISATION and mean < _LIGHT_SHARE * latency_seconds
        usual_holds = (
            math.isclose(self.usual.mean, other.usual.mean, rel_tol=0.5)
            and math.isclose(self.mean_batch, other.mean_batch, rel_tol=0.5)
            if is_light
            else math.isclose(self.usual.mean, other.usual.mean, rel_tol=0.02)
            and math.isclose(self.usual.mean_square, other.usual.mean_square, rel_tol=0.2)
            and abs(self.shared_seconds - other.shared_seconds) <= 0.1 * self.queued_seconds
            and math.isclose(self.mean_batch, other.mean_batch, rel_tol=0.1)
        )
        paused = [each.pause_share(0, latency_seconds) for each in (self, other)]
        pauses = max(1.0, self.pauses.count, other.pauses.count)
        return (
            pauses < _FAR_MORE * max(1.0, min(self.pauses.count, other.pauses.count))
            and usual_holds
            and math.isclose(*paused, rel_tol=min(0.5, 0.1 + 1 / math.sqrt(pauses)))
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """All the measurements to which the capacity model is fitted."""

    services: tuple[Services, ...] = (Services(), Services())
    """In the order of KINDS."""
    network_seconds: float = 0.0
    multicast_seconds: float = 0.0
    log_seconds: float = 0.0
    at: float = -math.inf
    """When measurements were last added."""

    @property
    def samples(self) -> float:
        return sum(each.pauses.services_seen for each in self.services)

    @property
    def can_predict(self) -> bool:
        return sum(each.usual.count for each in self.services) >= MIN_SAMPLES

    def stall_seconds(self, latency_seconds: float) -> float:
        """For how long, on average, accesses go on being late once a pause has made one so."""
        seconds, counts = np.hstack([each.pauses.points for each in self.services])
        late = np.maximum(seconds - latency_seconds, 0)
        return float(counts @ late**2 / (2 * counts @ late or 1))

    def is_like(self, other: "Evidence", latency_seconds: float, load: Floats) -> bool:
        """Whether a model fitted to one holds for the other. `load` is the whole store's accesses a
        second, in the order of KINDS."""
        delays = (
            e.network_seconds + 4 * e.multicast_seconds + e.log_seconds for e in (self, other)
        )
        return math.isclose(*delays, abs_tol=0.05 * latency_seconds) and all(
            mine.is_like(theirs, latency_seconds, float(rate))
            for mine, theirs, rate in zip(self.services, other.services, load, strict=True)
        )


def gather(
    before: Evidence,
    measured: Iterable[Measurements],
    now: float,
    *,
    window_seconds: float,
    latency_seconds: float,
    samples_wanted: float,
) -> Evidence:
    """Adds the part of each partition's window that is new since `before`."""
    busy = [each for each in measured if each.traffic and each.span_seconds > 0]
    if not busy or now <= before.at:
        return before
    weight = min(1.0, (now - before.at) / max(each.span_seconds for each in busy))
    windows = min(1.0, (now - before.at) / window_seconds)
    least = max(2 * samples_wanted, _NEVER_FEWER_SAMPLES)
    services = []
    for kind, old in zip(KINDS, before.services, strict=True):
        new = _pool(busy, kind, latency_seconds)
        if new is None:
            services.append(old)
            continue
        kept = math.exp(-windows / _SERVICES_MEMORY)
        usual = old.usual.plus(new.usual, weight, kept, least)
        backlog = (kept if new.backlog.any() else 1) * old.backlog + weight * new.backlog
        pauses = old.pauses.plus(new.pauses, weight, math.exp(-windows / _PAUSES_MEMORY), least)
        batch = old.mean_batch + (new.mean_batch - old.mean_batch) * weight
        merged = replace(old, usual=usual, pauses=pauses, mean_batch=batch, backlog=backlog)
        if _services_changed(old, new):
            merged = replace(merged, usual=new.usual, backlog=new.backlog)
        rate = new.pauses.services_seen / new.pauses.duplicate_seconds
        expected = old.pause_share(rate, latency_seconds) * new.pauses.services_seen
        services.append(_follow_pauses(merged, new, expected, weight, windows))
    accesses = [sum(traffic.rate for traffic in each.traffic.values()) + 1e-9 for each in busy]
    delays = [(each.network_seconds, each.multicast_seconds, each.log_seconds) for each in busy]
    network, multicast, log = np.average(delays, axis=0, weights=accesses).tolist()
    return replace(
        before,
        services=tuple(services),
        network_seconds=network,
        multicast_seconds=multicast,
        log_seconds=log,
        at=now,
    )


def _pool(measured: list[Measurements], kind: Kind, latency_seconds: float) -> Services | None:
    traffic = [each.traffic[kind] for each in measured if kind in each.traffic]
    parts = [
        (service, t.rate * t.served_share)
        for t, slow in ((m.traffic.get(kind), m.too_slow(latency_seconds)) for m in measured)
        if t and t.rate > 0
        for duplicate, service in t.service.items()
        if duplicate not in slow
    ]
    if not parts:
        return None
    seconds = np.concatenate([service.seconds for service, _ in parts])
    seen = np.concatenate([service.weights * service.count for service, _ in parts])
    places = np.log(np.maximum(seconds / _SHORTEST_SECONDS, 1)) / math.log(_BIN_RATIO)
    bins = np.minimum(places.astype(np.intp), _BINS - 1)
    counts, sums = (np.bincount(bins, w, _BINS).astype(np.float64) for w in (seen, seen * seconds))
    services_seen = float(counts.sum())
    middle = int(np.searchsorted(np.cumsum(counts), services_seen / 2))
    paused = sums > longest_usual(sums[middle] / counts[middle], latency_seconds) * counts
    # Each duplicate's time comes from its own count of services, since it may have been in sync for
    # only part of the window.
    time = sum(service.count / rate for service, rate in parts)
    rates = [each.rate for each in traffic]
    return Services(
        _Tally(counts * ~paused, sums * ~paused, services_seen, time),
        _Tally(counts * paused, sums * paused, services_seen, time),
        sum(rates) / sum(each.rate / each.mean_batch for each in traffic),
        np.sum([(each.backlog_accesses, each.backlog_seconds) for each in traffic], axis=0),
    )


def _services_changed(old: Services, new: Services) -> bool:
    if new.usual.count < MIN_SAMPLES:
        return False
    mean_square = max(old.usual.mean_square, new.usual.mean_square)
    chance = _CHANCE_DEVIATIONS * math.sqrt(mean_square / new.usual.count)
    return abs(new.usual.mean - old.usual.mean) > max(chance, _CHANGE * old.usual.mean)


def _follow_pauses(
    merged: Services, new: Services, expected: float, weight: float, windows: float
) -> Services:
    """Tests whether the rate of pauses has changed from the `expected` count. If so, it keeps only
    the new window's pauses."""
    seen = new.pauses.count
    nats = merged.shift_nats + weight * (seen * np.log(_SHIFTS) - expected * (_SHIFTS - 1))
    fell, rose = nats = np.maximum(nats, 0)
    falling = merged.falling_windows + windows if fell else 0.0
    # After a fall, wait until the earlier pauses have left the sliding window.
    if rose > _SHIFT_NATS or (fell > _SHIFT_NATS and falling >= 1):
        return Services(merged.usual, new.pauses, merged.mean_batch, merged.backlog)
    if abs(seen - expected) > _CHANCE_DEVIATIONS * math.sqrt(expected + 1) + _CHANGE * expected:
        merged = replace(merged, pauses=new.pauses)
    return replace(merged, shift_nats=nats, falling_windows=falling)
