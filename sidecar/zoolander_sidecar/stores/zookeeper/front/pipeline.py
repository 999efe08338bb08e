"""Keeps one connection's calls in order, with as many in flight as that order allows."""

from collections import deque
from collections.abc import Callable
from functools import partial

from zoolander_sidecar.contract.layout import Consistency
from zoolander_sidecar.reads.race import RacedRead
from zoolander_sidecar.replication.records import Outcome, Purpose
from zoolander_sidecar.stores.interface import Route
from zoolander_sidecar.stores.zookeeper.commands import decode_effect
from zoolander_sidecar.stores.zookeeper.front.calls import Call, Lane, Reply
from zoolander_sidecar.stores.zookeeper.front.limits import ClientLimits
from zoolander_sidecar.stores.zookeeper.wire import Code, RefusedError


class Pipeline:
    def __init__(
        self,
        route: Route,
        limits: ClientLimits,
        send: Callable[[Call, Reply], None],
        blocked: Callable[[], bool],
    ) -> None:
        """While `blocked`, the client is behind with its replies, and nothing more is started."""
        self._route = route
        self._limits = limits
        self._send = send
        self._blocked = blocked
        self._waiting: deque[Call] = deque()
        self._running: deque[Call] = deque()
        self._bytes = 0
        self._pumping = False

    def __len__(self) -> int:
        return len(self._waiting) + len(self._running)

    @property
    def full(self) -> bool:
        limits = self._limits
        return len(self) >= limits.queued_requests or self._bytes >= limits.queued_bytes

    def add(self, call: Call) -> None:
        self._waiting.append(call)
        self._bytes += len(call.payload)

    def abandon(self) -> None:
        for call in (*self._running, *self._waiting):
            if call.read:
                call.read.finished = True
            if call.kind:
                self._route.responded(call.kind, call.arrived_at, failed=True)
        self._running.clear()
        self._waiting.clear()

    def pump(self) -> None:
        if self._pumping:
            return
        self._pumping = True
        while self._finish_one() or self._start_one():
            pass
        self._pumping = False

    def _finish_one(self) -> bool:
        if not self._running:
            return False
        call = self._running[0]
        if call.read:
            if self._blocked() or (result := self._route.race.take(call.read)) is None:
                return False
            call.reply = Reply(int.from_bytes(result[:4], signed=True), result[4:])
        if (reply := call.reply) is None:
            return False
        self._running.popleft()
        self._bytes -= len(call.payload)
        if call.finish:
            try:
                reply = call.finish(reply)
            except RefusedError as error:
                reply = Reply(error.code)
        if call.kind:
            failed = reply.code in (Code.DATA_INCONSISTENCY, Code.SESSION_MOVED)
            self._route.responded(call.kind, call.arrived_at, failed=failed)
        self._send(call, reply)
        return True

    def _start_one(self) -> bool:
        if not self._waiting or self._blocked():
            return False
        call, running, route = self._waiting[0], self._running, self._route
        if running and running[0].lane is not call.lane:
            return False
        if call.lane is Lane.READ and len(running) >= self._limits.reads_in_flight:
            return False
        if call.bulky and len(running) >= self._limits.bulky_reads_in_flight:
            return False
        if call.lane in (Lane.WRITE, Lane.SYNC) and route.feed.full:
            route.when_not_full(self.pump)
            return False
        running.append(self._waiting.popleft())
        if call.lane is Lane.READ:
            self._start_read(call)
        elif call.lane is Lane.WRITE:
            route.feed.submit(Purpose.WRITE, call.payload, partial(self._written, call))
        elif call.lane is Lane.SYNC:
            route.feed.submit(Purpose.SYNC, b"", partial(self._written, call))
        else:
            call.reply = Reply(Code.OK)
        return True

    def _start_read(self, call: Call) -> None:
        route = self._route
        # A watch set on a stale read would never fire for the write that the read missed.
        allow_stale = route.consistency is Consistency.EVENTUAL and call.finish is None
        call.read = RacedRead(call.keys, call.payload, self.pump, allow_stale)
        if route.consistency is Consistency.STRONG:
            route.barrier(partial(route.race.start, call.read))
        else:
            route.race.start(call.read)

    def _written(self, call: Call, outcome: Outcome) -> None:
        if call.lane is Lane.SYNC:
            call.reply = Reply(Code.OK)
        else:
            effect = decode_effect(outcome.result)
            call.reply = Reply(effect.code, effect.body)
        self.pump()
