"""This module turns the sidecars' readings into the director's measurements."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Final

import numpy as np

from zoolander.control.readings import Reading, ReadingSource, Series
from zoolander.control.window import CounterWindow
from zoolander.model.distribution import Distribution
from zoolander.model.drift import has_drifted
from zoolander.sizing.measurements import Measurements, Traffic
from zoolander_sidecar.contract import metrics
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.contract.metrics import Kind

_SLACK_WINDOWS: Final = 0.25
"""How much of a window a sidecar's readings may leave unseen and still count as complete."""


class Telemetry:
    """Keeps a sliding window of each sidecar's counters.

    Call `poll` several times a window, and `observe` whenever a decision is due. Times are seconds
    on any one monotonic clock.
    """

    def __init__(self, source: ReadingSource) -> None:
        self._source = source
        self._windows: dict[Address, CounterWindow] = {}
        self._targets: frozenset[Address] = frozenset()
        self._out_of_sync: set[tuple[int | None, int | None]] = set()

    async def poll(self, targets: Collection[Address], now: float, window_seconds: float) -> None:
        """Takes a reading from the metrics address of every proxy and agent that should be up."""
        readings = await self._source.read(targets, now)
        self._targets = frozenset(targets)
        # A duplicate that copies or catches up serves no client, and its times would mislead.
        was_out = self._out_of_sync
        self._out_of_sync = {
            member
            for reading in readings.values()
            for member, in_sync in reading.in_sync.items()
            if not in_sync
        }
        out = was_out | self._out_of_sync
        for target, reading in readings.items():
            self._windows.setdefault(target, CounterWindow()).add(
                reading, window_seconds, lambda s: (s.partition, s.duplicate) not in out
            )
        for target in self._windows.keys() - self._targets:
            if self._windows[target].extent(now - window_seconds, now) is None:
                del self._windows[target]

    def observe(
        self, now: float, window_seconds: float, partitions: Collection[int]
    ) -> dict[int, Measurements]:
        """The window that ends at `now`, for these partitions and any other that served in it."""
        start, middle = now - window_seconds, now - window_seconds / 2
        whole, older, newer = (
            self._periods(*span) for span in ((start, now), (start, middle), (middle, now))
        )
        complete = bool(self._targets) and all(
            target in self._windows
            and self._windows[target].covers(start, now, _SLACK_WINDOWS * window_seconds)
            for target in self._targets
        )
        sizes = self._shard_bytes()
        return {
            index: _measure(whole[index], older[index], newer[index], sizes[index], complete)
            for index in sorted({*partitions, *whole})
        }

    def cpu_shares(self, targets: Collection[Address], now: float, seconds: float) -> list[float]:
        """The share of a core that each of `targets` used in the `seconds` before `now`. Those
        whose readings do not cover that time are omitted."""
        shares, start = [], now - seconds
        for window in filter(None, map(self._windows.get, targets)):
            extent = window.extent(start, now)
            if extent and window.covers(start, now, _SLACK_WINDOWS * seconds):
                used = window.increases(start, now).get(Series(metrics.CPU_SECONDS))
                shares += [used / (extent[1] - extent[0])] if used else []
        return shares

    def _periods(self, start: float, end: float) -> defaultdict[int, "_Period"]:
        rises: list[dict[Series, float]] = []
        moments: list[float] = []
        idle: set[Series] = set()
        """Counters for which no rise is a measurement too."""
        for target, window in self._windows.items():
            is_agent = window.latest is not None and any(
                series.duplicate is not None for series in window.latest.counters
            )
            # A departed proxy's accesses still count. A departed duplicate's service times predict
            # nothing.
            if is_agent and target not in self._targets:
                continue
            rises.append(window.increases(start, end))
            if not is_agent and any(series.partition is not None for series in rises[-1]):
                moments += window.extent(start, end) or ()
                counted = window.latest.counters if window.latest else {}
                idle |= {s for s in counted if s.name == metrics.COMMON_PAUSE_SECONDS}
        span_seconds = max(moments) - min(moments) if moments else 0.0
        periods: defaultdict[int, _Period] = defaultdict(lambda: _Period(span_seconds))
        for each in rises:
            for series, rise in each.items():
                if series.partition is not None:
                    periods[series.partition].add(series, rise)
        for series in idle:
            if series.partition is not None and series.partition in periods:
                periods[series.partition].add(series, 0.0)
        return periods

    def _shard_bytes(self) -> defaultdict[int | None, dict[int, float]]:
        """Each shard's size, by partition. It takes the largest that any duplicate reports, since
        one that is being rebuilt has less."""
        sizes: defaultdict[int | None, dict[int, float]] = defaultdict(dict)
        for target, window in self._windows.items():
            if target in self._targets and window.latest:
                for (partition, shard), size in window.latest.shard_bytes.items():
                    sizes[partition][shard] = max(size, sizes[partition].get(shard, 0.0))
        return sizes


def service_times(before: Reading, after: Reading, kind: Kind) -> dict[int, Distribution]:
    """Each duplicate's service times between two readings of an agent that did not restart."""
    period = _Period(after.at - before.at)
    for series, value in after.counters.items():
        if rise := value - before.counters.get(series, 0.0):
            period.add(series, rise)
    return period.services(kind)


def _measure(
    whole: "_Period", older: "_Period", newer: "_Period", sizes: Mapping[int, float], complete: bool
) -> Measurements:
    drifted = any(_drifted(older.services(kind), newer.services(kind)) for kind in Kind)
    current = newer if drifted else whole
    accesses = whole.total(f"{metrics.RESPONSE_SECONDS}_count")
    return Measurements(
        span_seconds=whole.span_seconds,
        accesses=accesses,
        misses=min(accesses, whole.total(metrics.MISSES)),
        traffic={kind: traffic for kind in Kind if (traffic := current.traffic(kind))},
        cached_rate=current.total(metrics.CACHE_HITS) / (current.span_seconds or math.inf),
        network_seconds=current.mean(metrics.NETWORK_SECONDS),
        multicast_seconds=current.mean(metrics.MULTICAST_SECONDS),
        log_seconds=current.mean(metrics.LOG_SYNC_SECONDS),
        common_pause_share=whole.common_pause_share,
        shard_rates=whole.shard_rates(),
        shard_bytes=sizes,
        complete=complete,
        drifted=drifted,
    )


class _Period:
    """The increases of one partition's counters in one period, summed over all sidecars."""

    def __init__(self, span_seconds: float) -> None:
        self.span_seconds = span_seconds
        self.common_pause_share: float | None = None
        self._rises: defaultdict[str, defaultdict[Series, float]] = defaultdict(
            lambda: defaultdict(float)
        )

    def add(self, series: Series, rise: float) -> None:
        self._rises[series.name][series] += rise
        if series.name == metrics.COMMON_PAUSE_SECONDS and self.span_seconds:
            # Every proxy counts the same time.
            self.common_pause_share = max(rise / self.span_seconds, self.common_pause_share or 0.0)

    def total(self, name: str, kind: Kind | None = None) -> float:
        return sum(r for series, r in self._rises[name].items() if kind in (None, series.kind))

    def mean(self, histogram: str) -> float:
        count = self.total(f"{histogram}_count")
        return self.total(f"{histogram}_sum") / count if count else 0.0

    def traffic(self, kind: Kind) -> Traffic | None:
        arrivals = self.total(metrics.ARRIVALS, kind) * self._share_for_stores(kind)
        if not arrivals or not self.span_seconds:
            return None
        batches = self.total(metrics.ARRIVAL_BATCHES, kind)
        services = self.services(kind)
        served = max((service.count for service in services.values()), default=arrivals)
        return Traffic(
            rate=arrivals / self.span_seconds,
            mean_batch=max(1.0, arrivals / batches) if batches else 1.0,
            service=services,
            served_share=min(1.0, served / arrivals) if kind is Kind.READ else 1.0,
            backlog_accesses=self.total(metrics.BACKLOG_ACCESSES, kind),
            backlog_seconds=self.total(metrics.BACKLOG_SECONDS, kind),
        )

    def _share_for_stores(self, kind: Kind) -> float:
        """The share of the arrivals that no cache answered."""
        hits = self.total(metrics.CACHE_HITS) if kind is Kind.READ else 0.0
        return 1 - hits / max(hits, self.total(metrics.ARRIVALS, kind)) if hits else 1.0

    def shard_rates(self) -> dict[tuple[int, Kind], float]:
        shares = {kind: self._share_for_stores(kind) for kind in Kind}
        return {
            (series.shard, series.kind): rise * shares[series.kind] / self.span_seconds
            for series, rise in self._rises[metrics.ARRIVALS].items()
            if series.shard is not None and series.kind is not None and self.span_seconds
        }

    def services(self, kind: Kind) -> dict[int, Distribution]:
        buckets: defaultdict[int, dict[float, float]] = defaultdict(dict)
        for series, rise in self._rises[f"{metrics.SERVICE_SECONDS}_bucket"].items():
            if series.kind is kind and series.duplicate is not None and series.le is not None:
                buckets[series.duplicate][series.le] = rise
        sums = {
            series.duplicate: rise
            for series, rise in self._rises[f"{metrics.SERVICE_SECONDS}_sum"].items()
            if series.kind is kind
        }
        return {d: _from_cumulative(buckets[d], sums.get(d)) for d in sorted(buckets)}


def _from_cumulative(buckets: Mapping[float, float], total_seconds: float | None) -> Distribution:
    # The empty buckets at the fast end never rose, so they are not among `buckets`.
    first = min(buckets)
    bounds = [bound for bound in metrics.BUCKETS_SECONDS if bound < first] + sorted(buckets)
    cumulative = np.maximum.accumulate([buckets.get(bound, 0.0) for bound in bounds])
    counts = np.diff(cumulative, prepend=0.0)
    counts[counts < 1e-9 * cumulative[-1]] = 0.0
    return Distribution.from_buckets(bounds, counts, total_seconds)


def _drifted(older: Mapping[int, Distribution], newer: Mapping[int, Distribution]) -> bool:
    return any(has_drifted(older[d], newer[d]) for d in older.keys() & newer.keys())
