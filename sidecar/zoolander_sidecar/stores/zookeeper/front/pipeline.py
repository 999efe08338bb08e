"""Keeps one connection's calls in order, with as many in flight as that order allows.

A read may be sent before its turn, since its answer is used only if it is still true by then.
"""

from collections import deque
from collections.abc import Awaitable, Callable, Coroutine
from functools import partial
from typing import Any

from zoolander_sidecar.contract.layout import Consistency, Sharding
from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.reads.race import RacedRead
from zoolander_sidecar.replication.records import EntryType, Outcome
from zoolander_sidecar.routing.arrivals import Arrivals
from zoolander_sidecar.routing.route import Route
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.zookeeper.commands import Request, decode_effect, encode
from zoolander_sidecar.stores.zookeeper.front.calls import Lane, Plan, Planner, Reply
from zoolander_sidecar.stores.zookeeper.front.limits import ClientLimits
from zoolander_sidecar.stores.zookeeper.wire import Code, RefusedError

_FAILURES = (Code.DATA_INCONSISTENCY, Code.SESSION_MOVED)


class _Call:
    def __init__(
        self, xid: int, request: Request, arrived_at: float, plan: Plan, sharding: Sharding | None
    ) -> None:
        self.xid, self.request, self.arrived_at = xid, request, arrived_at
        self.plan, self.planned_for = plan, sharding
        self.counted: tuple[Route, Kind] | None = None
        self.route: Route | None = None
        self.version = 0
        """When it was started: the router's for a read, its partition's ownership's for a write."""
        self.read: RacedRead | None = None
        self.reply: Reply | None = None
        self.bounced = False


class Pipeline:
    def __init__(
        self,
        router: Router,
        planner: Planner,
        limits: ClientLimits,
        send: Callable[[int, Reply], None],
        blocked: Callable[[], bool],
        spawn: Callable[[Coroutine[Any, Any, None]], None],
    ) -> None:
        """While `blocked`, the client is behind with its replies, and nothing more is started."""
        self._router = router
        self._planner = planner
        self._limits = limits
        self._send = send
        self._blocked = blocked
        self._spawn = spawn
        self._waiting: deque[_Call] = deque()
        self._running: deque[_Call] = deque()
        self._bytes = 0
        self._seen_ahead = 0
        """How many of the waiting calls `_read_ahead` has dealt with."""
        self._arrivals = Arrivals(router)
        self._pumping = False

    def __len__(self) -> int:
        return len(self._waiting) + len(self._running)

    @property
    def full(self) -> bool:
        limits = self._limits
        return len(self) >= limits.queued_requests or self._bytes >= limits.queued_bytes

    @property
    def awaited(self) -> Route | None:
        """The partition of the call that is next to be answered."""
        calls = self._running or self._waiting
        return self._router.owner(calls[0].plan.shard) if calls else None

    def add(self, xid: int, request: Request, arrived_at: float) -> None:
        router, plan = self._router, self._planner.plan(request)
        call = _Call(xid, request, arrived_at, plan, router.sharding)
        if plan.kind:
            call.counted = self._arrivals.count(plan.shard, plan.kind, arrived_at)
        self._waiting.append(call)
        self._bytes += len(request.body)

    def abandon(self) -> None:
        self._take_back()
        for call in self._waiting:
            _count(call, failed=True)
        self._waiting.clear()
        self._router.forget(self.pump)

    def pump(self) -> None:
        if self._pumping:
            return
        self._pumping = True
        try:
            while self._finish_one() or self._start_one():
                pass
            if self._waiting:
                self._read_ahead()
        finally:
            self._pumping = False

    def _finish_one(self) -> bool:
        if not self._running:
            return False
        call = self._running[0]
        if call.read and call.route:
            if call.version != self._router.version:
                return self._take_back()
            if self._blocked() or (result := call.route.race.take(call.read)) is None:
                return False
            call.reply = Reply.of(result)
            if call.reply.code in _FAILURES:
                self._router.cache.discard(call.read.payload)  # The store may yet be mended.
        if (reply := call.reply) is None:
            # Writes go out under one version, so once one is bounced all the later ones are too.
            return call.bounced and self._running[-1].bounced and self._take_back()
        self._running.popleft()
        self._bytes -= len(call.request.body)
        if call.plan.finish:
            try:
                reply = call.plan.finish(reply)
            except RefusedError as error:
                reply = Reply(error.code)
        _count(call, failed=reply.code in _FAILURES)
        self._send(call.xid, reply)
        return True

    def _take_back(self) -> bool:
        """The calls in flight are started afresh, wherever their shards now are."""
        while self._running:
            self._waiting.appendleft(self._running.pop())
        for call in self._waiting:
            if call.read:
                call.read.finished = True
            call.read, call.bounced = None, False
        self._seen_ahead = 0
        return True

    def _start_one(self) -> bool:
        if not self._waiting or self._blocked():
            return False
        call, running, router = self._waiting[0], self._running, self._router
        if call.planned_for is not router.sharding:
            call.plan, call.planned_for = self._planner.plan(call.request), router.sharding
        lane = call.plan.lane
        if running and (running[0].plan.lane is not lane or lane is Lane.ERRAND):
            return False
        if call.read and call.route:
            call.route.race.refresh(call.read)  # Now, or stale ones would be asked one by one.
            started = True
        elif lane is Lane.READ:
            limits = self._limits
            most = limits.bulky_reads_in_flight if call.plan.bulky else limits.reads_in_flight
            started = len(running) < most and self._start_read(call)
        elif lane is Lane.WRITE:
            started = self._start_write(call)
        elif call.plan.errand:
            self._spawn(self._run_errand(call, call.plan.errand))
            started = True
        else:
            call.reply, started = Reply(Code.OK), True
        if started:
            running.append(self._waiting.popleft())
            self._seen_ahead = max(0, self._seen_ahead - 1)
        return started

    def _read_ahead(self) -> None:
        router = self._router
        # `eventual` does not test an answer, and `strong` needs a mark after the earlier writes.
        if router.consistency is not Consistency.READ_MY_WRITES or self._blocked():
            return
        window = min(len(self._waiting), self._limits.reads_in_flight - len(self._running))
        while self._seen_ahead < window:
            call = self._waiting[self._seen_ahead]
            self._seen_ahead += 1
            plan = call.plan
            if plan.lane is Lane.READ and not plan.bulky and call.planned_for is router.sharding:
                self._start_read(call)

    def _start_read(self, call: _Call) -> bool:
        router, plan = self._router, call.plan
        strong = router.consistency is Consistency.STRONG
        # A frozen shard may have been adopted, and written to, without this proxy knowing yet.
        route = router.writer(plan.shard) if strong else router.owner(plan.shard)
        router.when_changed(self.pump)
        if route is None:
            return False
        # A watch set on a stale read would never fire for the write that the read missed.
        allow_stale = router.consistency is Consistency.EVENTUAL and plan.finish is None
        call.route, call.version = route, router.version
        # Without the session, so that all callers with these identities share an answer.
        request, cache = call.request, router.cache if router.cache.capacity else None
        payload = encode(Request(0, 0, request.identities, request.op, request.body))
        call.read = RacedRead(plan.keys, payload, self.pump, allow_stale, cache=cache)
        route.start(call.read, strong=strong)
        return True

    def _start_write(self, call: _Call) -> bool:
        if (route := self._router.writer(call.plan.shard)) is None:
            self._router.when_changed(self.pump)
            return False
        version = route.commits.ownership.version
        # Only one partition's log can keep writes in order.
        if self._running and (self._running[0].route, self._running[0].version) != (route, version):
            return False
        if route.commits.full:
            route.when_not_full(self.pump)
            return False
        call.route, call.version = route, version
        done = partial(self._written, call)
        route.commits.submit(EntryType.WRITE, encode(call.request), done, version=version)
        return True

    def _written(self, call: _Call, outcome: Outcome | None) -> None:
        if outcome is None:
            call.bounced = True
        else:
            effect = decode_effect(outcome.result)
            call.reply = Reply(effect.code, effect.body)
        self.pump()

    async def _run_errand(self, call: _Call, errand: Callable[[], Awaitable[Reply]]) -> None:
        try:
            call.reply = await errand()
        except RefusedError as error:
            call.reply = Reply(error.code)
        self.pump()


def _count(call: _Call, *, failed: bool) -> None:
    if call.counted:
        route, kind = call.counted
        route.traffic.responded(kind, call.arrived_at, failed=failed)
