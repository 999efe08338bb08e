"""Sleeps to within microseconds. The event loop's own timers round up to a millisecond, which would
be added to every peer's times, and so flatter the slower."""

import asyncio
import ctypes
import os
import time
from typing import Final

_LIBC: Final = ctypes.CDLL(None, use_errno=True)
_ABSOLUTE: Final = 1
_Setting: Final = ctypes.c_long * 4
"""`struct itimerspec`: an interval and then a moment, each in seconds and nanoseconds."""


class Timer:
    """Linux's timerfd, which Python has only from 3.13."""

    def __init__(self) -> None:
        self._file = _checked(_LIBC.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK))
        self._loop = asyncio.get_running_loop()
        self._rang = asyncio.Event()
        self._loop.add_reader(self._file, self._rang.set)

    async def sleep_until(self, moment: float) -> None:
        """By `time.perf_counter`, which reads the same clock."""
        while time.perf_counter() < moment:
            self._set(*divmod(round(moment * 1e9), 10**9))
            await self._rang.wait()
        self._set(0, 0)

    def close(self) -> None:
        self._loop.remove_reader(self._file)
        os.close(self._file)

    def _set(self, seconds: int, nanoseconds: int) -> None:
        """This also forgets that it has rung."""
        self._rang.clear()
        setting = _Setting(0, 0, seconds, nanoseconds)
        _checked(_LIBC.timerfd_settime(self._file, _ABSOLUTE, setting, None))


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result
