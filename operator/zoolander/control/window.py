"""This module keeps one sidecar's counters as a sliding window that survives gaps, resets and
restarts."""

from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

from zoolander.control.readings import Reading, Series

SLICES_PER_WINDOW: Final = 60
"""Readings that come more often than this are merged, which bounds a window's memory."""


@dataclass
class _Slice:
    """The increases of the counters between two readings."""

    start: float
    end: float
    increases: dict[Series, float]
    whole: bool
    """False if the sidecar restarted within it, so that some counts were lost."""

    def overlap(self, start: float, end: float) -> float:
        return max(0.0, min(end, self.end) - max(start, self.start))


class CounterWindow:
    """The recent increases of one sidecar's counters, as a sequence of slices of time."""

    def __init__(self) -> None:
        self.latest: Reading | None = None
        self._slices: deque[_Slice] = deque(maxlen=2 * SLICES_PER_WINDOW)

    def add(self, reading: Reading, window_seconds: float, keep: Callable[[Series], bool]) -> None:
        """Records what rose since the last reading, of the series that `keep` accepts."""
        last = self.latest
        if last is not None and reading.at == last.at:
            return
        self.latest = reading
        if last is None or reading.at < last.at:
            self._slices.clear()
            return
        while self._slices and self._slices[0].end <= reading.at - window_seconds:
            self._slices.popleft()
        if reading.at - last.at > 2 * window_seconds:
            return  # Most of the increase predates the window, and there is no telling which part.
        restarted = reading.start_time != last.start_time or any(
            value < last.counters.get(series, 0.0) for series, value in reading.counters.items()
        )
        base = {} if restarted else last.counters
        increases = {
            series: rise
            for series, value in reading.counters.items()
            if (rise := value - base.get(series, 0.0)) > 0 and keep(series)
        }
        self._append(_Slice(last.at, reading.at, increases, not restarted), window_seconds)

    def increases(self, start: float, end: float) -> dict[Series, float]:
        """Each counter's increase from `start` to `end`. A slice that lies partly inside counts in
        proportion."""
        totals: defaultdict[Series, float] = defaultdict(float)
        for each in self._slices:
            if share := each.overlap(start, end) / (each.end - each.start):
                for series, rise in each.increases.items():
                    totals[series] += share * rise
        return totals

    def extent(self, start: float, end: float) -> tuple[float, float] | None:
        """The first and last moments between `start` and `end` that readings cover."""
        inside = [each for each in self._slices if each.overlap(start, end)]
        return (max(start, inside[0].start), min(end, inside[-1].end)) if inside else None

    def covers(self, start: float, end: float, slack_seconds: float) -> bool:
        """Whether no counts were lost from `start` to `end`, and readings cover all but
        `slack_seconds` of that time."""
        inside = [each for each in self._slices if each.overlap(start, end)]
        seen = sum(each.overlap(start, end) for each in inside)
        return all(each.whole for each in inside) and seen >= end - start - slack_seconds

    def _append(self, new: _Slice, window_seconds: float) -> None:
        last = self._slices[-1] if self._slices else None
        if (
            last is None
            or last.end != new.start
            or last.end - last.start >= window_seconds / SLICES_PER_WINDOW
        ):
            self._slices.append(new)
            return
        last.end, last.whole = new.end, last.whole and new.whole
        for series, rise in new.increases.items():
            last.increases[series] = last.increases.get(series, 0.0) + rise
