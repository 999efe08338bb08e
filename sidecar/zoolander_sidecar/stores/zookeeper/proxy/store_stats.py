"""Collects the store-wide figures that the four-letter words report.

However many clients ask, a proxy runs one query of each kind at a time, and every wait is bounded.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Final, Generic, NamedTuple, TypeVar

from zoolander_sidecar.contract.shard_sets import pack
from zoolander_sidecar.protocols.change_keys import ANYTHING
from zoolander_sidecar.protocols.zookeeper.commands import (
    SESSIONS_KEY,
    GetStats,
    Lease,
    ListSessions,
    StoreStats,
    decode_leases,
    decode_stats,
    encode,
)
from zoolander_sidecar.protocols.zookeeper.wire import INT
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.zookeeper.proxy.locks import Spawn

REFRESH_SECONDS: Final = 1.0
"""How long to wait for new counts before giving the last ones, so that a stall can be diagnosed."""
MAX_WAIT_SECONDS: Final = 5.0

_T = TypeVar("_T")


class Dump(NamedTuple):
    """The answer to the word `dump`."""

    leases: list[Lease]
    owned: list[tuple[int, bytes]]
    """Each ephemeral's session and path."""


class _SharedQuery(Generic[_T]):
    """A query whose concurrent callers share one run."""

    def __init__(self, ask: Callable[[], Awaitable[_T]], spawn: Spawn) -> None:
        self._ask = ask
        self._spawn = spawn
        self._running: asyncio.Future[_T | None] | None = None

    async def result(self, timeout_seconds: float) -> _T | None:
        if (running := self._running) is None:
            running = self._running = asyncio.get_running_loop().create_future()
            self._spawn(self._run(running))
        try:
            with suppress(TimeoutError):
                return await asyncio.wait_for(asyncio.shield(running), timeout_seconds)
        except asyncio.CancelledError:
            # All spawned operations are cancelled together, and `_run` may never have begun.
            self._running = None
            raise
        return None

    async def _run(self, running: asyncio.Future[_T | None]) -> None:
        try:
            running.set_result(await self._ask())
        finally:
            self._running = None


class StatsCollector:
    def __init__(self, router: Router, spawn: Spawn) -> None:
        self._router = router
        self._counts = _SharedQuery(self._count, spawn)
        self._dumps = _SharedQuery(self._dump, spawn)
        self._last: StoreStats | None = None

    async def count(self) -> StoreStats | None:
        """Returns the latest counts, or None if the partitions have never answered."""
        await self._counts.result(REFRESH_SECONDS if self._last else MAX_WAIT_SECONDS)
        return self._last

    async def dump(self) -> Dump | None:
        return await self._dumps.result(MAX_WAIT_SECONDS)

    async def _count(self) -> None:
        self._last = await self._take(lists_ephemerals=False)

    async def _dump(self) -> Dump:
        results: list[bytes] = []
        await self._router.read_root_shard(
            (SESSIONS_KEY,), encode(ListSessions(())), results.append
        )
        stats = await self._take(lists_ephemerals=True)
        return Dump(sorted(decode_leases(results[0][INT.size :])), stats.owned)

    async def _take(self, *, lists_ephemerals: bool) -> StoreStats:
        parts: list[StoreStats] = []
        await self._router.gather(
            (ANYTHING,),
            lambda asked: encode(GetStats(pack(asked), lists_ephemerals)),
            lambda result: parts.append(decode_stats(result[INT.size :])),
        )
        return StoreStats(
            sum(part.znodes for part in parts),
            sum(part.ephemerals for part in parts),
            sum(part.data_bytes for part in parts),
            sorted(owned for part in parts for owned in part.owned),
        )
