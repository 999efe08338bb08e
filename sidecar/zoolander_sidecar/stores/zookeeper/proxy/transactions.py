"""Coordinates writes whose znodes may be in several partitions.

agent/cross_partition.py describes the protocol. An attempt never waits for a lock while it holds
one, so there is no deadlock. It releases its locks, waits for the one that obstructed it, and
starts again under a new id.
"""

import asyncio
import random
import secrets
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Final, TypeVar
from weakref import WeakValueDictionary

from zoolander_sidecar.contract.layout import ROOT_SHARD
from zoolander_sidecar.contract.shard_sets import bit, unpack
from zoolander_sidecar.protocols.zookeeper import commands
from zoolander_sidecar.protocols.zookeeper.commands import (
    OBSTRUCTED,
    Effect,
    LockConflict,
    Reap,
    Request,
    Verdict,
    WriteLimits,
    decode_acquired,
    decode_effect,
    encode,
)
from zoolander_sidecar.protocols.zookeeper.footprint import (
    Step,
    is_sequential_shard_root,
    shards_touched,
)
from zoolander_sidecar.protocols.zookeeper.wire import Code, Op, RefusedError
from zoolander_sidecar.replication.records import EntryType, Outcome
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.zookeeper.proxy.locks import Locks, LockWait, Spawn

LOCK_TIMEOUT_MS: Final = 200
"""How long a short transaction's locks can hold others up, if its proxy pauses or dies."""
MAX_LOCK_TIMEOUT_MS: Final = 30_000
"""The timeout doubles whenever an attempt is aborted, so that a slow one succeeds in the end."""
FIRST_RETRY_SECONDS: Final = 0.002
LAST_RETRY_SECONDS: Final = 0.2

_TRY_AGAIN: Final = Effect(OBSTRUCTED, obstacle=LockConflict())
_T = TypeVar("_T")


class _Attempt:
    """One try at a transaction, with its own id and locks."""

    def __init__(self, timeout_ms: int) -> None:
        self.id = secrets.randbits(62) + 1
        self.timeout_ms = timeout_ms
        self.loans: list[bytes] = []
        self.locked_shards = 0
        self.wait: LockWait | None = None
        """The wait for a lock that obstructed this attempt."""
        self.is_in_the_way = False
        """Whether one of its own locks has obstructed another write."""
        self.has_lost_a_lock = False


class Transactions:
    """Runs this proxy's transactions, and retries each until no lock obstructs it."""

    def __init__(self, router: Router, spawn: Spawn) -> None:
        self.router = router
        self.spawn = spawn
        self.write_limits = WriteLimits()
        self.locks = Locks(router, spawn)
        self._attempts: WeakValueDictionary[int, _Attempt] = WeakValueDictionary()
        self._turns: WeakValueDictionary[bytes, asyncio.Lock] = WeakValueDictionary()
        """A mutex for each path, so that the transactions obstructed there retry one at a time, in
        order."""

    def changed(self, effect: Effect) -> None:
        """Call with each notable effect, in the commit streams' order."""
        self.locks.changed(effect)
        if effect.obstacle and (attempt := self._attempts.get(effect.obstacle.transaction)):
            attempt.is_in_the_way = True
        if effect.released and (attempt := self._attempts.get(effect.released_by)):
            attempt.has_lost_a_lock = True

    async def run(self, work: Request | Reap, steps: list[Step]) -> Effect:
        """Returns once the work is decided, while its locks may still be being released."""
        return await self._persist(steps, partial(self._carry_out, work, steps))

    async def while_locked(
        self, paths: list[bytes], read: Callable[[Callable[[], bool]], Awaitable[_T | None]]
    ) -> _T:
        """Locks the znodes and runs `read`, which is given a test of whether the locks still hold.

        If `read` returns None it is run again, under new locks with a longer timeout.
        """
        steps = [Step(Op.CHECK, path) for path in paths]
        results: list[_T] = []

        async def lock_and_read(attempt: _Attempt) -> Effect:
            command = commands.Acquire(attempt.id, steps, attempt.timeout_ms, self.write_limits)
            shards = shards_touched(steps, self.router.sharding)
            effect = await self._acquire(attempt, command, shards)
            if effect.code is not Code.OK:
                return effect
            if (result := await read(lambda: not attempt.has_lost_a_lock)) is None:
                return _TRY_AGAIN
            results.append(result)
            return effect

        if (code := (await self._persist(steps, lock_and_read)).code) is not Code.OK:
            raise RefusedError(code)
        return results[0]

    async def _persist(
        self, steps: list[Step], act: Callable[[_Attempt], Awaitable[Effect]]
    ) -> Effect:
        """Makes attempts until one is not obstructed."""
        timeout_ms, rest_seconds, turn = (
            LOCK_TIMEOUT_MS + len(steps) // 2,
            FIRST_RETRY_SECONDS,
            None,
        )
        async with AsyncExitStack() as held:
            while True:
                attempt = _Attempt(min(timeout_ms, MAX_LOCK_TIMEOUT_MS))
                self._attempts[attempt.id] = attempt
                try:
                    effect = await act(attempt)
                except RefusedError as error:
                    effect = Effect(error.code)
                await self._release(attempt, effect.verdict)
                if effect.obstacle is None:
                    return effect
                if wait := attempt.wait:
                    if turn is None:
                        turn = self._turns.setdefault(wait.obstacle.path, asyncio.Lock())
                        # Whoever has the turn may be waiting for a partition that is down.
                        with suppress(TimeoutError):
                            async with asyncio.timeout(wait.obstacle.timeout_ms / 1000):
                                await held.enter_async_context(turn)
                    await self.locks.wait_for_release(wait)
                else:
                    timeout_ms = 2 * attempt.timeout_ms
                # Jitter keeps two attempts that each locked part of the same set from colliding.
                if attempt.locked_shards or not wait:
                    await asyncio.sleep(random.uniform(0, rest_seconds))
                    rest_seconds = min(2 * rest_seconds, LAST_RETRY_SECONDS)

    async def _carry_out(
        self, work: Request | Reap, steps: list[Step], attempt: _Attempt
    ) -> Effect:
        router, note = self.router, partial(self._note_obstacle, attempt)
        if route := router.writer_of_all(shards_touched(steps, router.sharding)):
            version = route.commits.ownership.version
            outcome = await route.submit(EntryType.WRITE, encode(work), version, at_once=note)
            return decode_effect(outcome.result) if outcome else _TRY_AGAIN
        caller = (work.session, work.connection) if isinstance(work, Request) else (0, 0)
        if any(is_sequential_shard_root(step, router.sharding) for step in steps):
            # The sequence number decides the shard, so the parent is locked first.
            command = commands.Acquire(
                attempt.id, steps, attempt.timeout_ms, self.write_limits, *caller
            )
            if (
                effect := await self._acquire(attempt, command, bit(ROOT_SHARD))
            ).code is not Code.OK:
                return effect
            steps = [
                Step(step.op, path) if is_sequential_shard_root(step, router.sharding) else step
                for step, path in zip(steps, decode_acquired(effect.body).paths, strict=True)
            ]
        at_root_shard = router.root_route.commits.writable if router.root_route else 0
        elsewhere = shards_touched(steps, router.sharding) & ~at_root_shard & ~bit(ROOT_SHARD)
        command = commands.Acquire(
            attempt.id, steps, attempt.timeout_ms, self.write_limits, *caller
        )
        if (effect := await self._acquire(attempt, command, elsewhere)).code is not Code.OK:
            return effect
        decide = commands.Decide(attempt.id, work, attempt.loans)
        return decode_effect((await router.write(ROOT_SHARD, encode(decide), note)).outcome.result)

    async def _acquire(self, attempt: _Attempt, command: commands.Acquire, shards: int) -> Effect:
        """Asks all the shards' partitions at once. Returns a refusal, if any of them gave one."""
        note = partial(self._note_obstacle, attempt)
        outcomes = await self.router.write_to_all(EntryType.WRITE, encode(command), ~shards, note)
        effects = [decode_effect(outcome.result) for outcome in outcomes]
        for effect in effects:
            if effect.code is Code.OK:
                acquired = decode_acquired(effect.body)
                attempt.loans.append(acquired.loan)
                attempt.locked_shards |= unpack(acquired.shards)
        return max(effects, key=lambda effect: effect.code is not Code.OK, default=Effect())

    async def _release(self, attempt: _Attempt, verdict: Verdict | None) -> None:
        if not attempt.locked_shards:
            return
        release = self.locks.release(attempt.id, attempt.locked_shards, verdict)
        if attempt.is_in_the_way:
            # Wait, or this client's next transaction would take the locks ahead of the waiters.
            await release
            await asyncio.sleep(FIRST_RETRY_SECONDS)
        else:
            self.spawn(release)

    def _note_obstacle(self, attempt: _Attempt, outcome: Outcome | None) -> None:
        obstacle = decode_effect(outcome.result).obstacle if outcome else None
        if obstacle and obstacle.stamp:
            attempt.wait = self.locks.register_wait(obstacle)
