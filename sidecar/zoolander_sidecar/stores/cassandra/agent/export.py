"""Sends a copy of the store, in parts, while writes go on.

It sends the definitions, and then scans each table in token order. Each write is *noted* meanwhile,
and its rows are read again for a later part. Items are sent in the order in which they were read.

Reads run beside the writes, so an image may show half of a round. But that round is noted, and
notes are collected only between batches, so its rows are read again once it is done. A definition
waits for the part that is being read. The last part locks the keys that it reads, from a moment
between batches: only writes to those keys wait, and the copy equals the store as it was at that
moment.

The scan covers one step more than the rows that were written, so growing data cannot outrun it.
"""

import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import ExitStack
from itertools import islice
from typing import Final

from msgspec import Raw

from zoolander_sidecar.contract.layout import Sharding
from zoolander_sidecar.contract.shard_sets import bit
from zoolander_sidecar.protocols.cassandra import tokens
from zoolander_sidecar.protocols.cassandra.catalog import BATCHES, SCHEMA_KEY, Table
from zoolander_sidecar.protocols.cassandra.client import history
from zoolander_sidecar.protocols.cassandra.client.store import Store
from zoolander_sidecar.protocols.cassandra.commands import LISTS_LIVE_ROWS, encode
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.records import (
    AuthSettings,
    Image,
    Item,
    Selection,
    StoredResidue,
)
from zoolander_sidecar.protocols.errors import StoreError
from zoolander_sidecar.replication.messages import CopyPart
from zoolander_sidecar.stores.cassandra.agent.key_locks import KeyLocks
from zoolander_sidecar.stores.cassandra.agent.rereading import Rereading
from zoolander_sidecar.stores.cassandra.agent.scanning import TableScan
from zoolander_sidecar.stores.cassandra.agent.schema import Schema
from zoolander_sidecar.stores.interface import BetweenBatches

PART_BYTES: Final = 512 << 10
MAX_ROWS_AT_ONCE: Final = 64
MAX_CHANGES_AT_ONCE: Final = 256
MAX_SPOOLED_CHANGES: Final = 16_384
MAX_SPOOLED_BYTES: Final = 8 << 20
"""The two SPOOLED limits are for one part of a rebuild or a backup. A move's part is one log entry,
and is limited by MAX_CHANGES_AT_ONCE and PART_BYTES."""
READ_SECONDS: Final = 1.0
"""After reading for this long, a part begins no further read."""
FEW_CHANGES: Final = 32
"""A backlog this small goes in the last part, without waiting for it to shrink further."""
MAX_BACKLOG_BYTES: Final = 64 << 20
"""The max size of the noted changes not yet sent. Past this the copy cannot keep up, and fails."""
_ENTRY_BYTES: Final = 400
"""The estimated memory overhead of one noted change."""

_Change = Selection | StoredResidue


class TableExport:
    """One outgoing copy of all tables, for some shards. It implements `stores.interface.Export`."""

    def __init__(
        self,
        store: Store,
        schema: Schema,
        auth: AuthSettings,
        shards: int,
        sharding: Sharding | None,
        holds: KeyLocks,
        closed: Callable[["TableExport"], None],
        *,
        whole: bool,
    ) -> None:
        self.problem: str | None = None
        """Why the copy has failed, if it has."""
        self._store = store
        self._schema = schema
        self._shards, self._sharding = shards, sharding
        self._lists_live_rows = shards > 0 and bool(shards & LISTS_LIVE_ROWS)
        spooled = whole or self._lists_live_rows
        self._max_changes = MAX_SPOOLED_CHANGES if spooled else MAX_CHANGES_AT_ONCE
        self._max_bytes = MAX_SPOOLED_BYTES if spooled else PART_BYTES
        self._key_locks = holds
        self._closed = closed
        self._auth: AuthSettings | None = auth
        self._version = 0
        """The schema version up to which the definitions have been sent."""
        self._ready: deque[bytes] = deque()
        """The encoded items that have been read but not yet sent."""
        self._ready_bytes = 0
        self._changed: dict[_Change, int] = {}
        """The backlog of noted changes, each with its estimated size in bytes."""
        self._backlog_bytes = 0
        self._last_backlog = MAX_BACKLOG_BYTES
        """How many changes were pending when the previous part began."""
        self._added_rows = 0
        """How many rows writes may have added ahead of the scan, less those scanned since."""
        self._deadline = 0.0
        self._rows = 1
        """How many rows to read at once. It adapts to their size."""
        self._tables = deque(schema.catalog.listed)
        if sharding and not self._lists_live_rows:
            self._tables.append(BATCHES)
        self._scan: AsyncIterator[list[Item]] | None = None

    def note(self, change: Selection | StoredResidue) -> None:
        """Adds a change to the backlog, if its key is in one of the shards being copied."""
        if self._lists_live_rows and isinstance(change, StoredResidue):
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

    async def next_part(self, between_batches: BetweenBatches, closing: bool) -> CopyPart:
        with ExitStack() as held:
            async with between_batches() as durable:
                if self.problem:
                    raise StoreError(self.problem)
                changes, last = self._take_changes()
                held.enter_context(
                    self._key_locks.hold(self._keys_to_hold(changes if last else ()))
                )
            try:
                rows, read_all = await self._read_part(changes)
            except CqlError as error:
                raise StoreError(f"Cassandra refused to be read: {error}") from error
        if last and read_all:
            return CopyPart(rows, durable, encode([]) if closing else b"", durable.ticket)
        # The rows may show a part of the round that is under way.
        async with between_batches() as durable:
            return CopyPart(rows, at=durable.ticket)

    def close(self) -> None:
        self._closed(self)

    @property
    def _may_read(self) -> bool:
        """Whether the receiver has all that must come before new images."""
        return not (self._auth or self._ready or self._version < self._schema.catalog.version)

    @property
    def _has_room(self) -> bool:
        return self._ready_bytes < self._max_bytes and time.monotonic() < self._deadline

    def _take_changes(self) -> tuple[list[_Change], bool]:
        """Removes the next part's changes from the backlog, and says whether it may be the last."""
        if not self._may_read:
            return [], False
        backlog, earlier = len(self._changed), self._last_backlog
        self._last_backlog = backlog
        changes = list(islice(self._changed, self._max_changes))
        for change in changes:
            self._backlog_bytes -= self._changed.pop(change)
        # While the backlog shrinks, one more part shortens the time that writes will wait.
        shrinking = FEW_CHANGES < backlog < earlier
        return changes, not (self._tables or self._changed or shrinking)

    def _keys_to_hold(self, changes: Sequence[_Change]) -> list[int]:
        tables = self._schema.catalog.tables
        read = (each for each in changes if isinstance(each, Selection) and each.table in tables)
        return [SCHEMA_KEY, *(tables[each.table].change_key(each.key) for each in read)]

    async def _read_part(self, changes: list[_Change]) -> tuple[bytes, bool]:
        """Returns the next part's encoded items, and whether they cover all of `changes`."""
        if self._auth:
            auth, self._auth = self._auth, None
            return encode([auth]), False
        if not self._ready and self._version < self._schema.catalog.version:
            replay = await history.replay(self._store, self._version + 1)
            assert replay is not None
            self._version = replay.version
            return encode([replay]), False
        unread: list[_Change] = []
        if not self._ready:
            self._deadline = time.monotonic() + READ_SECONDS
            unread = await self._read_changes(changes)
            await self._scan_on()
        for change in unread:
            self.note(change)
        part, size = [], 0
        while self._ready and size < self._max_bytes:
            size += len(self._ready[0])
            part.append(Raw(self._ready.popleft()))
        self._ready_bytes -= size
        return encode(part), not (unread or self._ready)

    async def _read_changes(self, changes: list[_Change]) -> list[_Change]:
        """Queues the items for `changes`, and returns the changes for which there is no room."""
        rereading = Rereading(self._store, self._schema.catalog)
        while changes:
            count = min(MAX_CHANGES_AT_ONCE, 8 * self._rows)
            some, changes = changes[:count], changes[count:]
            images = await rereading.images([c for c in some if isinstance(c, Selection)])
            items: list[Item] = [*(c for c in some if isinstance(c, StoredResidue)), *images]
            self._add(items)
            self._added_rows += _rows_in(items)
            if self._lists_live_rows:
                self._queue(list(map(encode, await rereading.survivors(images))))
            if not self._has_room:
                break
        return changes

    async def _scan_on(self) -> None:
        await self._read_on()
        while self._tables and self._added_rows > 0 and self._has_room:
            self._added_rows = max(0, self._added_rows - (await self._read_on() or self._rows))

    async def _read_on(self) -> int:
        """Runs one step of the scan, and returns the number of rows that it found."""
        if not self._tables:
            return 0
        table = self._schema.catalog.tables.get(self._tables[0].name)
        if table != self._tables[0]:
            # An altered table is scanned again. A dropped or truncated one is skipped, because
            # every row that it now holds was noted.
            self._scan, emptied = (
                None,
                not table or table.created_version != self._tables[0].created_version,
            )
            self._tables.popleft()
            self._tables.extendleft([] if emptied or not table else [table])
            return 0
        self._scan = self._scan or self._scan_table(self._tables[0])
        if (items := await anext(self._scan, None)) is None:
            self._scan = None
            self._tables.popleft()
            return 0
        self._add(items)
        return _rows_in(items)

    async def _scan_table(self, table: Table) -> AsyncIterator[list[Item]]:
        scan = TableScan(self._store, self._schema.catalog, table, lambda: self._rows)
        for first, last in tokens.ranges(self._shards, self._sharding):
            if not self._lists_live_rows:
                async for items in scan.residues(first, last):
                    yield items
            async for items in scan.images(first, last):
                yield items

    def _add(self, items: list[Item]) -> None:
        if (size := self._queue(list(map(encode, items)))) > PART_BYTES:
            self._rows = max(1, self._rows // 2)
        elif size < PART_BYTES // 4 and any(isinstance(item, Image) for item in items):
            self._rows = min(MAX_ROWS_AT_ONCE, self._rows * 2)

    def _queue(self, encoded: list[bytes]) -> int:
        self._ready += encoded
        self._ready_bytes += (size := sum(map(len, encoded)))
        return size


def _rows_in(items: Sequence[Item]) -> int:
    return sum(len(item.rows) if isinstance(item, Image) else 1 for item in items)
