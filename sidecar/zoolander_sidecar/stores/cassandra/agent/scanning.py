"""Reads one table for a copy, in token order.

A stretch with too many tombstones is read as of the table's horizon (see `client.tombstones`). That
misses the rows whose TTL ends sooner, so those are then read one by one: each write with a TTL has
left a Residue that names its rows.
"""

import time
from collections.abc import AsyncIterator, Callable
from functools import partial

from zoolander_sidecar.protocols.cassandra import tokens
from zoolander_sidecar.protocols.cassandra.catalog import Catalog, Table, names
from zoolander_sidecar.protocols.cassandra.client.images import Images
from zoolander_sidecar.protocols.cassandra.client.shadow import Shadow
from zoolander_sidecar.protocols.cassandra.client.store import Store, together
from zoolander_sidecar.protocols.cassandra.client.tombstones import read_past
from zoolander_sidecar.protocols.cassandra.cql.text import cql
from zoolander_sidecar.protocols.cassandra.records import Image, Item, LiveKeys, Selection
from zoolander_sidecar.stores.cassandra.agent.rereading import Rereading, expiring


async def keys_in(
    store: Store, table: Table, first: int, last: int, limit: int, state: bytes | None, now: int
) -> tuple[list[bytes], bytes | None]:
    """One page of the partition keys that have anything alive, and the next page's state."""
    statement = cql(
        f"SELECT DISTINCT {names(table.key)} FROM {table.text} WHERE",
        table.where_tokens(first, last),
    )
    page = (await store.attempt(statement, now=now, page_size=limit, paging_state=state)).rows()
    keys = [tokens.join_key([part or b"" for part in row]) for row in page.cells()]
    return keys, page.paging_state


class TableScan:
    """Yields one table's items for a copy.

    The copy's other reads may come between two yields, but never between a read and its yield. That
    keeps items in the order in which they were read.
    """

    def __init__(
        self, store: Store, catalog: Catalog, table: Table, rows: Callable[[], int]
    ) -> None:
        """`rows` returns how many keys or rows to read at once."""
        self._store = store
        self._table = table
        self._rows = rows
        self._rereading = Rereading(store, catalog)
        self._shadow = Shadow(store, table)
        self._images = Images(store, table)

    async def residues(self, first: int, last: int) -> AsyncIterator[list[Item]]:
        async for residues in self._shadow.residues(first, last, _now()):
            yield list(residues)

    async def images(self, first: int, last: int) -> AsyncIterator[list[Item]]:
        table, start, state = self._table, first, None
        while True:
            now = _now()
            read = partial(keys_in, self._store, table, first, last, self._rows(), state)
            (keys, state), as_of = await read_past(table, now, read)
            # Later keys may share the last key's token, so the LiveKeys range stops short of it.
            end = tokens.token_of(keys[-1]) if state and keys else start if state else last + 1
            roll = LiveKeys(table.name, table.created_version, as_of, start, end - 1, tuple(keys))
            # The page began after the last key of the one before, whose token it may share.
            passed = [(max(first, start - 1), min(end, last))] if as_of != now else []
            async for items in self._keys(roll, passed):
                yield items
            for span in passed:
                async for residues in self._shadow.residues(*span, _now()):
                    yield list(await self._rereading.images(expiring(table, residues, _now())))
            if not state:
                return
            start = max(start, end + 1) if keys else start

    async def _keys(
        self, roll: LiveKeys, passed: list[tuple[int, int]]
    ) -> AsyncIterator[list[Item]]:
        """Yields `roll` and the images of its keys.

        It adds to `passed` the tokens of the keys that it had to read as of the horizon.
        """
        table = self._table

        async def take(
            selection: Selection, rows: int, state: bytes | None
        ) -> tuple[Image, bytes | None]:
            now, token = _now(), tokens.token_of(selection.key)
            read = partial(self._images.take, selection, page_size=rows, after=state)
            page, as_of = await read_past(table, now, read)
            if as_of != now and not any(low <= token <= high for low, high in passed):
                passed.append((token, token))
            return page

        selections = [each for key in roll.keys for each in Selection.of_key(table, key)]
        # Ask for two rows, so that a key with one row does not seem to have another page.
        pages = await together(take(each, 2, None) for each in selections)
        yield [roll, *(image for image, _ in pages)]
        for selection, (_, state) in zip(selections, pages, strict=True):
            while state:
                image, state = await take(selection, self._rows(), state)
                yield [image]


def _now() -> int:
    return int(time.time())
