"""Reads and writes a plain Cassandra, one with no Zoolander before it, through its native port."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from typing import Final

from zoolander.errors import UserError
from zoolander.transfer.cassandra import items, writing
from zoolander.transfer.cassandra.items import Defined, Item
from zoolander.transfer.cassandra.session import Session, connected
from zoolander.transfer.external import ExternalStore
from zoolander.transfer.progress import Progress
from zoolander.transfer.sides import BATCH_BYTES, Comparison, Verdict
from zoolander.transfer.spool import Spool
from zoolander_sidecar.protocols.cassandra.catalog import Table
from zoolander_sidecar.protocols.cassandra.client.catalog_reader import CatalogReader
from zoolander_sidecar.protocols.cassandra.client.images import Images, cells_in, selectors
from zoolander_sidecar.protocols.cassandra.client.store import together
from zoolander_sidecar.protocols.cassandra.cql.statements import Name
from zoolander_sidecar.protocols.cassandra.cql.text import quoted
from zoolander_sidecar.protocols.cassandra.records import Cell, Image, Row
from zoolander_sidecar.protocols.cassandra.tokens import join_key
from zoolander_sidecar.protocols.cassandra.transfer import DESCRIBE, Described, described_in

MAX_PAGE_ROWS: Final = 128
_AGREEMENT_TRIES: Final = 150
_AGREEMENT_REST_SECONDS: Final = 0.2


class PlainCassandra:
    """A plain Cassandra as the source or the target of a transfer."""

    def __init__(self, external: ExternalStore, progress: Progress) -> None:
        self._external = external
        self._progress = progress

    async def read(self, into: Spool[Item]) -> list[str]:
        return await self._read(into, lambda _: True)

    def objection(self, item: Item) -> str | None:
        return None

    async def survey(self, wanted: Spool[Item], into: Spool[Item]) -> None:
        definitions = (item for _, item in wanted.items(items.DEFINITIONS))
        named = {item.described[:3] for item in definitions if isinstance(item, Defined)}
        await self._read(into, lambda described: described[:3] in named)

    def judge(self, wanted: Item, found: Item | None) -> Verdict:
        return items.judge(wanted, found)

    async def make_room(self, gaps: Comparison[Item]) -> bool:
        async with connected(self._external) as session:
            return await writing.make_room(_Writable(session), gaps, self._progress)

    async def write(self, gaps: Comparison[Item]) -> list[str]:
        async with connected(self._external) as session:
            await writing.write(_Writable(session), gaps, self._progress)
        return []

    async def _read(self, into: Spool[Item], wanted: Callable[[Described], bool]) -> list[str]:
        async with connected(self._external) as session:
            tables = await _Writable(session).tables()
            described = described_in((await session.attempt(DESCRIBE)).rows())
            named = {Name(d.keyspace, d.name): d for d in described if d.kind == "table"}
            keyspaces = {each.keyspace for each in described}
            if unmatched := named.keys() ^ {name for name in tables if name.keyspace in keyspaces}:
                raise UserError(
                    f"{self._external.address} lists the table {'.'.join(min(unmatched))} in only "
                    "one of DESCRIBE and system_schema: run this while its schema is not changing"
                )
            for name, each in named.items():
                if wanted(each):
                    await self._scan(session, tables[name], into)
        return items.put_definitions(into, filter(wanted, described))

    async def _scan(self, session: Session, table: Table, into: Spool[Item]) -> None:
        named = [quoted(column.name) for column in (*table.key, *table.clustering)]
        text = f"SELECT {', '.join(named + selectors(table.others))} FROM {table.text}"
        state, size = None, 1
        while True:
            now = items.now()
            page = (await session.attempt(text, now=now, page_size=size, paging_state=state)).rows()
            for selected in page.cells():
                _put(into, table, selected, now)
            self._progress.advance(page.count)
            if not (state := page.paging_state):
                return
            large = len(page.data) > BATCH_BYTES
            size = max(1, size // 2) if large else min(MAX_PAGE_ROWS, size * 2)


class _Writable:
    """Implements `writing.Writable` over one session."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._schema = CatalogReader(session)

    async def define(self, statement: str) -> None:
        """Runs the statement, and waits a limited time for all nodes to agree on the schema.

        A node that is down never agrees, so running out of time is not an error.
        """
        await self._session.run(statement)
        for _ in range(_AGREEMENT_TRIES):
            texts = (f"SELECT schema_version FROM system.{table}" for table in ("local", "peers"))
            found = await together(map(self._session.select, texts))
            if len({version for rows in found for (version,) in rows}) == 1:
                return
            await asyncio.sleep(_AGREEMENT_REST_SECONDS)

    async def tables(self) -> Mapping[Name, Table]:
        await self._schema.load()
        return self._schema.catalog.tables

    async def settle(self, images: Sequence[Image]) -> None:
        await together(map(self._settle, images))

    async def _settle(self, image: Image) -> None:
        table = self._schema.catalog.tables[image.selection.table]
        if await (images := Images(self._session, table, shadowed=False)).only_adds(image):
            await images.settle(image)


def _put(into: Spool[Item], table: Table, selected: list[bytes | None], now: int) -> None:
    width, depth = len(table.key), len(table.key) + len(table.clustering)
    key, parts = join_key([part or b"" for part in selected[:width]]), selected[width:depth]
    cells = cells_in(table.others, selected[depth:])
    statics = {c.name: cells.pop(c.name) for c in table.others if c.static and c.name in cells}
    rows = [(Row((), statics), True)] if statics else []
    if None not in parts:  # Otherwise the key has only static columns, and no row.
        clustering = tuple(part or b"" for part in parts)
        rows.append((Row(clustering, cells, _likely_marker(table, cells)), False))
    for row, static in rows:
        item = items.stored(table, key, row, now, static=static)
        into.put(items.row_key(table, key, row.clustering, static=static), item)


def _likely_marker(table: Table, cells: Mapping[str, list[Cell]]) -> Cell | None:
    """Guesses the row's marker, which no SELECT shows.

    It has the oldest cell's timestamp, so it yields to any deletion that would remove all the
    cells. It lasts as long as the longest-lived cell.
    """
    if table.is_counter:
        return None
    every = [cell for each in cells.values() for cell in each]
    ttls = [cell.ttl for cell in every] or [table.default_ttl]
    return Cell(b"", b"", min((c.timestamp for c in every), default=0), min(ttls) and max(ttls))
