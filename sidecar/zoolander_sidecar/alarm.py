"""Wakes a state machine at a moment of its choosing, from the event loop."""

import asyncio
import time
from collections.abc import Callable
from typing import Final

_TIMER_GRAIN_SECONDS: Final = 0.001
"""The event loop rounds a shorter wait to none, and would spin."""


class LoopAlarm:
    def __init__(self, wake: Callable[[], None]) -> None:
        self._wake = wake
        self._timer: asyncio.TimerHandle | None = None

    def now(self) -> float:
        return time.perf_counter()

    def wake_at(self, moment: float) -> None:
        self.cancel()
        seconds = max(moment - self.now(), _TIMER_GRAIN_SECONDS)
        self._timer = asyncio.get_running_loop().call_later(seconds, self._wake)

    def cancel(self) -> None:
        if self._timer:
            self._timer.cancel()
