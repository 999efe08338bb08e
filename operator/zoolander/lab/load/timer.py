"""Sleeps until a moment: to within microseconds on Linux, and as well as asyncio can elsewhere.

The event loop's own timers round up to a millisecond. That would be added to every peer's times
in a benchmark, and so flatter the slower peer.
"""

import asyncio
import ctypes
import os
import time
from typing import Final, Protocol

_LIBC: Final = ctypes.CDLL(None, use_errno=True)
_ABSOLUTE: Final = 1
_Setting: Final = ctypes.c_long * 4
"""`struct itimerspec`: an interval and then a moment, each in seconds and nanoseconds."""


class Timer(Protocol):
    async def sleep_until(self, moment: float) -> None:
        """Returns no earlier than `moment`, by `time.monotonic`, and at once if that is past."""

    def close(self) -> None: ...


def open_timer() -> Timer:
    """The most precise timer that this system has, for the running event loop."""
    return _FileTimer() if hasattr(_LIBC, "timerfd_create") else _LoopTimer()


class _LoopTimer:
    async def sleep_until(self, moment: float) -> None:
        while (left := moment - time.monotonic()) > 0:
            await asyncio.sleep(left)

    def close(self) -> None:
        pass


class _FileTimer:
    """Linux's timerfd, which Python has only from 3.13."""

    def __init__(self) -> None:
        self._file = _checked(_LIBC.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK))
        self._loop = asyncio.get_running_loop()
        self._rang = asyncio.Event()
        self._loop.add_reader(self._file, self._rang.set)

    async def sleep_until(self, moment: float) -> None:
        while time.monotonic() < moment:
            self._set(*divmod(round(moment * 1e9), 10**9))
            await self._rang.wait()
        self._set(0, 0)

    def close(self) -> None:
        self._loop.remove_reader(self._file)
        os.close(self._file)

    def _set(self, seconds: int, nanoseconds: int) -> None:
        """Sets the timer, or disarms it with zeros. Either clears an earlier expiry."""
        self._rang.clear()
        setting = _Setting(0, 0, seconds, nanoseconds)
        _checked(_LIBC.timerfd_settime(self._file, _ABSOLUTE, setting, None))


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result
