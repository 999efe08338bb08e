"""Finds the partition that holds a shard, from the ownership in the partitions' own logs.

The layout is not consulted, since it shows a move's result only after the move is over. A `shards`
argument is a bit set, as in `contract.shard_sets`.
"""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import or_
from typing import NamedTuple, TypeVar

from zoolander_sidecar.contract.layout import ROOT_SHARD, Address, Consistency, Sharding
from zoolander_sidecar.contract.shard_sets import all_bits, bit, unpack
from zoolander_sidecar.reads.cache import AnswerCache
from zoolander_sidecar.replication.commit_stream import Done
from zoolander_sidecar.replication.ownership import ShardOwnership, Stage
from zoolander_sidecar.replication.records import Dependency, EntryType, Outcome
from zoolander_sidecar.routing.route import Answered, Route
from zoolander_sidecar.routing.slow_log import SlowLog

_Item = TypeVar("_Item")


class Written(NamedTuple):
    outcome: Outcome
    shards: int
    """The shards for which the partition took writes when it applied this one."""


class Router:
    def __init__(self, client_address: Address | None = None) -> None:
        self.client_address = client_address
        """Where other proxies' clients may call this one."""
        self.clients_spread = False
        """Whether one client's requests may go to several proxies."""
        self.is_causal = False
        """Whether a write must stay invisible until the writes that its proxy had seen, in any
        partition, are visible too."""
        self.needed_commands = 1
        """The revision of the store's commands that this proxy sends."""
        self.routes: dict[int, Route] = {}
        self.consistency = Consistency.READ_MY_WRITES
        self.cache = AnswerCache()
        self.slow_log = SlowLog()
        self.sharding: Sharding | None = None
        self.version = 0
        """Rises whenever any partition's ownership changes."""
        self._owners: dict[int, Route | None] = {}
        self._watermark = 0
        self._sees_all = False
        """Whether every shard's next change will come from a partition that this proxy follows."""
        self._waiting: dict[Callable[[], None], None] = {}

    @property
    def root_route(self) -> Route | None:
        """The route to partition 0, which holds the root shard."""
        return self.routes.get(0)

    @property
    def other_client_addresses(self) -> list[Address]:
        known = (
            self.root_route.commits.client_addresses
            if self.root_route and self.client_address
            else ()
        )
        return [client_address for client_address in known if client_address != self.client_address]

    @property
    def polls(self) -> bool:
        """Whether a read has to show what other proxies have acknowledged."""
        return self.clients_spread and self.client_address is not None

    @property
    def serving(self) -> bool:
        """Whether every shard can be reached."""
        reached = reduce(
            or_, (r.commits.readable for r in self.routes.values() if r.commits.serving), 0
        )
        return not all_bits(self.sharding) & ~reached and self._agents_are_current()

    @property
    def watermark(self) -> int:
        """A stamp up to which this proxy has seen every partition's changes."""
        alone = self._sees_all and len(self.routes) == 1
        return self.routes[0].commits.stamp if alone else self._watermark

    def add(self, route: Route) -> None:
        self.routes[route.index] = route
        if self.is_causal:
            route.commits.seen_elsewhere = partial(self._dependencies_on_others, route)

    def tick(self) -> None:
        if self._sees_all:
            streams = [route.commits for route in self.routes.values() if route.commits.epoch]
            self._watermark = min(
                (max(commits.stamp, commits.horizon) for commits in streams), default=0
            )

    def changed(self) -> None:
        """Call when a route comes or goes, or its ownership changes."""
        self.version += 1
        self._owners.clear()
        self.cache.clear()
        self.sharding = self.root_route.commits.ownership.sharding if self.root_route else None
        seen = reduce(
            or_, (_exclusive_shards(route.commits.ownership) for route in self.routes.values()), 0
        )
        self._sees_all = not all_bits(self.sharding) & ~seen
        waiting, self._waiting = self._waiting, {}
        for then in waiting:
            asyncio.get_running_loop().call_soon(then)

    def when_changed(self, then: Callable[[], None]) -> None:
        self._waiting[then] = None

    def forget(self, then: Callable[[], None]) -> None:
        self._waiting.pop(then, None)

    def owner(self, shard: int) -> Route | None:
        """The partition that holds the shard, even if frozen. None if this proxy has seen the
        source give the shard up, and has not yet seen the target adopt it."""
        if shard not in self._owners:
            holders = [
                route for route in self.routes.values() if route.commits.readable & bit(shard)
            ]
            self._owners[shard] = max(
                holders, key=lambda route: route.commits.writable & bit(shard), default=None
            )
        return self._owners[shard]

    def writer(self, shard: int) -> Route | None:
        """The partition that takes writes for the shard, or None during a handover."""
        route = self.owner(shard)
        return route if route and route.commits.writable & bit(shard) else None

    def writer_of_all(self, shards: int) -> Route | None:
        """The partition that takes writes for every one of these shards, if one does."""
        for route in self.routes.values():
            if not shards & ~route.commits.writable:
                return route
        return None

    async def write(self, shard: int, payload: bytes, at_once: Done | None = None) -> Written:
        """Writes to the shard's partition. It waits and retries if the shard is moving."""
        while True:
            if (route := self.writer(shard)) is None:
                await self._change()
            elif written := await _submit(
                route, route.commits.ownership, EntryType.WRITE, payload, at_once
            ):
                return written

    def write_once(self, shard: int, payload: bytes, done: Done) -> bool:
        """Makes one attempt at `write`, or returns False if that would have to wait. `done` gets
        None if the write was bounced."""
        if (route := self.writer(shard)) is None or route.commits.full:
            return False
        version = route.commits.ownership.version
        route.commits.submit(EntryType.WRITE, payload, done, version=version)
        return True

    async def write_each(
        self,
        items: Sequence[_Item],
        shard_of: Callable[[_Item], int],
        payload_for: Callable[[list[_Item]], bytes],
    ) -> list[Outcome]:
        """Sends each partition one write with the items that it holds, in their order."""
        outcomes = []
        while items:
            groups: dict[Route | None, list[_Item]] = {}
            for item in items:
                groups.setdefault(self.writer(shard_of(item)), []).append(item)
            waiting = groups.pop(None, [])
            if not groups:
                await self._change()
            submitted = [
                _submit(route, route.commits.ownership, EntryType.WRITE, payload_for(group), None)
                for route, group in groups.items()
                if route
            ]
            results = await asyncio.gather(*submitted)
            for group, written in zip(groups.values(), results, strict=True):
                if written:
                    outcomes.append(written.outcome)
                else:
                    waiting += group
            items = waiting
        return outcomes

    async def write_to_all(
        self,
        entry_type: EntryType,
        payload: bytes,
        done_shards: int = 0,
        at_once: Done | None = None,
    ) -> list[Outcome]:
        """Applies the entry at least once wherever each shard outside `done_shards` is held, even
        if shards move meanwhile."""
        outcomes = []
        while left := all_bits(self.sharding) & ~done_shards:
            routes = [route for route in self.routes.values() if route.commits.writable & left]
            if not routes:
                await self._change()
            submitted = [
                _submit(r, r.commits.ownership, entry_type, payload, at_once) for r in routes
            ]
            for written in await asyncio.gather(*submitted):
                if written:
                    outcomes.append(written.outcome)
                    done_shards |= written.shards
        return outcomes

    async def read(
        self,
        shard: int,
        keys: tuple[int, ...],
        payload_for: Callable[[int], bytes],
        *,
        strong: bool = False,
        recent: bool = False,
    ) -> bytes:
        """Returns a result that was correct at some moment during the call.

        `payload_for` is given the shards that the partition holds, so the read may cover more than
        `shard`. `recent` forbids a stale answer even under `eventual` consistency.
        """
        strong = strong or self.consistency is Consistency.STRONG
        allow_stale = self.consistency is Consistency.EVENTUAL and not (strong or recent)
        while True:
            # A frozen shard may have been adopted, and written to, without this proxy knowing yet.
            if (route := self.writer(shard) if strong else self.owner(shard)) is None:
                await self._change()
                continue
            version, payload = self.version, payload_for(route.commits.writable | bit(shard))
            results: list[bytes] = []
            await route.read(
                keys,
                payload,
                results.append,
                strong=strong,
                allow_stale=allow_stale,
                exact=False,
                polls=self.polls,
            )
            if version == self.version:
                return results[0]

    def read_once(
        self, shard: int, keys: tuple[int, ...], payload: bytes, done: Answered
    ) -> Callable[[], None] | None:
        """Makes one attempt at `read`, and returns a function that abandons it. Returns None if the
        attempt would have to wait.

        `done` gets None if any ownership has changed meanwhile.
        """
        strong = self.consistency is Consistency.STRONG
        if (route := self.writer(shard) if strong else self.owner(shard)) is None:
            return None
        answered = partial(self._answered, self.version, done)
        stale = self.consistency is Consistency.EVENTUAL
        read = route.ask(
            keys, payload, answered, strong=strong, allow_stale=stale, exact=False, polls=self.polls
        )
        return partial(route.abandon, read)

    async def catch_up(self) -> None:
        """Waits until this proxy has seen every acknowledged write to the root shard."""
        while (root_route := self.root_route) is None:
            await self._change()
        passed = asyncio.Event()
        root_route.barrier(passed.set)
        await passed.wait()

    async def read_root_shard(
        self, keys: tuple[int, ...], payload: bytes, use: Callable[[bytes], None]
    ) -> None:
        """Reads the root shard with strong consistency, whatever the store's level is."""
        await self.gather(keys, lambda _: payload, use, bit(ROOT_SHARD), strong=True)

    async def gather(
        self,
        keys: tuple[int, ...],
        payload_for: Callable[[int], bytes],
        use: Callable[[bytes], None],
        shards: int = -1,
        *,
        strong: bool = False,
    ) -> None:
        """Reads each of the shards exactly once, asking each partition for those that it holds."""
        await self.survey(
            keys,
            lambda _, asked: payload_for(asked),
            lambda _, __, result: use(result),
            shards,
            strong=strong,
        )

    async def survey(
        self,
        keys: tuple[int, ...],
        payload_for: Callable[[Route, int], bytes],
        use: Callable[[Route, int, bytes], None],
        shards: int = -1,
        *,
        strong: bool = False,
    ) -> None:
        """Like `gather`, but both callbacks also get the route and the shards asked of it."""
        strong = strong or self.consistency is Consistency.STRONG
        done = ~shards

        def take(version: int, route: Route, asked: int, result: bytes) -> None:
            nonlocal done
            if version == self.version:
                done |= asked
                use(route, asked, result)

        while left := all_bits(self.sharding) & ~done:
            reads = []
            for route in self.routes.values():
                if asked := route.commits.writable & left:
                    left &= ~asked
                    taken = partial(take, self.version, route, asked)
                    reads.append(route.read(keys, payload_for(route, asked), taken, strong=strong))
            await (asyncio.gather(*reads) if reads else self._change())

    def _dependencies_on_others(self, own: Route) -> list[Dependency]:
        return [
            Dependency(index, route.commits.changed_stamp)
            for index, route in self.routes.items()
            if route is not own and route.commits.readable
        ]

    def _agents_are_current(self) -> bool:
        """Whether every agent in sync knows this proxy's commands. An older agent would stop at an
        unknown command, and again at every replay."""
        return all(
            peer.report.commands >= self.needed_commands
            for route in self.routes.values()
            for index in route.commits.in_sync
            if (peer := route.peers.get(index)) and peer.report
        )

    def _answered(self, version: int, done: Answered, result: bytes | None) -> None:
        done(result if version == self.version else None)

    async def _change(self) -> None:
        changed = asyncio.Event()
        self.when_changed(changed.set)
        await changed.wait()


def _exclusive_shards(ownership: ShardOwnership) -> int:
    """The shards that no third partition can write to before this partition's log shows it."""
    arriving = unpack(ownership.moving) if ownership.stage is Stage.RECEIVING else 0
    return ownership.writable | arriving


async def _submit(
    route: Route,
    ownership: ShardOwnership,
    entry_type: EntryType,
    payload: bytes,
    at_once: Done | None,
) -> Written | None:
    outcome = await route.submit(entry_type, payload, ownership.version, at_once=at_once)
    return Written(outcome, ownership.writable) if outcome is not None else None
