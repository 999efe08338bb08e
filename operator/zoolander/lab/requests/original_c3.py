"""C3 with its original rate limiter, as the TAP paper measured it. The proxy's is gentler."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Final

from zoolander_sidecar.reads.policies.base import Policy, Setting, View
from zoolander_sidecar.reads.policies.c3 import INTERVAL_SECONDS
from zoolander_sidecar.reads.policies.cubic import Cubic
from zoolander_sidecar.reads.queue import Feedback

# Rates are reads in an interval. The values are those of C3's own simulator.
_FIRST_RATE: Final = 10.0
_LEAST_RATE: Final = 0.01
_MAX_TOKENS: Final = 10.0
_MAX_STEP: Final = 10.0
_DECREASE: Final = 0.2
_GAMMA: Final = 4e-6 * 1000**3
_NEWEST_INTERVAL: Final = 0.1


class Limiter:
    """A token bucket. An answer cuts the sending rate if that exceeds the rate of answers, even
    when the only cause is low demand."""

    def __init__(self) -> None:
        self.rate = self._before_cut = _FIRST_RATE
        self._tokens, self._filled_at = _MAX_TOKENS, 0.0
        self._cut_at = self._raised_at = self._answer_rate = 0.0
        self._interval = self._answers = 0

    def wait_seconds(self, now: float) -> float:
        """Refills the bucket, and returns the time until it holds a token."""
        earned = (now - self._filled_at) * self.rate / INTERVAL_SECONDS
        self._tokens, self._filled_at = min(_MAX_TOKENS, self._tokens + earned), now
        return max(0.0, round(1 - self._tokens, 9)) * INTERVAL_SECONDS / self.rate

    def take(self) -> None:
        self._tokens -= 1

    def answered(self, now: float) -> None:
        if passed := int(now / INTERVAL_SECONDS) - self._interval:
            self._answer_rate += _NEWEST_INTERVAL * (self._answers - self._answer_rate)
            self._answer_rate *= (1 - _NEWEST_INTERVAL) ** (passed - 1)
            self._interval, self._answers = self._interval + passed, 0
        self._answers += 1
        self.wait_seconds(now)
        if self.rate < self._answer_rate:
            plateau = math.cbrt(_DECREASE * self._before_cut / _GAMMA)
            curve = _GAMMA * (now - self._cut_at - plateau) ** 3 + self._before_cut
            self.rate, self._raised_at = min(curve, self.rate + _MAX_STEP), now
        elif self._answer_rate and now - self._raised_at > 2 * INTERVAL_SECONDS:
            self._before_cut, self._cut_at = self.rate, now
            self.rate = max(_LEAST_RATE, _DECREASE * self.rate)


class OriginalC3(Policy):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._ranking = Cubic(setting)
        self._limiters: defaultdict[int, Limiter] = defaultdict(Limiter)

    def wait_seconds(self, servers: Sequence[int], now: float) -> float:
        """The time until one of the servers may be asked. The caller holds a read that long."""
        return min(self._limiters[server].wait_seconds(now) for server in servers)

    def choose(self, among: Sequence[View], now: float) -> Sequence[View]:
        allowed = [view for view in among if not self._limiters[view.index].wait_seconds(now)]
        if not allowed:
            return ()
        chosen = self._ranking.choose(allowed, now)
        self._limiters[chosen[0].index].take()
        return chosen

    def heard(self, view: View, feedback: Feedback, response_seconds: float, now: float) -> None:
        self._ranking.heard(view, feedback, response_seconds, now)
        self._limiters[view.index].answered(now)
