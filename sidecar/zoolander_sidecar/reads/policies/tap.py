"""`tap`: C3's ranking, with the queue predicted when the feedback is old.

Zhou, Fang, Xie and Jiang, "TAP: Timeliness-aware predication-based replica selection algorithm for
key-value stores", 2019: algorithm 1 and section 4.2.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from enum import Enum, auto
from statistics import linear_regression
from typing import Final

from zoolander_sidecar.reads.policies.base import Setting, View
from zoolander_sidecar.reads.policies.cubic import NEWEST, Cubic
from zoolander_sidecar.reads.queue import Feedback

FRESH_SECONDS: Final = 0.1
SHORT_QUEUE: Final = 30
MAX_POINTS: Final = 64


class Direction(Enum):
    STABLE = auto()
    INCREASE = auto()
    DECREASE = auto()


class Trend:
    """The direction of one duplicate's queue, and the reports since that direction began."""

    def __init__(self) -> None:
        self.direction = Direction.STABLE
        self.points: deque[tuple[float, int]] = deque(maxlen=MAX_POINTS)
        self._change = 0
        self._level = 0.0
        self._line: tuple[float, float] | None = None

    def add(self, queue: int, change: int, now: float) -> None:
        direction = self._next(queue, change, change - self._change)
        if direction is not self.direction:
            last = self.points[-1] if self.points else None
            self.points.clear()
            if last and self._starts(direction, last[1], queue):
                self.points.append(last)
            self.direction = direction
        self._level = self._level + NEWEST * (queue - self._level) if self.points else queue
        self.points.append((now, queue))
        self._change, self._line = change, None

    def predict(self, now: float) -> float:
        if self.direction is Direction.STABLE:
            return self._level
        if self.points[0][0] == self.points[-1][0]:
            return self.points[-1][1]
        if self._line is None:
            self._line = linear_regression(*zip(*self.points, strict=True))
        return max(0.0, self._line[0] * now + self._line[1])

    def _next(self, queue: int, change: int, bend: int) -> Direction:
        if queue <= SHORT_QUEUE:
            return Direction.STABLE
        if self.direction is Direction.STABLE:
            if change > 0 and bend > 0:
                return Direction.INCREASE
            if change < 0 and bend < 0:
                return Direction.DECREASE
        elif self.direction is Direction.INCREASE:
            if change < 0 or bend < 0:
                return Direction.DECREASE
        elif change > 0 or bend > 0:
            return Direction.INCREASE
        return self.direction

    def _starts(self, direction: Direction, last: int, queue: int) -> bool:
        """Whether the last report of the old trend is also the first of the new one."""
        if direction is Direction.INCREASE:
            return self.direction is Direction.STABLE or last < queue
        turned = self.direction is Direction.INCREASE and direction is Direction.DECREASE
        return turned and last > queue


class Tap(Cubic):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._trends: defaultdict[int, Trend] = defaultdict(Trend)
        self._passed_over: set[int] = set()
        """The duplicates that lost a choice since their last answer."""

    def choose(self, among: Sequence[View], now: float) -> Sequence[View]:
        (best,) = super().choose(among, now)
        self._passed_over.update([view.index for view in among if view is not best])
        return (best,)

    def heard(self, view: View, feedback: Feedback, response_seconds: float, now: float) -> None:
        super().heard(view, feedback, response_seconds, now)
        self._trends[view.index].add(feedback.queue, feedback.change, now)
        self._passed_over.discard(view.index)

    def _expected_queue(self, view: View, reported: float, now: float) -> float:
        if now - view.heard_at < FRESH_SECONDS:
            return super()._expected_queue(view, reported, now)
        if view.pending or view.index in self._passed_over:
            return super()._expected_queue(view, self._trends[view.index].predict(now), now)
        return 0  # No read has considered it since its last answer, so try it afresh.
