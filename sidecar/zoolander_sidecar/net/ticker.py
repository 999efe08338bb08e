"""Drives the state machines' clock."""

import asyncio
import time
from collections.abc import Callable

from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.limits import TICK_SECONDS


def system_clock() -> Clock:
    return Clock(lambda: time.time_ns() // 1000, lambda: time.monotonic_ns() // 1000)


async def keep_ticking(clock: Clock, tick: Callable[[], None]) -> None:
    while True:
        began = time.monotonic()
        await asyncio.sleep(TICK_SECONDS)
        # Cap the step, so that a pause of this process does not make its peers seem silent.
        clock.now += min(time.monotonic() - began, 3 * TICK_SECONDS)
        tick()
