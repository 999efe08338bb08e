"""Injects pauses with SIGSTOP. To its clients, a stopped store seems to be collecting garbage."""

import contextlib
import math
import os
import random
import signal
import threading
from collections.abc import Mapping, Sequence
from typing import Final, Self

_STRATA: Final = 16


class Pauses:
    """Stops each store for `pause_seconds` at random moments, independently of the others."""

    def __init__(
        self, pause_seconds: float, mean_gap_seconds: float, seed: int, *, stratified: bool = False
    ) -> None:
        """The gaps are exponential. `stratified` evens out how many fall in a short run."""
        self._stratified = stratified
        self._pause_seconds = pause_seconds
        self._mean_gap_seconds = mean_gap_seconds
        self._seed = seed
        self._pids: Mapping[int, Sequence[int]] = {}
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
        """Sets the process to pause for each duplicate. Call it again when the processes change."""
        self.follow_pods({duplicate: [pid] for duplicate, pid in pids.items()})

    def follow_pods(self, pids: Mapping[int, Sequence[int]]) -> None:
        """Like `follow`, but with several processes for each pod, which stop together."""
        self._pids = dict(pids)
        for duplicate in pids.keys() - self._threads.keys():
            self.counts[duplicate] = 0
            thread = threading.Thread(target=self._disturb, args=(duplicate,), daemon=True)
            thread.start()
            self._threads[duplicate] = thread

    def _disturb(self, duplicate: int) -> None:
        source = random.Random(f"pauses {self._seed} {duplicate}")
        strata = _STRATA if self._stratified else 1
        while True:
            for stratum in source.sample(range(strata), strata) if strata > 1 else [0]:
                quantile = (stratum + source.random()) / strata
                if self._stop.wait(-math.log(1 - quantile) * self._mean_gap_seconds):
                    return
                if pids := self._pids.get(duplicate):
                    with contextlib.suppress(ProcessLookupError):
                        self._pause(duplicate, pids)

    def _pause(self, duplicate: int, pids: Sequence[int]) -> None:
        with contextlib.ExitStack() as resuming:
            for pid in pids:
                os.kill(pid, signal.SIGSTOP)
                resuming.callback(os.kill, pid, signal.SIGCONT)
            self.paused.add(duplicate)
            resuming.callback(self.paused.discard, duplicate)
            self.counts[duplicate] += 1
            self._stop.wait(self._pause_seconds)
