"""The `hedge` policy asks the best duplicate first, and another if that is slow, within a
budget."""

from collections import deque
from collections.abc import Sequence
from typing import Final

from zoolander_sidecar.reads.policies.base import RESCUE_SECONDS, Policy, Setting, View
from zoolander_sidecar.reads.queue import Feedback

BUDGET: Final = 0.1
"""The number of hedges that each read adds to the budget."""
MAX_SAVED: Final = 100.0
"""The max hedges that the budget can hold."""
_SAMPLES: Final = 512
_REVISE_EVERY: Final = 64
_SERVICE_WEIGHT: Final = 0.02
_STALE_SECONDS: Final = 1.0
"""A duplicate that has not been heard for this long is tried again. Otherwise one that was slow
once could never show that it has recovered."""


class Hedge(Policy):
    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._services: dict[int, float] = {}
        """By duplicate: the moving average of its service time, in seconds."""
        self._responses: deque[float] = deque(maxlen=_SAMPLES)
        self._answers = 0
        self._slow = self._delay = setting.latency_seconds / 2
        """`_slow` is the response times' 95th percentile, and `_delay` the wait before a hedge."""
        self._saved = MAX_SAVED

    def choose(self, among: Sequence[View], now: float) -> Sequence[View]:
        self._saved = min(MAX_SAVED, self._saved + BUDGET)
        return (self._best(among, now),)

    def timeout(self) -> float:
        return self._delay

    def another(
        self, among: Sequence[View], holders: Sequence[View], waited_seconds: float, now: float
    ) -> View | None:
        if self._saved >= 1:
            self._saved -= 1
        elif waited_seconds < RESCUE_SECONDS:
            return None
        return self._best(among, now)

    def heard(self, view: View, feedback: Feedback, response_seconds: float, now: float) -> None:
        usual = self._services.get(view.index, feedback.service_seconds)
        # Cap the sample, since a pause that is over says little about the next service time.
        service = min(feedback.service_seconds, 4 * usual + 1e-5)
        weight = _SERVICE_WEIGHT if now - view.heard_at < _STALE_SECONDS else 0.75
        self._services[view.index] = usual + weight * (service - usual)
        self._responses.append(response_seconds)
        self._answers += 1
        if self._answers % _REVISE_EVERY == 0:
            self._revise_delay()

    def _revise_delay(self) -> None:
        """Sets the delay to the 95th percentile. It is shorter if a hedge that slow would miss the
        objective, but never below the median."""
        times = sorted(self._responses)
        median, slow = times[len(times) // 2], times[len(times) * 95 // 100]
        self._slow = slow
        self._delay = min(slow, max(median, self.setting.latency_seconds - slow))

    def _best(self, among: Sequence[View], now: float) -> View:
        if len(among) == 1:
            return among[0]
        return min(among, key=lambda view: self._wait(view, now))

    def _wait(self, view: View, now: float) -> float:
        """Estimates the seconds until an answer. A duplicate that has been silent for long is
        expected to stay silent for as long again."""
        silent = view.pending or now < (view.suspect_until or 0)
        if not silent and now - view.heard_at > _STALE_SECONDS:
            return 0.0
        service = self._services.get(view.index, 0.0)
        # Discount other proxies' queued reads, since the report is stale after a few services.
        others = view.others * service / (service + (now - view.heard_at) / 2 + 1e-9)
        wait = (1 + view.firm + 0.5 * (view.pending > view.firm) + others) * service
        return wait + max(0.0, now - view.silent_since - 2 * service) if silent else wait
