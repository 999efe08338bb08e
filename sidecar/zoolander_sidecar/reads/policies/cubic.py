"""The ranking that C3 and TAP share: Suresh, Canini, Schmid and Feldmann, NSDI 2015."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

from zoolander_sidecar.reads.policies.base import Policy, Setting, View
from zoolander_sidecar.reads.queue import Feedback

NEWEST: Final = 0.9
"""The weight of the newest sample in each average, as in C3's own simulator."""


@dataclass(slots=True)
class _Averages:
    queue: float
    service_seconds: float
    response_seconds: float

    def add(self, feedback: Feedback, response_seconds: float) -> None:
        self.queue += NEWEST * (feedback.queue - self.queue)
        self.service_seconds += NEWEST * (feedback.service_seconds - self.service_seconds)
        self.response_seconds += NEWEST * (response_seconds - self.response_seconds)

    def score(self, queue: float) -> float:
        """Lower is better. The cube makes a long queue worse than a slow service."""
        return self.response_seconds + (queue * queue * queue - 1) * self.service_seconds


class Cubic(Policy):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._averages: dict[int, _Averages] = {}

    def choose(self, among: Sequence[View], now: float) -> Sequence[View]:
        return (min(among, key=lambda view: self._score(view, now)),)

    def heard(self, view: View, feedback: Feedback, response_seconds: float, now: float) -> None:
        if averages := self._averages.get(view.index):
            averages.add(feedback, response_seconds)
        else:
            first = _Averages(feedback.queue, feedback.service_seconds, response_seconds)
            self._averages[view.index] = first

    def _score(self, view: View, now: float) -> float:
        if (averages := self._averages.get(view.index)) is None:
            return view.pending * self.setting.latency_seconds
        return averages.score(self._expected_queue(view, averages.queue, now))

    def _expected_queue(self, view: View, reported: float, now: float) -> float:
        """Estimates the duplicate's queue, including the new read. It assumes that every proxy has
        as many copies pending there as this one."""
        return 1 + view.pending * self.setting.proxies + reported
