"""Keeps one connection's calls in order, with as many in flight as that order allows.

A read may be sent before its turn, since its answer is used only if it is still current by then.
"""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Final

from msgspec.structs import replace

from zoolander_sidecar.contract.layout import Consistency, Sharding
from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.protocols.zookeeper.commands import (
    OBSTRUCTED,
    Request,
    decode_effect,
    decode_obstructed,
    encode,
)
from zoolander_sidecar.protocols.zookeeper.wire import Code, RefusedError
from zoolander_sidecar.reads.race import RacedRead
from zoolander_sidecar.replication.records import EntryType, Outcome
from zoolander_sidecar.routing.arrivals import Arrivals
from zoolander_sidecar.routing.route import Route
from zoolander_sidecar.stores.zookeeper.proxy import slow_calls
from zoolander_sidecar.stores.zookeeper.proxy.calls import Lane, Plan, Planner, Reply, is_lasting
from zoolander_sidecar.stores.zookeeper.proxy.limits import ClientLimits
from zoolander_sidecar.stores.zookeeper.proxy.locks import LockWait, StreamsSeen
from zoolander_sidecar.stores.zookeeper.proxy.scatter_gather import bounded
from zoolander_sidecar.stores.zookeeper.proxy.transactions import Transactions

_FAILURES: Final = (Code.DATA_INCONSISTENCY, Code.SESSION_MOVED)
_RESERVATION_SECONDS: Final = 0.02
"""The pause between tries while a reservation of an older proxy obstructs a write."""
_PAST_ALL_LOCKS: Final = 1
"""The `known_stamp` that makes a read ignore every lock."""


class _Call:
    """One request, from its arrival to its reply."""

    def __init__(
        self, xid: int, request: Request, arrived_at: float, plan: Plan, sharding: Sharding | None
    ) -> None:
        self.xid, self.request, self.arrived_at = xid, request, arrived_at
        self.plan, self.planned_for = plan, sharding
        self.lane = plan.lane
        """The lane that the call was started in, which may differ from the plan's."""
        self.started_at = arrived_at
        self.lock_seconds = self.duplicate_seconds = 0.0
        self.counted: tuple[Route, Kind] | None = None
        self.route: Route | None = None
        self.version = 0
        """The version when the call started: the router's for a read, and the partition's ownership
        version for a write."""
        self.read: RacedRead | None = None
        self.reply: Reply | None = None
        self.bounced = False
        """Whether the call is a write that a move or a lock rejected, and must be sent again."""
        self.is_obstructed = False
        self.wait: LockWait | None = None
        self.passes_from: StreamsSeen | None = None
        """If set, the call is a read that ignores the locks taken after this position."""


class Pipeline:
    """One connection's calls, which go from `_waiting` to `_running` and are answered in order."""

    def __init__(
        self,
        transactions: Transactions,
        planner: Planner,
        limits: ClientLimits,
        send: Callable[[int, Reply], None],
        blocked: Callable[[], bool],
        describe_client: Callable[[], str],
    ) -> None:
        """`blocked` says whether the client is behind in reading replies. If so, no call starts."""
        self._transactions = transactions
        self._router = transactions.router
        self._planner = planner
        self._limits = limits
        self._send = send
        self._blocked = blocked
        self._describe_client = describe_client
        self._waiting: deque[_Call] = deque()
        self._running: deque[_Call] = deque()
        self._bytes = 0
        self._seen_ahead = 0
        """How many of the waiting calls `_read_ahead` has dealt with."""
        self._arrivals = Arrivals(self._router)
        self._pumping = False
        self._is_held = False
        """Whether the first call is waiting for a lock, which holds up all the others."""
        self._replied_at = 0.0
        self.answered_op, self.answered_seconds = 0, 0.0
        """The opcode and the latency of the call whose reply is being sent."""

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

    @property
    def stalled_seconds(self) -> float:
        """How long calls have been pending without any being answered."""
        calls = self._running or self._waiting
        return time.perf_counter() - max(calls[0].arrived_at, self._replied_at) if calls else 0.0

    def add(self, xid: int, request: Request, arrived_at: float) -> None:
        router, plan = self._router, self._planner.plan(request)
        call = _Call(xid, request, arrived_at, plan, router.sharding)
        if plan.kind:
            call.counted = self._arrivals.count(plan.shard, plan.kind, arrived_at)
        self._waiting.append(call)
        self._bytes += len(request.body)

    def abandon(self) -> None:
        self._requeue_in_flight()
        for call in self._waiting:
            self._count(call, failed=True)
        self._waiting.clear()
        self._router.forget(self.pump)

    def abandon_reads(self) -> None:
        """Drops the calls that have no lasting effect, once the client has gone."""
        if self._running and all(call.read is not None for call in self._running):
            self._requeue_in_flight()
        waiting, self._waiting, self._seen_ahead = self._waiting, deque(), 0
        for call in waiting:
            if call.read:
                call.read.finished, call.read = True, None
            if is_lasting(call.request.op):
                self._waiting.append(call)
            else:
                self._bytes -= len(call.request.body)
                self._count(call, failed=True)

    def pump(self) -> None:
        """Answers and starts as many calls as the order allows. Call it after any change."""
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
                return self._requeue_in_flight()
            answer = call.read.answer
            if self._blocked() or (result := call.route.race.take(call.read)) is None:
                return False
            call.duplicate_seconds = answer.held_seconds if answer else 0.0
            if not self._accept(call, call.read, Reply.of(result)):
                return self._requeue_in_flight()
        if (reply := call.reply) is None:
            # Once one write is bounced all the later ones are too, or else the session is over.
            last = self._running[-1]
            return (
                call.bounced
                and (last.bounced or last.reply is not None)
                and self._requeue_in_flight()
            )
        self._running.popleft()
        self._bytes -= len(call.request.body)
        if call.plan.finish:
            try:
                reply = call.plan.finish(reply)
            except RefusedError as error:
                reply = Reply(error.code)
        self._replied_at = time.perf_counter()
        self.answered_op = call.request.op
        self.answered_seconds = self._replied_at - call.arrived_at
        self._count(call, failed=reply.code in _FAILURES)
        self._send(call.xid, reply)
        return True

    def _accept(self, call: _Call, read: RacedRead, reply: Reply) -> bool:
        """Takes a read's reply. Returns False if a cross-partition transaction forces a retry."""
        locks, position = self._transactions.locks, call.passes_from
        call.passes_from = None
        if reply.code in _FAILURES:
            self._router.cache.discard(read.payload)  # The failure is temporary.
            if reply.code == OBSTRUCTED:
                call.is_obstructed, call.wait = (
                    True,
                    locks.register_wait(decode_obstructed(reply.body)),
                )
                return False
        if position is not None and locks.is_outdated(position, call.plan.keys):
            return False
        call.reply = reply
        return True

    def _requeue_in_flight(self) -> bool:
        """Requeues the calls in flight, to be started again wherever their shards now are."""
        while self._running:
            self._waiting.appendleft(self._running.pop())
        for call in self._waiting:
            if call.read:
                call.read.finished = True
            call.read, call.reply, call.bounced = None, None, False
        self._seen_ahead = 0
        return True

    def _start_one(self) -> bool:
        if not self._waiting or self._is_held or self._blocked():
            return False
        call, running, router = self._waiting[0], self._running, self._router
        if call.is_obstructed:
            if not running:
                call.is_obstructed, self._is_held = False, True
                self._transactions.spawn(self._wait_for_lock(call))
            return False
        if call.planned_for is not router.sharding:
            call.plan, call.planned_for = self._planner.plan(call.request), router.sharding
        shards = call.plan.shards
        lane = Lane.MULTISTEP if shards and not router.writer_of_all(shards) else call.plan.lane
        if running and (
            running[0].lane is not lane or lane is Lane.MULTISTEP or running[0].bounced
        ):
            return False
        call.lane, call.started_at = lane, time.perf_counter()
        if call.read and call.route:
            call.route.race.refresh(call.read)  # Now, or stale reads would be resent one by one.
            started = True
        elif lane is Lane.READ:
            limits = self._limits
            maximum = limits.bulky_reads_in_flight if call.plan.bulky else limits.reads_in_flight
            started = len(running) < maximum and self._start_read(call)
        elif lane is Lane.WRITE:
            started = self._start_write(call)
        elif call.plan.operation:
            self._transactions.spawn(self._run_multistep(call, call.plan.operation))
            started = True
        else:
            call.reply, started = Reply(Code.OK), True
        if started:
            running.append(self._waiting.popleft())
            self._seen_ahead = max(0, self._seen_ahead - 1)
        return started

    def _read_ahead(self) -> None:
        router = self._router
        if self._is_held:
            return
        # `eventual` may accept a stale answer, and `strong` needs a no-op after the earlier writes.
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
        known_stamp = _PAST_ALL_LOCKS if allow_stale else 0
        if call.passes_from is not None:
            known_stamp, cache = self._transactions.locks.known_stamp(call.passes_from, route), None
        query = Request(0, 0, request.identities, request.op, request.body, known_stamp=known_stamp)
        payload = encode(query)
        call.read = RacedRead(bounded(plan.keys), payload, self.pump, allow_stale, cache=cache)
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
        request = replace(
            call.request,
            write_limits=self._transactions.write_limits,
            is_pipelined=bool(self._running),
        )
        done = partial(self._written, call)
        route.commits.submit(EntryType.WRITE, encode(request), done, version=version)
        return True

    def _written(self, call: _Call, outcome: Outcome | None) -> None:
        effect = decode_effect(outcome.result) if outcome is not None else None
        if effect is not None and effect.obstacle is None:
            call.reply = Reply(effect.code, effect.body)
        else:
            call.bounced = True
            # The writes behind an obstructed one were only halted, and have nothing to wait for.
            if effect and effect.obstacle and self._running and self._running[0] is call:
                call.is_obstructed = True
                if effect.obstacle.stamp:
                    call.wait = self._transactions.locks.register_wait(effect.obstacle)
        self.pump()

    async def _wait_for_lock(self, call: _Call) -> None:
        began, wait, call.wait = time.perf_counter(), call.wait, None
        if wait is None:
            await asyncio.sleep(_RESERVATION_SECONDS)
        else:
            await self._transactions.locks.wait_for_release(wait)
            call.passes_from = wait.ended_at
        call.lock_seconds += time.perf_counter() - began
        self._is_held = False
        self.pump()

    async def _run_multistep(self, call: _Call, operation: Callable[[], Awaitable[Reply]]) -> None:
        try:
            call.reply = await operation()
        except RefusedError as error:
            call.reply = Reply(error.code)
        self.pump()

    def _count(self, call: _Call, *, failed: bool) -> None:
        if not call.counted:
            return
        route, kind = call.counted
        log = self._router.slow_log
        if route.traffic.responded(kind, call.arrived_at, failed=failed) and log.admits():
            name, path = slow_calls.describe(call.request)
            log.write(name, path, self._describe_client(), _phases(call))


def _phases(call: _Call) -> list[tuple[str, float]]:
    """Splits a call's latency into named phases, for the log of slow requests."""
    queued_seconds = call.started_at - call.arrived_at - call.lock_seconds
    phases = [("queued in the proxy", queued_seconds)]
    if call.lock_seconds:
        phases.append(("waiting for a lock", call.lock_seconds))
    run_seconds = time.perf_counter() - call.started_at
    if call.lane is Lane.MULTISTEP:
        phases.append(("across partitions", run_seconds))
    elif call.route and call.lane is Lane.WRITE:
        phases.append((f"in the log and the stores of partition {call.route.index}", run_seconds))
    elif call.route and call.read and call.reply:
        # A read that was sent ahead of its turn may have spent that time in the queue.
        in_duplicate = min(call.duplicate_seconds, run_seconds)
        if call.read.winner >= 0:
            phases.append((f"in duplicate {call.route.index}-{call.read.winner}", in_duplicate))
        phases.append(("between the proxy and the duplicates", run_seconds - in_duplicate))
    else:
        phases.append(("unanswered", run_seconds))
    return phases
