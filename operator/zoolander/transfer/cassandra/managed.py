"""Reads and writes a Cassandra behind Zoolander, through a proxy's admin port."""

from collections.abc import Mapping, Sequence
from typing import Final

import msgspec

from zoolander.errors import UserError
from zoolander.transfer.cassandra import items, writing
from zoolander.transfer.cassandra.items import Defined, Item
from zoolander.transfer.progress import Progress
from zoolander.transfer.proxy import MAX_FAILED_COPIES, Proxy
from zoolander.transfer.sides import Comparison, Verdict
from zoolander.transfer.spool import Spool
from zoolander_sidecar.contract.layout import Sharding
from zoolander_sidecar.contract.transfer import LOAD_ROUTE, SCHEMA_ROUTE
from zoolander_sidecar.protocols.cassandra import records
from zoolander_sidecar.protocols.cassandra.catalog import Table
from zoolander_sidecar.protocols.cassandra.commands import encode
from zoolander_sidecar.protocols.cassandra.cql.statements import Name
from zoolander_sidecar.protocols.cassandra.records import Image, LiveRows, StoredResidue
from zoolander_sidecar.protocols.cassandra.tokens import shard_of
from zoolander_sidecar.protocols.cassandra.transfer import SchemaDescription

MAX_ROW_BYTES: Final = 15 << 20

_decode_part: Final = msgspec.msgpack.Decoder(list[records.Item | LiveRows]).decode


class ManagedCassandra:
    """A Zoolander store as the source or the target of a transfer."""

    def __init__(self, proxy: Proxy, progress: Progress) -> None:
        self._proxy = proxy
        self._progress = progress
        self._kinds: set[str] = set()
        """The kinds of definition that the store had when it was last read."""

    async def read(self, into: Spool[Item]) -> list[str]:
        """Copies the store into the spool, and starts again if the schema changes meanwhile."""
        description = await self._describe_schema()
        for _ in range(MAX_FAILED_COPIES):
            await self._proxy.copy(
                _Receiver(into, description, self._progress), self._progress.aside
            )
            before, description = description, await self._describe_schema()
            if description.version == before.version:
                self._kinds = {each.kind for each in description.described}
                return items.put_definitions(into, description.described)
            self._progress.aside("the schema has changed, so all is read again")
            into.clear()
        raise UserError("the store's schema or roles keep changing: run this while they do not")

    def objection(self, item: Item) -> str | None:
        if isinstance(item, Defined):
            compact = "\n) WITH COMPACT STORAGE" in item.described.statement
            return "it has COMPACT STORAGE" if compact else None
        large = len(encode(item)) > MAX_ROW_BYTES
        return f"it has over {MAX_ROW_BYTES >> 20} MiB" if large else None

    async def survey(self, wanted: Spool[Item], into: Spool[Item]) -> None:
        await self.read(into)

    def judge(self, wanted: Item, found: Item | None) -> Verdict:
        return items.judge(wanted, found, self._kinds)

    async def make_room(self, gaps: Comparison[Item]) -> bool:
        return await writing.make_room(self, gaps, self._progress)

    async def write(self, gaps: Comparison[Item]) -> list[str]:
        await writing.write(self, gaps, self._progress)
        return []

    async def define(self, statement: str) -> None:
        await self._proxy.post(SCHEMA_ROUTE, statement.encode())

    async def tables(self) -> Mapping[Name, Table]:
        return {table.name: table for table in (await self._describe_schema()).tables}

    async def settle(self, images: Sequence[Image]) -> None:
        await self._proxy.post(LOAD_ROUTE, encode(images))

    async def _describe_schema(self) -> SchemaDescription:
        return msgspec.msgpack.decode(await self._proxy.get(SCHEMA_ROUTE), type=SchemaDescription)


class _Receiver:
    """Applies the parts of a copy to a spool, which keeps the latest image of each row."""

    def __init__(
        self, spool: Spool[Item], description: SchemaDescription, progress: Progress
    ) -> None:
        self._spool = spool
        self._tables = {table.name: table for table in description.tables}
        self._progress = progress

    def take(self, rows: bytes, sharding: Sharding | None) -> None:
        for each in _decode_part(rows):
            if isinstance(each, Image) and (table := self._tables.get(each.selection.table)):
                self._take_image(table, each, sharding)
            elif isinstance(each, LiveRows) and (table := self._tables.get(each.table)):
                kept = {items.row_key(table, each.key, row, static=False) for row in each.rows}
                for key in self._spool.under(items.key_prefix(table.name, each.key, static=False)):
                    if key not in kept:
                        self._spool.delete(key)
            elif isinstance(each, StoredResidue):
                raise UserError("an agent is of an earlier release: wait until the upgrade is over")

    def discard(self, shards: int) -> None:
        self._spool.discard(shards)

    def _take_image(self, table: Table, image: Image, sharding: Sharding | None) -> None:
        key, static = image.selection.key, image.selection.static
        if not (image.selection.where.text or image.after or image.more):
            for earlier in self._spool.under(items.key_prefix(table.name, key, static=static)):
                self._spool.delete(earlier)
        shard = shard_of(key, sharding)
        for row in image.rows:
            if row.cells or not static:
                item = items.stored(table, key, row, image.now, static=static)
                own = items.row_key(table, key, row.clustering, static=static)
                self._spool.put(own, item, shard)
                self._progress.advance()
