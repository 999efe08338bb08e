"""Drives the state machines' clock and alarms."""

import asyncio
import time
from collections.abc import Callable
from typing import Final

from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.limits import TICK_SECONDS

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


def system_clock() -> Clock:
    return Clock(lambda: time.time_ns() // 1000, lambda: time.monotonic_ns() // 1000)


async def keep_ticking(clock: Clock, tick: Callable[[], None]) -> None:
    while True:
        began = time.monotonic()
        await asyncio.sleep(TICK_SECONDS)
        # Time for which this process did not run is not held against its peers.
        clock.now += min(time.monotonic() - began, 3 * TICK_SECONDS)
        tick()
