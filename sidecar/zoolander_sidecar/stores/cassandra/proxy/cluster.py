"""Presents the partitions as one Cassandra, by sending each command to its shard's partition.

The root shard's schema is the authority. A partition that is behind it is sent the missing
definitions, and the command is then tried again.
"""

import asyncio
from collections.abc import Callable, Sequence
from typing import Final

import msgspec

from zoolander_sidecar.contract.layout import ROOT_SHARD, Sharding
from zoolander_sidecar.protocols.cassandra.catalog import SCHEMA_KEY, Catalog
from zoolander_sidecar.protocols.cassandra.commands import (
    Definition,
    DryRun,
    GetCatalog,
    GetReplay,
    Prepare,
    Query,
    Replay,
    Reply,
    Tracing,
    Write,
    decode_reply,
    encode,
)
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError
from zoolander_sidecar.replication.records import EntryType
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.cassandra.outcomes import reply_of

_decode_catalog: Final = msgspec.msgpack.Decoder(Catalog).decode
_decode_replay: Final = msgspec.msgpack.Decoder(Replay).decode


class OutdatedError(Exception):
    """The schema has changed, and nothing was done. The request is planned again."""


class Cluster:
    """Sends commands through the router, and caches the root shard's catalog."""

    def __init__(self, router: Router) -> None:
        self.router = router
        self._catalog: Catalog | None = None
        self._latest = 0
        """The highest schema version that this proxy has heard of."""
        self._loading = asyncio.Lock()

    @property
    def sharding(self) -> Sharding | None:
        return self.router.sharding

    @property
    def current_catalog(self) -> Catalog | None:
        """The cached catalog, or None if it is missing or out of date."""
        catalog = self._catalog
        return catalog if catalog is not None and catalog.version >= self._latest else None

    def heard_of(self, version: int) -> None:
        self._latest = max(self._latest, version)

    def lost_track(self) -> None:
        self._catalog, self._latest = None, 0

    async def catalog(self, *, fresh: bool = False) -> Catalog:
        """The current catalog. With `fresh` it includes what other proxies have acknowledged."""
        if not fresh and (current := self.current_catalog):
            return current
        if fresh:
            await self.router.catch_up()
        async with self._loading:
            if not self._catalog or self._catalog.version < self._latest:
                self._catalog = _decode_catalog(
                    (await self.ask_root_shard(GetCatalog(), strong=True)).body
                )
            return self._catalog

    async def ask_root_shard(
        self, command: Query | Prepare | GetCatalog | GetReplay, *, strong: bool = False
    ) -> Reply:
        payload = encode(command)
        read = self.router.read(
            ROOT_SHARD, (SCHEMA_KEY,), lambda _: payload, strong=strong, recent=True
        )
        return decode_reply(await read)

    async def read(
        self,
        shard: int,
        key: int,
        query_for: Callable[[int], Query | DryRun],
        *,
        strong: bool,
        recent: bool = False,
    ) -> Reply:
        """Runs a read on the partition that holds `shard`. `key` is the read's change key.

        For each attempt, `query_for` is given the shards that the partition holds.
        """
        planned = 0

        def payload_for(held: int) -> bytes:
            nonlocal planned
            planned = (query := query_for(held)).schema or 0
            return encode(query)

        while True:
            keys = key, SCHEMA_KEY
            result = await self.router.read(shard, keys, payload_for, strong=strong, recent=recent)
            if (reply := decode_reply(result)).opcode is not None:
                return reply
            await self._align_schema(shard, reply.schema, planned)

    async def write(self, shard: int, write: Write) -> Reply:
        while (reply := await self.submit(shard, write)).opcode is None:
            await self._align_schema(shard, reply.schema, write.schema)
        return reply

    async def write_whole(self, shards: Sequence[int], write: Write) -> Reply | None:
        """Sends the write as one entry, if one partition takes the writes of all these shards.

        Otherwise it does nothing, and returns None.
        """
        while len(routes := {self.router.writer(shard) for shard in shards}) == 1:
            if (route := routes.pop()) is None:
                break
            version = route.commits.ownership.version
            if (outcome := await route.submit(EntryType.WRITE, encode(write), version)) is None:
                continue
            if (reply := reply_of(outcome)).opcode is not None:
                return reply
            await self._align_schema(shards[0], reply.schema, write.schema)
        return None

    async def define(self, definition: Definition) -> Reply:
        """Applies a definition at the root shard, which decides its result, and then elsewhere.

        A partition that this does not reach catches up at its next request.
        """
        reply = await self.submit(ROOT_SHARD, definition)
        await self.spread(reply.schema)
        return reply

    async def spread(self, latest: int) -> None:
        """Brings every partition's schema up to that version."""
        version = latest
        while 0 < version <= latest and len(self.router.routes) > 1:
            payload = encode(await self._replay(version))
            outcomes = await self.router.write_to_all(EntryType.WRITE, payload)
            version = 1 + min(_accepted(decode_reply(each.result)).schema for each in outcomes)

    async def _align_schema(self, shard: int, present: int, planned: int) -> None:
        """Handles a partition whose schema version, `present`, is not the `planned` one.

        A partition that is behind is sent its next definition. If it is ahead, this raises
        OutdatedError.
        """
        if present > planned:
            self.heard_of(present)
            raise OutdatedError
        _accepted(await self.submit(shard, await self._replay(present + 1)))

    async def _replay(self, version: int) -> Replay:
        return _decode_replay((await self.ask_root_shard(GetReplay(version))).body)

    async def submit(self, shard: int, command: Write | Definition | Replay | Tracing) -> Reply:
        return reply_of((await self.router.write(shard, encode(command))).outcome)


def _accepted(reply: Reply) -> Reply:
    if reply.failed:
        cause = CqlError.of(reply.body)
        raise CqlError(Code.SERVER_ERROR, f"A partition refuses a change of schema: {cause}")
    return reply
