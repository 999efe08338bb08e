"""Compares two estimates of a server's queue from stale feedback: TAP's trend and C3's average."""

from collections import Counter
from enum import StrEnum

from zoolander_sidecar.reads.policies.cubic import NEWEST
from zoolander_sidecar.reads.policies.tap import FRESH_SECONDS, Trend
from zoolander_sidecar.reads.queue import Feedback


class Nearer(StrEnum):
    """Which estimate was nearer to the true queue."""

    TREND = "trend"
    NEITHER = "neither"
    """The two errors are within one read of each other."""
    AVERAGE = "average"


class Estimators:
    """Both estimators, as one client would keep them for one server."""

    def __init__(self) -> None:
        self._trend, self._average = Trend(), 0.0
        self._heard_at: float | None = None

    def heard(self, feedback: Feedback, now: float) -> None:
        weight = 1.0 if self._heard_at is None else NEWEST
        self._average += weight * (feedback.queue - self._average)
        self._trend.add(feedback.queue, feedback.change, now)
        self._heard_at = now

    def compare(self, queue: int, now: float, tally: Counter[Nearer]) -> None:
        if self._heard_at is not None and now - self._heard_at >= FRESH_SECONDS:
            lead = abs(self._average - queue) - abs(self._trend.predict(now) - queue)
            nearer = Nearer.TREND if lead > 0 else Nearer.AVERAGE
            tally[nearer if abs(lead) > 1 else Nearer.NEITHER] += 1
