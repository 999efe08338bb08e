"""A simulated duplicate: an agent's queue in front of a store that pauses and changes speed."""

import math
import random

from zoolander.lab.requests.setting import FAST_TIMES, Setting
from zoolander_sidecar.reads.queue import ReadQueue

Job = tuple[int, int]
"""One attempt at a read: the client's index, and the attempt's id."""


class Server:
    """A server whose pauses and speeds depend only on the seed, so all policies meet the same."""

    def __init__(self, setting: Setting, seed: int, index: int) -> None:
        self.index = index
        self.queue: ReadQueue[Job] = ReadQueue()
        self.unanswered = 0
        self.free = setting.concurrency
        self._setting = setting
        self._work, self._speeds, self._pauses = (
            random.Random(f"{stream} {seed} {index}") for stream in ("work", "speeds", "pauses")
        )
        self._mean = setting.service_seconds
        self._mean_until = 0.0 if setting.fluctuation_seconds else math.inf
        self._stops_at = self._resumes_at = math.inf
        if setting.pause_seconds:
            self._resumes_at = -self._pauses.random() * setting.pause_every_seconds / 2
            self._next_pause()

    def mean_seconds(self, now: float) -> float:
        setting = self._setting
        while now >= self._mean_until and setting.fluctuation_seconds:
            self._mean_until += setting.fluctuation_seconds
            self._mean = setting.service_seconds / self._speeds.choice((1.0, FAST_TIMES))
        return self._mean

    @property
    def reported(self) -> int:
        """The queue length that the server reports to its clients."""
        in_service = self._setting.concurrency - self.free
        return self.unanswered - (in_service if self._setting.reports_waiting_only else 0)

    def paused_for(self, now: float) -> float:
        """The seconds left of the present pause, or 0 if the server is running."""
        while now >= self._resumes_at:
            self._next_pause()
        return self._resumes_at - now if now >= self._stops_at else 0.0

    def serve(self, now: float) -> float:
        """Returns the time at which a service that starts now ends."""
        mean = self._mean if now < self._mean_until else self.mean_seconds(now)
        if (sigma := self._setting.service_sigma) is None:
            work = -mean * math.log(1 - self._work.random())
        else:
            work = mean * math.exp(self._work.gauss(-sigma * sigma / 2, sigma))
        if now + work < self._stops_at:
            return now + work
        self.paused_for(now)
        paused = self._resumes_at - max(now, self._stops_at) if now + work > self._stops_at else 0
        return now + work + paused

    def _next_pause(self) -> None:
        setting, vary = self._setting, self._pauses.uniform
        self._stops_at = self._resumes_at + vary(0.5, 1.5) * setting.pause_every_seconds
        self._resumes_at = self._stops_at + vary(0.5, 1.5) * setting.pause_seconds
