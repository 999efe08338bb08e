"""Reads rows cell by cell into an Image, and *settles* an Image: makes a store's rows equal to it.

The store may hold an older state of the same rows, left by a shard that moved away or by a crash.
So cells that the image lacks are deleted. Each is deleted at its own timestamp, so that the
tombstone hides nothing newer.
"""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, Final

from msgspec.structs import replace

from zoolander_sidecar.protocols.cassandra.catalog import CellLayout, Column, Table, equal
from zoolander_sidecar.protocols.cassandra.client.shadow import Shadow, identity, insertion
from zoolander_sidecar.protocols.cassandra.client.store import (
    Store,
    has_too_many_tombstones,
    together,
)
from zoolander_sidecar.protocols.cassandra.client.tombstones import horizon
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, bound, cql, joined, quoted
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.records import Cell, Image, Row, Selection
from zoolander_sidecar.protocols.cassandra.wire import Reader, collection, elements, number

_OWN_PAGE: Final = 64
"""How many of the store's existing rows are read at once while an image is settled."""
_MAX_REMOVALS_BY_INDEX: Final = 16
"""The max list elements to remove by index, each of which takes a write. Past this the whole list
is replaced."""
_NOTHING: Final = Row((), {})

_Update = tuple[int, int, Cql]
"""A timestamp, a TTL and assignments."""


def selectors(columns: Sequence[Column]) -> list[str]:
    """Three selectors for each column: its value, its write times and its TTLs."""
    named = (quoted(column.name) for column in columns)
    return [each for name in named for each in (name, f"WRITETIME({name})", f"TTL({name})")]


def cells_in(columns: Sequence[Column], selected: Sequence[bytes | None]) -> dict[str, list[Cell]]:
    """The cells of each column, from a row that was selected with their `selectors`."""
    each = {c.name: _cells(c, *selected[3 * i : 3 * i + 3]) for i, c in enumerate(columns)}
    return {name: found for name, found in each.items() if found}


def is_within(part: Row, whole: Row, *, is_counter: bool) -> bool:
    """Whether `whole` has every cell of `part`.

    With `is_counter` write times are ignored, since a client cannot set a counter's write time.
    """

    def comparable(cells: list[Cell]) -> Counter[Cell]:
        return Counter(cell._replace(timestamp=0) if is_counter else cell for cell in cells)

    return all(
        comparable(cells) <= comparable(whole.cells.get(name, []))
        for name, cells in part.cells.items()
    )


class Images:
    """Takes and settles images of one table."""

    def __init__(self, store: Store, table: Table, *, shadowed: bool = True) -> None:
        """A plain store has no shadow tables, so its row markers can be written but not read."""
        self._store = store
        self._table = table
        self._shadow = Shadow(store, table) if shadowed else None

    async def take(
        self,
        selection: Selection,
        now: int,
        only: tuple[str, ...] | None = None,
        page_size: int = 0,
        after: bytes | None = None,
    ) -> tuple[Image, bytes | None]:
        """Reads one page of an image. Also returns the next page's paging state, if any."""
        table, static = self._table, selection.static
        columns = [c for c in table.others if c.static == static and (not only or c.name in only)]
        clustering = () if static else table.clustering
        named = [quoted(column.name) for column in (table.key[0], *clustering)]
        statement = cql(
            f"SELECT {', '.join(named + selectors(columns))} FROM {table.text} WHERE",
            joined(" AND ", (table.where_key(selection.key), selection.where)),
            "LIMIT 1" if static else "",
        )
        paging: dict[str, Any] = {} if static else {"page_size": page_size, "paging_state": after}
        page = (await self._store.attempt(statement, now=now, **paging)).rows()
        rows = []
        for _, *cells in page.cells():
            parts, cells = cells[: len(clustering)], cells[len(clustering) :]
            if None not in parts:  # Otherwise the key has only static columns, and no row.
                rows.append(Row(tuple(part or b"" for part in parts), cells_in(columns, cells)))
        if self._shadow and not static and not only:
            markers = await self._shadow.markers(selection.key, [r.clustering for r in rows], now)
            rows = [replace(row, marker=marker) for row, marker in zip(rows, markers, strict=True)]
        state = page.paging_state
        return Image(selection, table.created_version, now, rows, only, after, bool(state)), state

    async def only_adds(self, image: Image) -> bool:
        """Whether settling this image of one row would remove or replace no cell."""
        own, _ = await self.take(image.selection, image.now)
        return all(
            is_within(row, image.rows[0], is_counter=self._table.is_counter) for row in own.rows
        )

    async def settle(self, image: Image) -> None:
        """Makes the store's rows equal to the image.

        It is idempotent, and leaves alone the rows outside the image's page.
        """
        try:
            await self._settle_page(image)
            return
        except CqlError as error:
            if not has_too_many_tombstones(error) or image.selection.static:
                raise
        for start in range(0, len(image.rows), _OWN_PAGE):
            await together(
                self._settle_row(image, r) for r in image.rows[start : start + _OWN_PAGE]
            )
        await self._remove_others(image)

    async def _remove_others(self, image: Image) -> None:
        """Deletes the store's rows that lie within the image's page but are not in the image.

        It reads as of the table's horizon, so it misses cells that expire before then.
        """
        table, later = self._table, horizon(self._table, image.now)
        wanted = [identity(table, row.clustering) for row in image.rows]
        last = wanted[-1] if image.more and wanted else None
        if image.more and not (wanted and await self._has_row(image, image.rows[-1], later)):
            return
        state, kept = image.after, set(wanted)
        while True:
            own, state = await self.take(image.selection, later, image.columns, _OWN_PAGE, state)
            for row in own.rows:
                if (name := identity(table, row.clustering)) == last:
                    return
                if name not in kept:
                    await self._repair_row(replace(image, now=later), row.clustering, row, _NOTHING)
            if not state:
                return

    async def _settle_page(self, image: Image) -> None:
        table = self._table
        wanted = {identity(table, row.clustering): row for row in image.rows}
        last = None
        if image.more:
            # The scan below finds the page's end by meeting its last row, so write that row first.
            if image.rows:
                await self._settle_row(image, image.rows[-1])
            if not image.rows or not await self._has_row(image, image.rows[-1], image.now):
                await together(self._settle_row(image, row) for row in image.rows)
                return
            last = identity(table, image.rows[-1].clustering)
        state, ended = image.after, False
        while not ended:
            own, state = await self.take(
                image.selection, image.now, image.columns, _OWN_PAGE, state
            )
            pairs = []
            for row in own.rows:
                pairs.append((row, wanted.pop(name := identity(table, row.clustering), _NOTHING)))
                if ended := name == last:
                    break
            ended = ended or state is None
            await together(self._repair_row(image, own.clustering, own, row) for own, row in pairs)
        await together(
            self._repair_row(image, row.clustering, _NOTHING, row) for row in wanted.values()
        )

    async def _settle_row(self, image: Image, row: Row) -> None:
        selection = self._only(image, row)
        await self._settle_page(
            replace(image, selection=selection, rows=[row], after=None, more=False)
        )

    async def _has_row(self, image: Image, row: Row, now: int) -> bool:
        return bool((await self.take(self._only(image, row), now))[0].rows)

    def _only(self, image: Image, row: Row) -> Selection:
        return replace(image.selection, where=equal(self._table.clustering, row.clustering))

    async def _repair_row(
        self, image: Image, clustering: tuple[bytes, ...], own: Row, row: Row
    ) -> None:
        """Turns `own`, the row as the store has it, into `row`."""
        table, key = self._table, image.selection.key
        if (
            table.is_counter
            and row is _NOTHING
            and image.columns is None
            and not image.selection.static
        ):
            timestamp = max(cell.timestamp for cells in own.cells.values() for cell in cells)
            where = joined(" AND ", (table.where_key(key), equal(table.clustering, clustering)))
            await self._store.run(
                cql(f"DELETE FROM {table.text} WHERE", where), timestamp=timestamp
            )
            return
        # The marker goes first: a plain store would not show that an interruption had left it out.
        if own.marker != row.marker:
            await self._repair_marker(key, clustering, own.marker, row.marker, image.now)
        where = table.where_key(key)
        if not image.selection.static:
            where = joined(" AND ", (where, equal(table.clustering, clustering)))
        grouped: defaultdict[tuple[int, int], list[Cql]] = defaultdict(list)
        in_order: list[_Update] = []
        for name in {**own.cells, **row.cells}.keys() & table.columns.keys():
            column = table.columns[name]
            changes = _difference(column, own.cells.get(name, []), row.cells.get(name, []))
            if column.cell_layout is CellLayout.LIST:
                in_order += changes
            else:
                for timestamp, ttl, assignment in changes:
                    grouped[timestamp, ttl].append(assignment)
        in_order += [(*stamp, joined(", ", each)) for stamp, each in grouped.items()]
        for timestamp, ttl, assignments in in_order:
            using = "" if table.is_counter else f"USING TTL {ttl}"
            statement = cql(f"UPDATE {table.text}", using, "SET", assignments, "WHERE", where)
            await self._store.run(statement, timestamp=timestamp, now=image.now)

    async def _repair_marker(
        self, key: bytes, row: tuple[bytes, ...], own: Cell | None, wanted: Cell | None, now: int
    ) -> None:
        if wanted:
            timestamp, ttl = wanted.timestamp, wanted.ttl
        else:
            # A marker cannot be deleted apart from its row, but one that has expired replaces it.
            assert own
            timestamp, ttl, now = own.timestamp + 1, 1, min(now, int(time.time())) - 2
        statement = cql(insertion(self._table, key, map(bound, row)), f"USING TTL {ttl}")
        await self._store.run(statement, timestamp=timestamp, now=now)
        if self._shadow:
            await self._shadow.mark(key, row, timestamp, ttl, now)


def _cells(
    column: Column, data: bytes | None, times: bytes | None, ttls: bytes | None
) -> list[Cell]:
    if data is None:
        return []
    if column.cell_layout in (CellLayout.ONE, CellLayout.COUNTER):
        return [Cell(b"", data, number(times), number(ttls))]
    stamps, lives = elements(times), elements(ttls)
    return [
        Cell(path, value, number(stamps[at]), number(lives[at]) if at < len(lives) else 0)
        for at, (path, value) in enumerate(_parts(column, data))
        if path is not None and value is not None
    ]


def _parts(column: Column, data: bytes) -> Iterator[tuple[bytes | None, bytes | None]]:
    if column.cell_layout is CellLayout.FIELDS:
        reader = Reader(data)
        for name in column.fields:
            yield name.encode(), reader.nullable() if reader.position < len(data) else None
    elif column.cell_layout is CellLayout.MAP:
        flat = elements(data, per_entry=2)
        yield from zip(flat[::2], flat[1::2], strict=True)
    else:
        for each in elements(data):
            yield (each, b"") if column.cell_layout is CellLayout.SET else (b"", each)


def _difference(column: Column, own: list[Cell], wanted: list[Cell]) -> Iterator[_Update]:
    """The assignments that turn `own` into `wanted`."""
    if own == wanted:
        return
    name = quoted(column.name)
    if column.cell_layout is CellLayout.COUNTER:
        goal, present = (sum(number(cell.value) for cell in cells) for cells in (wanted, own))
        step = bound(((goal - present) % 2**64).to_bytes(8))
        yield (wanted or own)[0].timestamp, 0, cql(f"{name} = {name} +", step)
    elif column.cell_layout is CellLayout.LIST:
        yield from _list_difference(name, own, wanted)
    else:
        paths, present_cells = {cell.path for cell in wanted}, set(own)
        gone = sorted((cell for cell in own if cell.path not in paths), key=_stamp)
        for (timestamp, _), run in groupby(gone, key=_stamp):
            yield timestamp, 0, _assignment(column, list(run), removes=True)
        new = sorted((cell for cell in wanted if cell not in present_cells), key=_stamp)
        for (timestamp, ttl), run in groupby(new, key=_stamp):
            yield timestamp, ttl, _assignment(column, list(run), removes=False)


def _list_difference(name: str, own: list[Cell], wanted: list[Cell]) -> Iterator[_Update]:
    """The assignments that turn the list `own` into `wanted`.

    A list's cell ids differ from store to store, and new cells can go only at its ends. So one
    stretch of `wanted` is kept in place. Replacing every cell each time that a busy list is sent
    would leave more tombstones than Cassandra will read through.
    """
    present = set(own)
    start = end = next((at for at, cell in enumerate(wanted) if cell in present), 0)
    gone = []
    for at, cell in enumerate(own):
        if end < len(wanted) and cell == wanted[end]:
            end += 1
        else:
            gone.append(at)
    kept = {cell.value for cell in wanted[start:end]}
    if sum(own[at].value in kept for at in gone) > _MAX_REMOVALS_BY_INDEX:
        start, end, kept, gone = 0, 0, set(), list(range(len(own)))
    for at in reversed(gone):  # From the last, so that the others keep their places.
        if own[at].value in kept:
            yield own[at].timestamp, 0, Cql(f"{name}[{at}] = null")
    if others := [own[at] for at in gone if own[at].value not in kept]:
        values = bound(collection({cell.value for cell in others}))
        yield max(cell.timestamp for cell in others), 0, cql(f"{name} = {name} -", values)
    for stamp, values in reversed(_runs(wanted[:start])):
        yield *stamp, cql(f"{name} =", values, f"+ {name}")
    for stamp, values in _runs(wanted[end:]):
        yield *stamp, cql(f"{name} = {name} +", values)


def _runs(cells: list[Cell]) -> list[tuple[tuple[int, int], Cql]]:
    """Groups neighbouring cells of equal timestamp and TTL, and binds each group as a list."""
    runs = groupby(cells, key=_stamp)
    return [(stamp, bound(collection(cell.value for cell in run))) for stamp, run in runs]


def _assignment(column: Column, cells: list[Cell], *, removes: bool) -> Cql:
    name = quoted(column.name)
    if column.cell_layout in (CellLayout.ONE, CellLayout.FIELDS):
        targets = (f"{name}.{quoted(c.path.decode())}" if c.path else name for c in cells)
        values = (bound(None if removes else cell.value) for cell in cells)
        return joined(", ", (cql(t, "=", v) for t, v in zip(targets, values, strict=True)))
    if column.cell_layout is CellLayout.MAP and not removes:
        packed = collection((part for c in cells for part in (c.path, c.value)), per_entry=2)
    else:
        packed = collection(cell.path for cell in cells)
    return cql(f"{name} = {name} {'-' if removes else '+'}", bound(packed))


def _stamp(cell: Cell) -> tuple[int, int]:
    return cell.timestamp, cell.ttl
