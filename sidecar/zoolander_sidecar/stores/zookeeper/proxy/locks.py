"""Waits for the locks of cross-partition transactions, and settles those that are abandoned.

A read of a locked znode waits, since its caller may have learned of the transaction's verdict. If
it waited for each later lock too, a stream of transactions would starve it. So after one wait it
ignores the locks taken since, and its answer is used only if no verdict has changed its znodes
since then either.
"""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, NamedTuple

from zoolander_sidecar.contract.layout import ROOT_SHARD
from zoolander_sidecar.contract.shard_sets import bit, unpack
from zoolander_sidecar.protocols.change_keys import key_of
from zoolander_sidecar.protocols.zookeeper import commands
from zoolander_sidecar.protocols.zookeeper.commands import (
    Effect,
    LockConflict,
    Verdict,
    decode_effect,
    encode,
)
from zoolander_sidecar.protocols.zookeeper.shards import shard_of
from zoolander_sidecar.replication.changes import Changes
from zoolander_sidecar.replication.records import EntryType
from zoolander_sidecar.routing.route import Route
from zoolander_sidecar.routing.router import Router

Spawn = Callable[[Coroutine[Any, Any, None]], None]


class StreamsSeen(NamedTuple):
    """How far this proxy had followed the commit streams at one moment."""

    router_version: int
    stamps: dict[int, int]
    """The stamp of each partition's commit stream, by the partition's index."""
    verdicts: int
    """How many verdicts the proxy had seen."""


class LockWait:
    """A wait for one lock, shared by all of this proxy's calls that the lock obstructs."""

    def __init__(self, obstacle: LockConflict) -> None:
        self.obstacle = obstacle
        self.ended = asyncio.Event()
        self.ended_at: StreamsSeen | None = None
        self.is_settling = False


class Locks:
    """The locks that this proxy's calls wait for, and the keys that verdicts have changed."""

    def __init__(self, router: Router, spawn: Spawn) -> None:
        self._router = router
        self._spawn = spawn
        self._waits: dict[int, LockWait] = {}
        """The waits in progress, by the lock's stamp."""
        self._verdicts = 0
        self._changed_by_verdicts = Changes(0)

    def changed(self, effect: Effect) -> None:
        """Call with each notable effect, in the commit streams' order."""
        if effect.verdict:
            self._verdicts += 1
            keys = tuple([key_of(event.path) for event in effect.events])
            self._changed_by_verdicts.record(keys, self._verdicts)
        for stamp in effect.released:
            if wait := self._waits.get(stamp):
                self._end(wait)

    def lost_track(self) -> None:
        for wait in list(self._waits.values()):
            self._end(wait)

    def register_wait(self, obstacle: LockConflict) -> LockWait:
        """Returns the wait for a lock.

        Call it before the commit stream advances, or the lock's release may be missed.
        """
        return self._waits.setdefault(obstacle.stamp, LockWait(obstacle))

    async def wait_for_release(self, wait: LockWait) -> None:
        """Waits until the lock is gone. After the lock's timeout it settles the transaction."""
        with suppress(TimeoutError):
            async with asyncio.timeout(wait.obstacle.timeout_ms / 1000):
                await wait.ended.wait()
        if not (wait.ended.is_set() or wait.is_settling):
            wait.is_settling = True
            # Not awaited, since another of the transaction's partitions may be down.
            self._spawn(self._settle_for(wait))
        await wait.ended.wait()

    def known_stamp(self, position: StreamsSeen | None, route: Route) -> int:
        """Returns the `Request.known_stamp` that ignores locks taken after `position`, or 0."""
        if position is None or position.router_version != self._router.version:
            return 0
        return position.stamps.get(route.index, 0)

    def is_outdated(self, position: StreamsSeen | None, keys: tuple[int, ...]) -> bool:
        """Whether an answer that ignored the locks after `position` may have missed a verdict."""
        return position is not None and self._changed_by_verdicts.last(keys) > position.verdicts

    async def settle(self, obstacle: LockConflict) -> None:
        """Finishes the lock's transaction if it was decided, and otherwise aborts it."""
        resolve = commands.Resolve(obstacle.transaction, obstacle.stamp)
        verdict = (await write(self._router, ROOT_SHARD, resolve)).verdict
        shards = bit(shard_of(obstacle.path, self._router.sharding)) if obstacle.stamp else 0
        await self.release(obstacle.transaction, shards, verdict)

    async def release(self, transaction: int, shards: int, verdict: Verdict | None) -> None:
        """Applies the verdict, and drops the locks in the verdict's shards and in `shards`."""
        rows, changed = verdict or Verdict()
        payload = encode(commands.Release(transaction, rows))
        await self._router.write_to_all(EntryType.WRITE, payload, ~(shards | unpack(changed)))
        if verdict:
            await write(self._router, ROOT_SHARD, commands.Conclude(transaction))

    async def _settle_for(self, wait: LockWait) -> None:
        try:
            await self.settle(wait.obstacle)
        finally:
            self._end(wait)

    def _end(self, wait: LockWait) -> None:
        if not wait.ended.is_set():
            del self._waits[wait.obstacle.stamp]
            stamps = {index: route.commits.stamp for index, route in self._router.routes.items()}
            wait.ended_at = StreamsSeen(self._router.version, stamps, self._verdicts)
            wait.ended.set()


async def write(router: Router, shard: int, command: commands.Write) -> Effect:
    return decode_effect((await router.write(shard, encode(command))).outcome.result)
