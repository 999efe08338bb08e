"""Reads one partition's shards from one of its duplicates, for a backup or an export."""

import asyncio
import random
from collections.abc import Awaitable, Callable

from zoolander_sidecar.contract.shard_sets import pack
from zoolander_sidecar.contract.transfer import REQUEST_SECONDS, End, Part
from zoolander_sidecar.net.copy_link import CopyError
from zoolander_sidecar.protocols.trust import Keys
from zoolander_sidecar.proxy.source import acknowledged, call_duplicate
from zoolander_sidecar.replication.messages import CopyRequest
from zoolander_sidecar.replication.records import Ticket
from zoolander_sidecar.routing.route import Route
from zoolander_sidecar.routing.router import Router


class PartitionCopy:
    """One copy of a set of shards. A shard's copy is whole only if the partition held the shard
    throughout, and took its writes at the end."""

    def __init__(self, router: Router, route: Route, shards: int, keys: Keys) -> None:
        self._router = router
        self._route = route
        self._keys = keys
        self._asked = self._held = shards & route.commits.writable

    async def send(self, emit: Callable[[Part], Awaitable[None]], flags: int) -> End:
        """Emits the parts, and returns the End. `flags` are bits sent with the set of shards."""
        self._follow_ownership()
        try:
            writable = await self._send(emit, flags)
        except (CopyError, TimeoutError) as error:
            problem = str(error) or f"partition {self._route.index} has no sequencer"
            return End(self._router.sharding, pack(self._asked), problem=problem)
        else:
            return End(self._router.sharding, pack(self._asked), pack(self._held & writable))
        finally:
            self._held = 0
            self._router.forget(self._follow_ownership)

    async def _send(self, emit: Callable[[Part], Awaitable[None]], flags: int) -> int:
        commits, passed = self._route.commits, asyncio.Event()
        self._route.barrier(passed.set)
        await asyncio.wait_for(passed.wait(), REQUEST_SECONDS)
        request = CopyRequest(pack(self._asked | flags), Ticket(commits.epoch, commits.number))
        with call_duplicate(self._route, self._keys, random.randrange(1 << 16)) as link:
            while True:
                part = await link.ask(request)
                await asyncio.wait_for(acknowledged(self._route, part.at), REQUEST_SECONDS)
                await emit(Part(part.rows))
                if part.durable:
                    return part.durable.ownership.writable
                if not self._held:
                    return 0

    def _follow_ownership(self) -> None:
        self._held &= self._route.commits.readable
        if self._held:
            self._router.when_changed(self._follow_ownership)
