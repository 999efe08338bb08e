"""Policies to compare the proxy's with."""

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
        least = min(view.owed for view in among)
        return super().choose([view for view in among if view.owed == least], now)


class Oracle(Policy):
    """Sees each server's queue, speed and pause as they are, and chooses one server. It cannot see
    what is on the wire, or what is yet to happen."""

    def __init__(self, setting: Setting, servers: Sequence[Server], concurrency: int) -> None:
        super().__init__(setting)
        self._servers, self._concurrency = servers, concurrency

    def choose(self, among: Sequence[View], now: float) -> Sequence[View]:
        def wait(view: View) -> float:
            server = self._servers[view.index]
            ahead = max(server.unanswered, view.owed) / self._concurrency
            return server.paused_for(now) + (1 + ahead) * server.mean_seconds(now)

        return (min(among, key=wait),)
