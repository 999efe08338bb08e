"""A proxy's asyncio interface to one partition: its writes, reads and barriers."""

import asyncio
from collections.abc import Callable, Mapping
from functools import partial

from zoolander_sidecar.alarm import LoopAlarm
from zoolander_sidecar.reads.race import Race, RacedRead, ignore
from zoolander_sidecar.replication.commit_stream import CommitStream, Done
from zoolander_sidecar.replication.ownership import ShardOwnership
from zoolander_sidecar.replication.peer import Peer
from zoolander_sidecar.replication.records import EntryType, Outcome
from zoolander_sidecar.routing.traffic import Traffic

Answered = Callable[[bytes | None], None]
"""Receives a read's result, or None if the read has to be routed again."""


class Route:
    def __init__(
        self, index: int, commits: CommitStream, peers: Mapping[int, Peer], traffic: Traffic
    ) -> None:
        self.index = index
        self.commits = commits
        self.peers = peers
        self.traffic = traffic
        self.race: Race = Race(
            commits, peers, LoopAlarm(lambda: self.race.wake()), traffic.network.observe
        )
        self._at_barrier: list[Callable[[], None]] = []
        self._unpolled: dict[RacedRead, int] = {}
        """The reads that wait for the next poll, each with its keys' last change when it asked."""
        self._is_polling = False
        self._blocked: dict[Callable[[], None], None] = {}
        self._reads: dict[RacedRead, Answered] = {}

    def close(self) -> None:
        reads, self._reads = self._reads, {}
        for read, done in reads.items():
            read.finish()
            done(None)

    def barrier(self, then: Callable[[], None]) -> None:
        """Calls `then` once this proxy has seen every write that any proxy acknowledged before."""
        # All callers within one turn of the event loop share one NOOP.
        if not self._at_barrier:
            asyncio.get_running_loop().call_soon(self._send_noop)
        self._at_barrier.append(then)

    def when_not_full(self, then: Callable[[], None]) -> None:
        self._blocked[then] = None

    def unblock(self) -> None:
        while self._blocked and not self.commits.full:
            then = next(iter(self._blocked))
            del self._blocked[then]
            then()

    async def submit(
        self,
        entry_type: EntryType,
        payload: bytes,
        version: int,
        *,
        ownership: ShardOwnership | None = None,
        at_once: Done | None = None,
    ) -> Outcome | None:
        """Submits an entry once there is room, and returns its outcome, or None if it was bounced.

        `at_once` gets the outcome synchronously, before the stream plays any later entry.
        """
        future: asyncio.Future[Outcome | None] = asyncio.get_running_loop().create_future()

        def done(outcome: Outcome | None) -> None:
            if at_once:
                at_once(outcome)
            if not future.done():
                future.set_result(outcome)

        def send() -> None:
            if not future.done():
                self.commits.submit(entry_type, payload, done, version=version, ownership=ownership)

        self._with_room(send)
        return await future

    async def read(
        self,
        keys: tuple[int, ...],
        payload: bytes,
        use: Callable[[bytes], None],
        *,
        strong: bool,
        allow_stale: bool = False,
        exact: bool = True,
        polls: bool = False,
    ) -> None:
        """Passes the result to `use`, unless the route closes first.

        With `exact` the result is current when `use` runs, and without it at some moment since the
        call. `strong` first waits for a barrier. `allow_stale` accepts a duplicate that lags.
        """
        future: asyncio.Future[None] = asyncio.get_running_loop().create_future()

        def done(result: bytes | None) -> None:
            if future.done():
                return
            try:
                if result is not None:
                    use(result)
                future.set_result(None)
            except Exception as error:
                future.set_exception(error)

        read = self.ask(
            keys, payload, done, strong=strong, allow_stale=allow_stale, exact=exact, polls=polls
        )
        try:
            await future
        finally:
            self.abandon(read)

    def ask(
        self,
        keys: tuple[int, ...],
        payload: bytes,
        done: Answered,
        *,
        strong: bool,
        allow_stale: bool,
        exact: bool,
        polls: bool = False,
    ) -> RacedRead:
        """Like `read`, with a callback instead of a task. `done` gets None if the route closes.

        With `polls`, the result also shows the writes that were acknowledged to other proxies.
        """
        read = RacedRead(keys, payload, ignore, allow_stale, exact)
        read.ready = partial(self._ready, read)
        self._reads[read] = done
        if polls and not (strong or allow_stale):
            self._poll(read)
        self.start(read, strong=strong)
        return read

    def abandon(self, read: RacedRead) -> None:
        self._reads.pop(read, None)
        self._unpolled.pop(read, None)
        read.finish()

    def start(self, read: RacedRead, *, strong: bool) -> None:
        if strong:
            self.barrier(partial(self.race.start, read))
        else:
            self.race.start(read)

    def _ready(self, read: RacedRead) -> None:
        if read not in self._reads or read.polling:
            return
        if read.polled_link not in (0, self.commits.link_serial):
            self._poll(read)  # The sequencer that was polled may have been deposed already.
            if read.polling:
                return
        if (result := self.race.take(read)) is not None:
            self._reads.pop(read)(result)

    def _poll(self, read: RacedRead) -> None:
        """Makes the read wait for a poll of the sequencer, unless this proxy is the sequencer.

        The poll runs in parallel with the read, and so adds little latency.
        """
        commits = self.commits
        read.exact = read.exact or bool(read.polled_link)
        read.polled_link = commits.link_serial
        if not commits.is_local:
            read.polling = True
            self._unpolled[read] = commits.last_change(read.keys)
            if not self._is_polling:
                self._is_polling = True
                asyncio.get_running_loop().call_soon(self._send_poll)

    def _send_poll(self) -> None:
        """Sends one poll for all reads that arrived since the last. One is in flight at a time."""
        waiting, self._unpolled = self._unpolled, {}
        self._is_polling = bool(waiting)
        if waiting:
            self.commits.poll(partial(self._polled, waiting))

    def _polled(self, waiting: dict[RacedRead, int]) -> None:
        asyncio.get_running_loop().call_soon(self._send_poll)
        for read, needed in waiting.items():
            read.polling, read.polled_link = False, self.commits.link_serial
            read.exact = read.exact or self.commits.last_change(read.keys) > needed
            self._ready(read)

    def _with_room(self, send: Callable[[], None]) -> None:
        # A `send` that referred to itself would hold its payload until a garbage collection.
        if self.commits.full:
            self.when_not_full(partial(self._with_room, send))
        else:
            send()

    def _send_noop(self) -> None:
        """Submits the NOOP for which the pending barriers wait."""
        if self.commits.full:
            self.when_not_full(self._send_noop)
            return
        waiting, self._at_barrier = self._at_barrier, []

        def passed(_: Outcome | None) -> None:
            for then in waiting:
                then()

        self.commits.submit(EntryType.NOOP, b"", passed, version=None)
