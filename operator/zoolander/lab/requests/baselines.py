"""Baseline read policies, with which the proxy's own are compared."""

import random
from collections.abc import Sequence

from zoolander.lab.requests.servers import Server
from zoolander_sidecar.reads.policies.base import Policy, Setting, View


class AtRandom(Policy):
    def __init__(self, setting: Setting, source: random.Random) -> None:
        super().__init__(setting)
        self._random = source

    def choose(self, among: Sequence[View], now: float) -> Sequence[View]:
        return (self._random.choice(among),)


class LeastOutstanding(AtRandom):
    def choose(self, among: Sequence[View], now: float) -> Sequence[View]:
        least = min(view.pending for view in among)
        return super().choose([view for view in among if view.pending == least], now)


class Oracle(Policy):
    """Chooses one server, knowing each one's true queue, speed and pause. It cannot see what is on
    the wire, or the future."""

    def __init__(self, setting: Setting, servers: Sequence[Server], concurrency: int) -> None:
        super().__init__(setting)
        self._servers, self._concurrency = servers, concurrency

    def choose(self, among: Sequence[View], now: float) -> Sequence[View]:
        def wait(view: View) -> float:
            server = self._servers[view.index]
            ahead = max(server.unanswered, view.pending) / self._concurrency
            return server.paused_for(now) + (1 + ahead) * server.mean_seconds(now)

        return (min(among, key=wait),)
