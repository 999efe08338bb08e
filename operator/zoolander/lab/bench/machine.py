"""Reads the machine's and its processes' CPU time and memory from Linux's /proc."""

import contextlib
import os
import platform
import re
import time
from collections.abc import Iterable
from pathlib import Path


def describe() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    cores = len(os.sched_getaffinity(0))
    processor = model[1] if model else platform.machine()
    return f"{cores} CPUs of {processor}, Python {platform.python_version()}"


class StolenTime:
    """CPU time that the host gave to other virtual machines, which all processes see as pauses."""

    def __init__(self) -> None:
        self._start = _ticks()

    def share(self) -> float:
        *others, stolen = (now - then for now, then in zip(_ticks(), self._start, strict=True))
        return stolen / max(1, sum(others) + stolen)


def busy_share(seconds: float = 0.5) -> float:
    """Sleeps, and returns the share of the machine's CPU time that was used meanwhile."""
    before = _ticks()
    time.sleep(seconds)
    *ticks, _ = (now - then for now, then in zip(_ticks(), before, strict=True))
    return 1 - (ticks[3] + ticks[4]) / sum(ticks) if any(ticks) else 0.0


def cpu_seconds(pids: Iterable[int]) -> float:
    return sum(_cpu_seconds(Path(f"/proc/{pid}/stat").read_text()) for pid in pids)


def compiling_seconds(pids: Iterable[int]) -> float:
    """The CPU time of those JVMs' just-in-time compilers."""
    seconds = 0.0
    for path in (each for pid in pids for each in Path(f"/proc/{pid}/task").glob("*/stat")):
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):  # The thread has ended.
            if " CompilerThre" in (stat := path.read_text()):
                seconds += _cpu_seconds(stat)
    return seconds


def resident_bytes(pid: int) -> int:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def _cpu_seconds(stat: str) -> float:
    fields = stat.rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _ticks() -> list[int]:
    """The machine's CPU ticks: user, nice, system, idle, iowait, irq, softirq and steal."""
    with Path("/proc/stat").open() as file:
        return list(map(int, file.readline().split()[1:9]))
