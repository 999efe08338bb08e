"""Histograms for the data path, and their Prometheus text form.

prometheus_client takes a lock and scans the buckets for each observation, and builds an object for
each line of a scrape. Both would run on the loop that serves the reads being measured.
"""

import time
from bisect import bisect_left
from collections.abc import Iterable, Mapping
from itertools import accumulate
from typing import Final

from zoolander_sidecar.contract.metrics import (
    BUCKETS_SECONDS,
    CPU_SECONDS,
    MIN_PAUSE_SECONDS,
    START_TIME,
)
from zoolander_sidecar.pauses import PauseMeter

Labels = Mapping[str, int | str]
"""Values are indexes and enums, never users' text, so none needs escaping."""

_BOUNDS: Final = (*map(repr, BUCKETS_SECONDS), "+Inf")
_STARTED_AT: Final = time.time()


class Histogram:
    __slots__ = ("counts", "total_seconds")

    def __init__(self) -> None:
        self.counts = [0] * len(_BOUNDS)
        self.total_seconds = 0.0

    def observe(self, seconds: float) -> None:
        self.counts[bisect_left(BUCKETS_SECONDS, seconds)] += 1
        self.total_seconds += max(seconds, 0.0)


class ServiceTimer:
    """Measures service times in one queue, leaving out the wait behind earlier accesses."""

    def __init__(self) -> None:
        self.free_at = 0.0

    def served(self, sent_at: float, now: float) -> float:
        seconds, self.free_at = now - max(sent_at, self.free_at), now
        return seconds


class ServiceMeter:
    """Records one queue's service times, its pauses, and how fast it works off a backlog."""

    def __init__(self, pauses: PauseMeter | None = None) -> None:
        self.histogram = Histogram()
        self.backlog_accesses = 0
        self.backlog_seconds = 0.0
        self._pauses = pauses or PauseMeter()
        self._timer = ServiceTimer()

    def served(self, sent_at: float, accesses: int = 1) -> None:
        """Records a completion. If several accesses were served together, the first gets the whole
        time and the others get none."""
        now, waited = time.perf_counter(), sent_at < self._timer.free_at
        seconds = self._timer.served(sent_at, now)
        self.histogram.observe(seconds)
        self.histogram.counts[0] += accesses - 1
        self._pauses.served(seconds, now)
        if (waited or accesses > 1) and seconds < accesses * MIN_PAUSE_SECONDS:
            self.backlog_accesses += accesses
            self.backlog_seconds += seconds


class Exposition:
    """Builds the text of one Prometheus scrape."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        self.gauge(START_TIME, "When this process started.", [({}, _STARTED_AT)])
        self.counter(CPU_SECONDS, "The CPU time that it has used.", [({}, time.process_time())])

    def counter(self, name: str, meaning: str, series: Iterable[tuple[Labels, float]]) -> None:
        self._simple("counter", name, meaning, series)

    def gauge(self, name: str, meaning: str, series: Iterable[tuple[Labels, float]]) -> None:
        self._simple("gauge", name, meaning, series)

    def histogram(
        self, name: str, meaning: str, series: Iterable[tuple[Labels, Histogram]]
    ) -> None:
        self._lines += [f"# HELP {name} {meaning}", f"# TYPE {name} histogram"]
        for labels, histogram in series:
            text, counts = _text(labels), list(accumulate(histogram.counts))
            self._lines += [
                f'{name}_bucket{{{text},le="{bound}"}} {count}'
                for bound, count in zip(_BOUNDS, counts, strict=True)
            ]
            self._lines.append(f"{name}_sum{{{text}}} {histogram.total_seconds}")
            self._lines.append(f"{name}_count{{{text}}} {counts[-1]}")

    def text(self) -> str:
        return "\n".join(self._lines) + "\n"

    def _simple(
        self, kind: str, name: str, meaning: str, series: Iterable[tuple[Labels, float]]
    ) -> None:
        self._lines += [f"# HELP {name} {meaning}", f"# TYPE {name} {kind}"]
        self._lines += [
            f"{name}{{{_text(labels)}}} {value}" if labels else f"{name} {value}"
            for labels, value in series
        ]


def _text(labels: Labels) -> str:
    return ",".join(f'{name}="{value}"' for name, value in labels.items())
