"""Injected pauses: to its clients, a stopped process looks like a long garbage collection."""

import contextlib
import os
import random
import signal
import threading
from collections.abc import Mapping
from typing import Self


class Pauses:
    """Stops each store for `pause_seconds` at random moments, independently of the others."""

    def __init__(self, pause_seconds: float, mean_gap_seconds: float, seed: int) -> None:
        self._pause_seconds = pause_seconds
        self._mean_gap_seconds = mean_gap_seconds
        self._seed = seed
        self._pids: Mapping[int, int] = {}
        self._threads: dict[int, threading.Thread] = {}
        self._stop = threading.Event()
        self.paused: set[int] = set()
        """The duplicates that are stopped right now."""
        self.counts: dict[int, int] = {}
        """How often each duplicate has been stopped."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Returns once every store is running again."""
        self._stop.set()
        for thread in self._threads.values():
            thread.join()

    def follow(self, pids: Mapping[int, int]) -> None:
        """Takes the present process of each duplicate."""
        self._pids = dict(pids)
        for duplicate in pids.keys() - self._threads.keys():
            self.counts[duplicate] = 0
            thread = threading.Thread(target=self._disturb, args=(duplicate,), daemon=True)
            thread.start()
            self._threads[duplicate] = thread

    def _disturb(self, duplicate: int) -> None:
        gaps = random.Random(f"pauses {self._seed} {duplicate}")
        while not self._stop.wait(gaps.expovariate(1 / self._mean_gap_seconds)):
            if pid := self._pids.get(duplicate):
                with contextlib.suppress(ProcessLookupError):
                    self._pause(duplicate, pid)

    def _pause(self, duplicate: int, pid: int) -> None:
        os.kill(pid, signal.SIGSTOP)
        try:
            self.paused.add(duplicate)
            self.counts[duplicate] += 1
            self._stop.wait(self._pause_seconds)
        finally:
            self.paused.discard(duplicate)
            os.kill(pid, signal.SIGCONT)
