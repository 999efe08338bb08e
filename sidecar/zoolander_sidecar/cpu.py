"""Measures how busy this process and its machine are."""

import time
from pathlib import Path
from typing import Final, NamedTuple

_PERIOD_SECONDS: Final = 0.5


class _Sample(NamedTuple):
    at: float
    own_seconds: float
    idle_ticks: int
    all_ticks: int


class CpuMeter:
    def __init__(self, statistics: Path = Path("/proc/stat")) -> None:
        self._statistics = statistics
        self._last = self._sample()
        self._share = 0.0

    def busy_share(self) -> float:
        """The load over the last half second, from 0 to 1: this process's use of one core, or the
        machine's use of all cores if that is more. Time that a hypervisor stole counts as busy."""
        if time.monotonic() - self._last.at >= _PERIOD_SECONDS:
            last, now = self._last, self._sample()
            own = (now.own_seconds - last.own_seconds) / (now.at - last.at)
            ticks = now.all_ticks - last.all_ticks
            machine = 1 - (now.idle_ticks - last.idle_ticks) / ticks if ticks > 0 else 0.0
            self._last, self._share = now, min(1.0, max(own, machine))
        return self._share

    def _sample(self) -> _Sample:
        try:
            with self._statistics.open("rb") as file:
                ticks = list(map(int, file.readline().split()[1:9]))
        except OSError:  # Only Linux has the file.
            ticks = []
        return _Sample(time.monotonic(), time.process_time(), sum(ticks[3:5]), sum(ticks))
