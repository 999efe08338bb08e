"""Measures the stores' pauses and their overlap. Duplicates hide only pauses that do not overlap.

A *pause* is a stretch of at least MIN_PAUSE_SECONDS in which a store had work in a queue and
answered none of it. Its cause does not matter, and an idle store shows none.
"""

from collections import deque
from collections.abc import Collection, Iterable
from typing import Final

from zoolander_sidecar.contract.metrics import MIN_PAUSE_SECONDS

MAX_KEPT: Final = 256

Span = tuple[float, float]
"""A pause's start and end, in seconds."""


class PauseMeter:
    """Counts one store's pauses, in its agent. A pause that delays reads and writes counts once."""

    def __init__(self) -> None:
        self.count = 0
        self.seconds = 0.0
        self._counted_until = 0.0
        self._unreported: deque[Span] = deque(maxlen=MAX_KEPT)

    def served(self, seconds: float, now: float) -> None:
        if seconds >= MIN_PAUSE_SECONDS:
            self.count += now - seconds > self._counted_until
            start, self._counted_until = max(now - seconds, self._counted_until), now
            self.seconds += now - start
            self._unreported.append((start, now))

    def take_report(self, now: float) -> tuple[Span, ...]:
        """Returns the pauses since the last call. Times are relative to `now`, so the receiver
        needs no common clock."""
        spans = tuple((start - now, end - now) for start, end in self._unreported)
        self._unreported.clear()
        return spans


class CommonPauses:
    """Sums, in a proxy, the time for which all of a partition's duplicates were paused at once."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._recent: dict[int, deque[Span]] = {}

    def add(
        self, duplicate: int, report: Iterable[Span], now: float, in_sync: Collection[int]
    ) -> None:
        """Takes a duplicate's report. An overlap is counted when the last duplicate reports it."""
        self._recent = {each: self._recent.get(each, deque(maxlen=MAX_KEPT)) for each in in_sync}
        if duplicate not in self._recent:
            return
        common = own = [(now + start, now + end) for start, end in report]
        for other, spans in self._recent.items():
            if other != duplicate:
                overlaps = ((max(a, c), min(b, d)) for a, b in common for c, d in spans)
                common = [(start, end) for start, end in overlaps if start < end]
        self._recent[duplicate].extend(own)
        self.seconds += sum(end - start for start, end in common)
