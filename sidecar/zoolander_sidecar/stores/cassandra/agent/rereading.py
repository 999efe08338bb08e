"""Reads again, for a copy, the rows that were written since the copy began, while writes go on.

Invariant: no image follows a newer image of the same row. The receiver deletes a cell that an image
lacks at that cell's own timestamp, so an older image would hide a new cell permanently. Concurrent
reads may be answered in any order, so within one key only single rows are read concurrently. Of
their images the empty ones are sent first, and then one image of each row. Wider selections of one
key are read one after another.
"""

import time
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Final

from zoolander_sidecar.protocols.cassandra import tokens
from zoolander_sidecar.protocols.cassandra.catalog import Catalog, Table, names
from zoolander_sidecar.protocols.cassandra.client.images import Images
from zoolander_sidecar.protocols.cassandra.client.shadow import Shadow, identity
from zoolander_sidecar.protocols.cassandra.client.store import Store, together
from zoolander_sidecar.protocols.cassandra.client.tombstones import read_past
from zoolander_sidecar.protocols.cassandra.cql.lexer import tokenize
from zoolander_sidecar.protocols.cassandra.cql.text import cql
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.records import Image, LiveRows, Selection, StoredResidue

_SURVIVORS_AT_ONCE: Final = 5000


class Rereading:
    """Turns noted selections into images, under one version of the schema."""

    def __init__(self, store: Store, catalog: Catalog) -> None:
        self._store = store
        self._catalog = catalog

    async def images(self, selections: Sequence[Selection]) -> list[Image]:
        """Reads the selections, and returns their images in the order in which to send them."""
        single, wider = [], defaultdict(list)
        for selection in selections:
            if selection.table not in self._catalog.tables:
                continue
            if self._is_one_row(selection):
                single.append(selection)
            else:
                wider[selection.table, selection.key].append(selection)
        found = [*filter(None, await together(map(self._read, single)))]
        empty = [image for image in found if not image.rows]
        by_row = {self._row_of(image): image for image in found if image.rows}
        in_turn = await together(map(self._read_in_turn, wider.values()))
        return [*empty, *by_row.values(), *(image for run in in_turn for image in run)]

    async def survivors(self, images: Sequence[Image]) -> list[LiveRows]:
        """Lists the live rows of each key that may have lost a row its image does not name."""
        unsure = {
            (image.selection.table, image.selection.key)
            for image in images
            if image.selection.where.text and not (image.rows and self._is_one_row(image.selection))
        }
        tables = self._catalog.tables
        return await together(self._live_rows(tables[name], key) for name, key in unsure)

    def _is_one_row(self, selection: Selection) -> bool:
        clustering = self._catalog.tables[selection.table].clustering
        return selection.static or _equalities(selection.where.text) == len(clustering)

    def _row_of(self, image: Image) -> tuple[object, ...]:
        selection = image.selection
        row = identity(self._catalog.tables[selection.table], image.rows[0].clustering)
        return selection.table, selection.key, selection.static, row

    async def _read_in_turn(self, selections: Sequence[Selection]) -> list[Image]:
        return [image for each in selections if (image := await self._read(each))]

    async def _read(self, selection: Selection) -> Image | None:
        table = self._catalog.tables[selection.table]
        try:
            return (await Images(self._store, table).take(selection, int(time.time())))[0]
        except CqlError:
            if table.created_version < self._catalog.version or not selection.where.text:
                raise
            return None  # It was written to an earlier table of this name.

    async def _live_rows(self, table: Table, key: bytes) -> LiveRows:
        statement = cql(
            f"SELECT {names(table.clustering)} FROM {table.text} WHERE", table.where_key(key)
        )

        async def listed(as_of: int) -> list[tuple[bytes, ...]]:
            pages = self._store.pages(statement, _SURVIVORS_AT_ONCE, as_of)
            return [
                tuple(part or b"" for part in row)
                async for page in pages
                for row in page
                if None not in row
            ]

        now, token = int(time.time()), tokens.token_of(key)
        rows, as_of = await read_past(table, now, listed)
        if as_of != now:
            async for residues in Shadow(self._store, table).residues(token, token, now):
                selections = [s for s in expiring(table, residues, now) if not s.static]
                rows += [r.clustering for each in await self.images(selections) for r in each.rows]
        return LiveRows(table.name, key, rows)


def expiring(table: Table, residues: Sequence[StoredResidue], now: int) -> list[Selection]:
    """The selections in which these residues' writes put cells whose TTL has not yet ended."""
    found: dict[Selection, None] = {}
    for each in residues:
        where = each.residue.where
        for selection in Selection.of_key(table, each.key) if each.residue.due > now else []:
            if selection.static or not table.clustering:
                found[selection] = None
            elif where.text:
                found[Selection(table.name, each.key, where)] = None
    return list(found)


@lru_cache(maxsize=256)
def _equalities(where: str) -> int:
    return sum(token.key == "=" for token in tokenize(where))
