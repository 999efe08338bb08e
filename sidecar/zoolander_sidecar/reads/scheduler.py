"""An agent's side of a read: the read waits for the ticket that it needs, then for the store."""

import time
from collections.abc import Callable
from functools import partial
from typing import Final, Protocol

from zoolander_sidecar.meters import ServiceTimer
from zoolander_sidecar.reads.messages import Answer, Cancel, Read, Refusal
from zoolander_sidecar.reads.queue import ReadQueue
from zoolander_sidecar.replication.messages import Link
from zoolander_sidecar.replication.store_state import StoreState

MAX_READS: Final = 4096
"""The max reads that wait or are at the store, for all proxies together. More are refused."""
MAX_AT_STORE: Final = 32
"""Enough to keep a store busy. The rest wait here, where they can still be cancelled."""
IDLE_AT_STORE: Final = 1
"""A spare copy goes to a store that has no more reads than this."""


class Store(Protocol):
    @property
    def reads_under_way(self) -> int: ...

    def read(
        self, payload: bytes, keys: tuple[int, ...], done: Callable[[bytes | None], None]
    ) -> None: ...


class _Waiting:
    def __init__(self, link: Link, read: Read, arrived_at: float) -> None:
        self.link, self.read, self.arrived_at = link, read, arrived_at


class ReadScheduler:
    def __init__(
        self,
        state: StoreState,
        store: Callable[[], Store],
        now: Callable[[], float] = time.perf_counter,
    ) -> None:
        self.length = 0
        """The number of reads that are neither answered nor refused."""
        self.cancelled = 0
        self._state = state
        self._store = store
        self._now = now
        self._held: dict[tuple[int, int], _Waiting] = {}
        """The reads that wait for the store to apply their `need`."""
        self._queue: ReadQueue[_Waiting] = ReadQueue()
        self._serving = False
        self._timer = ServiceTimer()

    def receive(self, link: Link, message: Read | Cancel) -> None:
        if isinstance(message, Cancel):
            key = id(link), message.id
            if waiting := self._queue.cancel(key) or self._held.pop(key, None):
                self.cancelled += 1
                self._refuse(waiting)
        elif self.length >= MAX_READS:
            link.send(Refusal(message.id))
        else:
            self.length += 1
            self._admit(_Waiting(link, message, self._now()))
            self._serve()

    def release(self) -> None:
        """Rechecks the held reads. Call whenever the store has advanced, and on every tick."""
        held, self._held = self._held, {}
        for waiting in held.values():
            self._admit(waiting)
        self._serve()

    def _admit(self, waiting: _Waiting) -> None:
        key = id(waiting.link), waiting.read.id
        if self._can_answer(waiting.read):
            self._queue.add(key, waiting, waiting.read.spare)
        elif self._state.in_sync and self._state.led:
            self._held[key] = waiting
        else:
            self._refuse(waiting)

    def _can_answer(self, read: Read) -> bool:
        durable = self._state.durable
        return durable is not None and self._state.in_sync and durable.ticket >= read.need

    def _serve(self) -> None:
        if self._serving:
            return
        self._serving, store = True, self._store()
        try:
            while (busy := store.reads_under_way) < MAX_AT_STORE and (
                waiting := self._queue.pop(spares_too=busy <= IDLE_AT_STORE)
            ):
                if self._can_answer(read := waiting.read):
                    done = partial(self._answer, waiting, self._now())
                    store.read(read.payload, read.keys, done)
                else:
                    self._refuse(waiting)
        finally:
            self._serving = False

    def _answer(self, waiting: _Waiting, started_at: float, result: bytes | None) -> None:
        read, state = waiting.read, self._state
        if result is None or state.durable is None:
            self._refuse(waiting)
        else:
            self.length -= 1
            now = self._now()
            feedback = self._queue.feedback(self.length, self._timer.served(started_at, now), now)
            ticket, since = state.durable.ticket, state.changes.last(read.keys)
            held_seconds = now - waiting.arrived_at
            waiting.link.send(Answer(read.id, ticket, since, held_seconds, result, *feedback))
        self._serve()

    def _refuse(self, waiting: _Waiting) -> None:
        self.length -= 1
        waiting.link.send(Refusal(waiting.read.id))
