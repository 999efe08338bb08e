"""The ranking that C3 and TAP share: Suresh, Canini, Schmid and Feldmann, NSDI 2015."""

from dataclasses import dataclass
from typing import Final

from zoolander_sidecar.reads.queue import Feedback

NEWEST: Final = 0.9
"""The weight of the newest sample in each average, as in C3's own simulator."""


@dataclass(slots=True)
class Averages:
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
