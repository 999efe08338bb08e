"""A copy on its way out: the definitions, then each table in token order, and all the while
whatever is written meanwhile. Items are sent in the order in which they were read."""

import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from typing import Final

from msgspec import Raw

from zoolander_sidecar.contract.layout import Sharding
from zoolander_sidecar.replication.ownership import bit
from zoolander_sidecar.stores.cassandra import tokens
from zoolander_sidecar.stores.cassandra.back.images import Images
from zoolander_sidecar.stores.cassandra.back.records import (
    Guards,
    Image,
    Item,
    Remembered,
    Roll,
    Selection,
    Survivors,
)
from zoolander_sidecar.stores.cassandra.back.schema import Schema
from zoolander_sidecar.stores.cassandra.back.shadow import Shadow
from zoolander_sidecar.stores.cassandra.back.store import Store, together
from zoolander_sidecar.stores.cassandra.catalog import Table, names
from zoolander_sidecar.stores.cassandra.commands import LISTS_SURVIVORS, encode
from zoolander_sidecar.stores.cassandra.cql.lexer import tokenize
from zoolander_sidecar.stores.cassandra.cql.text import cql
from zoolander_sidecar.stores.cassandra.protocol.errors import CqlError
from zoolander_sidecar.stores.interface import StoreError

PART_BYTES: Final = 512 << 10
MAX_ROWS_AT_ONCE: Final = 64
MAX_CHANGES_AT_ONCE: Final = 256
MAX_BACKLOG_BYTES: Final = 64 << 20
"""Of writes yet to be sent. Past this the copy cannot keep up, and is given up."""
_ENTRY_BYTES: Final = 400
_SURVIVORS_AT_ONCE: Final = 5000


async def keys_in(
    store: Store, table: Table, first: int, last: int, now: int, limit: int, state: bytes | None
) -> tuple[list[bytes], bytes | None]:
    """One page of the partition keys that have anything alive, and the next page's state."""
    statement = cql(
        f"SELECT DISTINCT {names(table.key)} FROM {table.text} WHERE",
        table.where_tokens(first, last),
    )
    page = (await store.attempt(statement, now=now, page_size=limit, paging_state=state)).rows()
    keys = [tokens.join_key([part or b"" for part in row]) for row in page.cells()]
    return keys, page.paging_state


class TableExport:
    def __init__(
        self,
        store: Store,
        schema: Schema,
        guards: Guards,
        shards: int,
        sharding: Sharding | None,
        closed: Callable[["TableExport"], None],
    ) -> None:
        self.problem: str | None = None
        self._store = store
        self._schema = schema
        self._shards, self._sharding = shards, sharding
        self._lists_survivors = shards > 0 and bool(shards & LISTS_SURVIVORS)
        self._closed = closed
        self._guards: Guards | None = guards
        self._version = 0
        self._ready: deque[bytes] = deque()
        self._changed: dict[Selection | Remembered, int] = {}
        self._backlog_bytes = 0
        self._rows = 1
        """How many to read at once. It follows their size."""
        self._tables = deque(schema.catalog.listed)
        self._scan: AsyncIterator[list[Item]] | None = None

    def note(self, change: Selection | Remembered) -> None:
        if self._lists_survivors and isinstance(change, Remembered):
            if change.residue.deletes_rows:
                self.note(Selection(change.table, change.key, change.residue.where))
                self.note(Selection(change.table, change.key, static=True))
            return
        if self.problem or change in self._changed:
            return
        if self._shards & bit(tokens.shard_of(change.key, self._sharding)):
            self._changed[change] = size = _ENTRY_BYTES + len(encode(change))
            self._backlog_bytes += size
        if self._backlog_bytes > MAX_BACKLOG_BYTES:
            self.problem, self._changed = "writes come faster than the copy can follow", {}

    async def next_part(self) -> tuple[bytes, bool]:
        if self.problem:
            raise StoreError(self.problem)
        if self._guards:
            guards, self._guards = self._guards, None
            return encode([guards]), False
        try:
            if not self._ready and self._version < self._schema.catalog.version:
                self._version += 1
                return encode([await self._schema.replay(self._version)]), False
            if not self._ready:
                await self._read_changes()
                await self._read_on()
        except CqlError as error:
            raise StoreError(f"Cassandra refused to be read: {error}") from error
        part, size = [], 0
        while self._ready and size < PART_BYTES:
            size += len(self._ready[0])
            part.append(Raw(self._ready.popleft()))
        behind = self._version < self._schema.catalog.version
        return encode(part), not (behind or self._ready or self._changed or self._tables)

    def closing_rows(self) -> bytes:
        return encode([])

    def close(self) -> None:
        self._closed(self)

    async def _read_changes(self) -> None:
        tables, selections = self._schema.catalog.tables, []
        for change in list(self._changed)[: min(MAX_CHANGES_AT_ONCE, 8 * self._rows)]:
            self._backlog_bytes -= self._changed.pop(change)
            if isinstance(change, Remembered):
                self._ready.append(encode(change))
            elif change.table in tables:
                selections.append(change)
        images = [*filter(None, await together(map(self._read_again, selections)))]
        self._add([*images])
        if self._lists_survivors:
            unsure = {
                (image.selection.table, image.selection.key)
                for image in images
                if _may_hide_a_loss(tables[image.selection.table], image)
            }
            lists = await together(self._survivors(tables[name], key) for name, key in unsure)
            self._ready += map(encode, lists)

    async def _survivors(self, table: Table, key: bytes) -> Survivors:
        statement = cql(
            f"SELECT {names(table.clustering)} FROM {table.text} WHERE", table.where_key(key)
        )
        found, state = Survivors(table.name, key, []), None
        while True:
            reply = await self._store.attempt(
                statement, page_size=_SURVIVORS_AT_ONCE, paging_state=state
            )
            rows = (page := reply.rows()).cells()
            found.rows.extend(tuple(p or b"" for p in row) for row in rows if None not in row)
            if not (state := page.paging_state):
                return found

    async def _read_again(self, selection: Selection) -> Image | None:
        table = self._schema.catalog.tables[selection.table]
        try:
            return (await Images(self._store, table).take(selection, _now()))[0]
        except CqlError:
            if table.born < self._version or not selection.where.text:
                raise
            return None  # It was written to an earlier table of this name.

    async def _read_on(self) -> None:
        if not self._tables:
            return
        table = self._schema.catalog.tables.get(self._tables[0].name)
        if table != self._tables[0]:
            # Begun again if it was altered. If it was emptied, all that it now holds was noted.
            self._scan, emptied = None, not table or table.born != self._tables[0].born
            self._tables.popleft()
            self._tables.extendleft([] if emptied or not table else [table])
            return
        self._scan = self._scan or self._scan_table(self._tables[0])
        if (items := await anext(self._scan, None)) is None:
            self._scan = None
            self._tables.popleft()
        else:
            self._add(items)

    async def _scan_table(self, table: Table) -> AsyncIterator[list[Item]]:
        """Writes may come between any two yields, but never between a read and its yield."""
        for first, last in tokens.ranges(self._shards, self._sharding):
            if not self._lists_survivors:
                async for residues in Shadow(self._store, table).residues(first, last, _now()):
                    yield list(residues)
            start, state = first, None
            while True:
                now, width = _now(), self._rows
                keys, state = await keys_in(self._store, table, first, last, now, width, state)
                # Other keys may have the last one's token, so the roll stops short of it.
                end = tokens.token_of(keys[-1]) if state and keys else start if state else last + 1
                roll = Roll(table.name, table.born, now, start, end - 1, tuple(keys))
                async for items in self._scan_keys(table, roll):
                    yield items
                if not state:
                    break
                start = max(start, end + 1) if keys else start

    async def _scan_keys(self, table: Table, roll: Roll) -> AsyncIterator[list[Item]]:
        images = Images(self._store, table)
        kinds = (False, True) if any(column.static for column in table.others) else (False,)
        selections = [Selection(table.name, key, static=s) for key in roll.keys for s in kinds]
        # Two, so that a key with one row does not seem to have more.
        pages = await together(images.take(each, roll.now, page_size=2) for each in selections)
        yield [roll, *(image for image, _ in pages)]
        for selection, (_, state) in zip(selections, pages, strict=True):
            while state:
                image, state = await images.take(selection, _now(), None, self._rows, state)
                yield [image]

    def _add(self, items: list[Item]) -> None:
        encoded = list(map(encode, items))
        self._ready += encoded
        if (size := sum(map(len, encoded))) > PART_BYTES:
            self._rows = max(1, self._rows // 2)
        elif size < PART_BYTES // 4 and any(isinstance(item, Image) for item in items):
            self._rows = min(MAX_ROWS_AT_ONCE, self._rows * 2)


def _may_hide_a_loss(table: Table, image: Image) -> bool:
    """Whether a row that its WHERE selects may have gone, which the image would not name."""
    if not (where := image.selection.where.text):
        return False
    equalities = sum(token.key == "=" for token in tokenize(where))
    return not image.rows or equalities != len(table.clustering)


def _now() -> int:
    return int(time.time())
