"""An agent's side of a read: hold it until the ticket that it needs has been applied."""

import time
from collections.abc import Callable
from functools import partial
from typing import Final

from zoolander_sidecar.replication.follower import Follower
from zoolander_sidecar.replication.messages import Answer, Link, Read, Refusal

MAX_READS: Final = 4096
"""Held or at the store, for all proxies together. More are refused."""

Serve = Callable[[bytes, tuple[int, ...], Callable[[bytes | None], None]], None]


class Gate:
    def __init__(self, follower: Follower, serve: Serve) -> None:
        self.length = 0
        self._follower = follower
        self._serve = serve
        self._held: list[tuple[Link, Read, float]] = []

    def receive(self, link: Link, read: Read) -> None:
        if self.length >= MAX_READS:
            link.send(Refusal(read.id))
            return
        self.length += 1
        self._admit(link, read, time.perf_counter())

    def release(self) -> None:
        """Call whenever the follower has moved on, and on every tick."""
        held, self._held = self._held, []
        for link, read, arrived_at in held:
            self._admit(link, read, arrived_at)

    def _admit(self, link: Link, read: Read, arrived_at: float) -> None:
        ledger = self._follower.ledger
        if ledger is None or not self._follower.in_sync:
            self._answer(link, read, arrived_at, None)
        elif ledger.ticket >= read.need:
            self._serve(read.payload, read.keys, partial(self._answer, link, read, arrived_at))
        elif self._follower.led:
            self._held.append((link, read, arrived_at))
        else:
            self._answer(link, read, arrived_at, None)

    def _answer(self, link: Link, read: Read, arrived_at: float, result: bytes | None) -> None:
        self.length -= 1
        follower = self._follower
        if result is None or follower.ledger is None:
            link.send(Refusal(read.id))
            return
        since, held_seconds = follower.changes.last(read.keys), time.perf_counter() - arrived_at
        link.send(Answer(read.id, follower.ledger.ticket, since, held_seconds, result))
