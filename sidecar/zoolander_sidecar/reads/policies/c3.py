"""The `c3` policy: cubic ranking, with a rate limit for each duplicate and back-pressure."""

import math
from collections.abc import Sequence
from typing import Final

from zoolander_sidecar.reads.policies.base import Setting, View
from zoolander_sidecar.reads.policies.cubic import Cubic
from zoolander_sidecar.reads.queue import Feedback

INTERVAL_SECONDS: Final = 0.02
_DECREASE: Final = 0.2
_GAMMA: Final = 4e-6 * 1000**3
"""The paper's value, converted from milliseconds to seconds."""
_LARGEST_STEP: Final = 10.0
_HYSTERESIS_SECONDS: Final = 2 * INTERVAL_SECONDS
_FIRST_RATE: Final = 50.0
_LEAST_RATE: Final = 1.0
_BURST: Final = 50.0


class RateLimit:
    """A token bucket whose rate, in reads per interval, follows CUBIC's curve.

    The paper cuts the rate whenever it exceeds the rate of answers, which also happens when demand
    is simply low. Here the rate is cut only if significantly more reads were sent than answered,
    and is raised only while it holds reads back.
    """

    def __init__(self) -> None:
        self.rate = self._before_cut = _FIRST_RATE
        self._tokens = _BURST
        self._filled_at = self._counted_from = self._cut_at = self._changed_at = -math.inf
        self._sent = self._answered = 0
        self._binds = False

    def take(self, now: float) -> bool:
        earned = (now - self._filled_at) * self.rate / INTERVAL_SECONDS
        self._tokens, self._filled_at = min(self._tokens + earned, max(_BURST, self.rate)), now
        if self._tokens < 1:
            self._binds = True
            return False
        self._tokens -= 1
        self._sent += 1
        return True

    def answered(self, now: float) -> None:
        self._answered += 1
        if now - self._counted_from >= INTERVAL_SECONDS:
            falling_behind = self._sent - self._answered > 2 * math.sqrt(self._sent + 1)
            if falling_behind and now - self._changed_at > _HYSTERESIS_SECONDS:
                self._before_cut, self.rate = self.rate, max(_LEAST_RATE, _DECREASE * self.rate)
                self._cut_at = self._changed_at = now
            self._counted_from, self._sent, self._answered = now, 0, 0
        if self._binds:
            self._binds = False
            plateau = math.cbrt(_DECREASE * self._before_cut / _GAMMA)
            curve = _GAMMA * (now - self._cut_at - plateau) ** 3 + self._before_cut
            if curve > self.rate:
                self.rate, self._changed_at = min(curve, self.rate + _LARGEST_STEP), now


class C3(Cubic):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._limits: dict[int, RateLimit] = {}

    def choose(self, among: Sequence[View], now: float) -> Sequence[View]:
        for view in sorted(among, key=lambda view: self._score(view, now)):
            if view.index not in self._limits:
                self._limits[view.index] = RateLimit()
            if self._limits[view.index].take(now):
                return (view,)
        return ()

    def heard(self, view: View, feedback: Feedback, response_seconds: float, now: float) -> None:
        super().heard(view, feedback, response_seconds, now)
        if limit := self._limits.get(view.index):
            limit.answered(now)
