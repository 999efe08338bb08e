"""From the sidecars' readings to the director's measurements."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Final

import numpy as np

from zoolander.control.readings import ReadingSource, Series
from zoolander.control.window import CounterWindow
from zoolander.director.measurements import Measurements, Traffic
from zoolander.model.distribution import Distribution
from zoolander.model.drift import has_drifted
from zoolander_sidecar.contract import metrics
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.contract.metrics import Kind

_SLACK_WINDOWS: Final = 0.25
"""How much of a window a sidecar's readings may leave unseen and still count as complete."""


class Telemetry:
    """Call `poll` several times a window, and `observe` whenever a decision is due.

    Times are seconds on any one steady clock.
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

    def observe(self, now: float, window_seconds: float, partition: int = 0) -> Measurements:
        """The window that ends at `now`."""
        start, middle = now - window_seconds, now - window_seconds / 2
        whole = _Period(self._windows, self._targets, partition, start, now)
        older = _Period(self._windows, self._targets, partition, start, middle)
        newer = _Period(self._windows, self._targets, partition, middle, now)
        drifted = any(_drifted(older.services(kind), newer.services(kind)) for kind in Kind)
        current = newer if drifted else whole
        accesses = whole.total(f"{metrics.RESPONSE_SECONDS}_count")
        return Measurements(
            span_seconds=whole.span_seconds,
            accesses=accesses,
            misses=min(accesses, whole.total(metrics.MISSES)),
            traffic={kind: traffic for kind in Kind if (traffic := current.traffic(kind))},
            network_seconds=current.mean(metrics.NETWORK_SECONDS),
            multicast_seconds=current.mean(metrics.MULTICAST_SECONDS),
            shard_rates=current.shard_rates(),
            complete=bool(self._targets)
            and all(
                target in self._windows
                and self._windows[target].covers(start, now, _SLACK_WINDOWS * window_seconds)
                for target in self._targets
            ),
            drifted=drifted,
        )


class _Period:
    """What one partition's counters rose by, over all sidecars."""

    def __init__(
        self,
        windows: Mapping[Address, CounterWindow],
        targets: frozenset[Address],
        partition: int,
        start: float,
        end: float,
    ) -> None:
        self._rises: defaultdict[str, defaultdict[Series, float]] = defaultdict(
            lambda: defaultdict(float)
        )
        moments: list[float] = []
        for target, window in windows.items():
            is_agent = window.latest is not None and any(
                series.duplicate is not None for series in window.latest.counters
            )
            # What a departed proxy served still happened. A departed duplicate predicts nothing.
            if is_agent and target not in targets:
                continue
            rises = window.increases(start, end)
            for series, rise in rises.items():
                if series.partition == partition:
                    self._rises[series.name][series] += rise
            if not is_agent and rises:
                moments += window.extent(start, end) or ()
        self.span_seconds = max(moments) - min(moments) if moments else 0.0

    def total(self, name: str, kind: Kind | None = None) -> float:
        return sum(r for series, r in self._rises[name].items() if kind in (None, series.kind))

    def mean(self, histogram: str) -> float:
        count = self.total(f"{histogram}_count")
        return self.total(f"{histogram}_sum") / count if count else 0.0

    def traffic(self, kind: Kind) -> Traffic | None:
        arrivals = self.total(metrics.ARRIVALS, kind)
        if not arrivals or not self.span_seconds:
            return None
        batches = self.total(metrics.ARRIVAL_BATCHES, kind)
        return Traffic(
            rate=arrivals / self.span_seconds,
            mean_batch=max(1.0, arrivals / batches) if batches else 1.0,
            service=self.services(kind),
        )

    def shard_rates(self) -> dict[tuple[int, Kind], float]:
        return {
            (series.shard, series.kind): rise / self.span_seconds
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
