"""Writes the definitions and rows that the target of a transfer lacks, be it plain or managed."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

from zoolander.errors import UserError
from zoolander.transfer.cassandra import items
from zoolander.transfer.cassandra.items import Defined, Item, Stored
from zoolander.transfer.progress import Progress
from zoolander.transfer.sides import Comparison, Verdict, batches
from zoolander_sidecar.protocols.cassandra.catalog import Table
from zoolander_sidecar.protocols.cassandra.commands import encode
from zoolander_sidecar.protocols.cassandra.cql.statements import Name
from zoolander_sidecar.protocols.cassandra.cql.text import quoted
from zoolander_sidecar.protocols.cassandra.records import Image
from zoolander_sidecar.protocols.cassandra.tokens import join_key
from zoolander_sidecar.protocols.cassandra.transfer import MAX_ROWS


class Writable(Protocol):
    """The operations that writing needs from a target."""

    async def define(self, statement: str) -> None: ...
    async def tables(self) -> Mapping[Name, Table]: ...
    async def settle(self, images: Sequence[Image]) -> None: ...


async def make_room(store: Writable, gaps: Comparison[Item], progress: Progress) -> bool:
    """Drops the definitions that differ, and truncates the tables that have a row in `gaps`.

    Copied cells keep their write times, so only a TRUNCATE removes a newer cell or tombstone in the
    target. Returns whether any statement was run.
    """
    present = await store.tables()
    statements: dict[tuple[str, Name], str] = {}
    for gap in gaps:
        if isinstance(gap.wanted, Defined) and gap.verdict is Verdict.DIFFERENT:
            keyspace, kind, name, _ = gap.wanted.described
            if kind not in items.NEEDS:  # A login is altered in place.
                statements[kind, Name(keyspace, name)] = f"DROP {kind.upper()} IF EXISTS"
        elif isinstance(gap.wanted, Stored) and gap.wanted.table in present:
            statements.setdefault(("table", gap.wanted.table), "TRUNCATE")
    for (_, name_), verb in statements.items():
        progress.aside(statement := f"{verb} {'.'.join(map(quoted, name_))}")
        await store.define(statement)
    return bool(statements)


async def write(store: Writable, gaps: Comparison[Item], progress: Progress) -> None:
    lacking = [g.wanted for g in gaps.gaps(items.DEFINITIONS) if isinstance(g.wanted, Defined)]
    for each in sorted(lacking, key=lambda defined: defined.position):
        await store.define(each.described.statement)
        progress.advance()
    images = _images(gaps, await store.tables())
    for batch in batches(images, MAX_ROWS, lambda image: len(encode(image))):
        await store.settle(batch)
        progress.advance(len(batch))


def _images(gaps: Comparison[Item], tables: Mapping[Name, Table]) -> Iterator[Image]:
    for gap in gaps.gaps(items.ROWS):
        item = gap.wanted
        assert isinstance(item, Stored)
        if (table := tables.get(item.table)) is None:
            raise UserError(f"the table {item.table.table} was dropped meanwhile: run this again")
        if image := items.image_of(item, table, join_key(item.key)):
            yield image
