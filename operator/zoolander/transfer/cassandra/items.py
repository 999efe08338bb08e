"""The items of a transfer, which are rows and definitions, and the rules for comparing two.

Backups hold these, so a field is only ever added at the end, with a default.
"""

import time
from collections.abc import Collection, Iterable
from typing import Final

from msgspec import Struct

from zoolander.transfer.sides import Verdict
from zoolander.transfer.spool import Spool
from zoolander_sidecar.protocols.cassandra.catalog import Table, equal
from zoolander_sidecar.protocols.cassandra.client.images import is_within
from zoolander_sidecar.protocols.cassandra.client.shadow import identity
from zoolander_sidecar.protocols.cassandra.cql.statements import Name
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, quoted
from zoolander_sidecar.protocols.cassandra.records import Cell, Image, Row, Selection
from zoolander_sidecar.protocols.cassandra.tokens import split_key
from zoolander_sidecar.protocols.cassandra.transfer import (
    HAS_PERMISSIONS,
    HAS_ROLES,
    LOGIN,
    MEMBERSHIP,
    PERMISSION,
    ROLE,
    Described,
)
from zoolander_sidecar.protocols.cassandra.wire import short_bytes, string

DEFINITIONS: Final = b"d"
ROWS: Final = b"r"
"""DEFINITIONS and ROWS are the prefixes of the items' keys in a spool."""
CARRIED: Final = ("keyspace", "type", "table", "index")
"""The kinds of DESCRIBE row that a transfer copies."""
NEEDS: Final = {
    ROLE: HAS_ROLES,
    LOGIN: HAS_ROLES,
    MEMBERSHIP: HAS_ROLES,
    PERMISSION: HAS_PERMISSIONS,
}
"""Maps each kind of statement about roles to the feature that a store needs to accept it."""

_SHOWN_BYTES: Final = 40


class Defined(Struct, frozen=True, array_like=True, tag=0):
    """One statement of the schema, or about roles."""

    described: Described
    position: int
    """Its index in an order in which the definitions can be created."""


class Stored(Struct, frozen=True, array_like=True, tag=1):
    """A row, or the static columns of a partition key."""

    table: Name
    key: tuple[bytes, ...]
    static: bool
    row: Row
    read_at: int
    """The Unix second at which it was read, from which its TTLs count."""
    is_counter: bool
    """Whether its table is a counter table."""


Item = Defined | Stored


def now() -> int:
    return int(time.time())


def key_prefix(table: Name, key: bytes, *, static: bool) -> bytes:
    named = string(table.keyspace) + string(table.table)
    return ROWS + named + short_bytes(key) + (b"s" if static else b"r")


def row_key(table: Table, key: bytes, clustering: tuple[bytes, ...], *, static: bool) -> bytes:
    return key_prefix(table.name, key, static=static) + identity(table, clustering)


def stored(table: Table, key: bytes, row: Row, read_at: int, *, static: bool) -> Stored:
    return Stored(
        table.name, split_key(key, len(table.key)), static, row, read_at, table.is_counter
    )


def put_definitions(spool: Spool[Item], described: Iterable[Described]) -> list[str]:
    """Adds the definitions to the spool, and returns a note on each one that is left out."""
    notes = []
    for position, each in enumerate(described):
        if each.kind in CARRIED or each.kind in NEEDS:
            spool.put(DEFINITIONS + b"".join(map(string, each[:3])), Defined(each, position))
        elif each.kind not in NEEDS.values():
            kind = each.kind.replace("_", " ")
            notes.append(f"The {kind} {each.keyspace}.{each.name} was left out.")
    return notes


def alive(item: Stored, at: int) -> Row | None:
    """The row's unexpired cells at second `at`, if any, with their TTLs counted from then."""

    def left(cells: Iterable[Cell]) -> list[Cell]:
        aged = at - item.read_at
        lasting = (cell for cell in cells if not cell.ttl or cell.ttl > aged)
        return [cell._replace(ttl=cell.ttl and cell.ttl - aged) for cell in lasting]

    row = item.row
    cells = {name: kept for name, each in row.cells.items() if (kept := left(each))}
    marker = next(iter(left([row.marker] if row.marker else [])), None)
    return Row(row.clustering, cells, marker) if cells or marker else None


def image_of(item: Stored, table: Table, key: bytes) -> Image | None:
    if (row := alive(item, at := now())) is None:
        return None
    where = Cql() if item.static else equal(table.clustering, row.clustering)
    return Image(Selection(table.name, key, where, item.static), table.created_version, at, [row])


def judge(wanted: Item, found: Item | None, has: Collection[str] = ()) -> Verdict:
    """Compares the source's item with what the target has under the same key.

    `has` says which of the features in NEEDS the target has. A definition that needs another counts
    as SAME, so that it is not sent.
    """
    if isinstance(wanted, Defined):
        if wanted.described.kind in NEEDS and NEEDS[wanted.described.kind] not in has:
            return Verdict.SAME
        if not isinstance(found, Defined):
            return Verdict.MISSING
        if _shape(wanted.described) == _shape(found.described):
            return Verdict.SAME
        # Replacing a type would mean dropping every table that uses it.
        return Verdict.IN_THE_WAY if wanted.described.kind == "type" else Verdict.DIFFERENT
    if (row := alive(wanted, at := now())) is None:
        return Verdict.SAME
    if not isinstance(found, Stored) or (own := alive(found, at)) is None:
        return Verdict.MISSING
    # Markers are not compared, since a plain store does not show them.
    if not is_within(own, row, is_counter=wanted.is_counter):
        return Verdict.DIFFERENT
    if not is_within(row, own, is_counter=wanted.is_counter):
        return Verdict.UNFINISHED
    return Verdict.SAME if wanted.is_counter or own.cells == row.cells else Verdict.DIFFERENT


def name_of(item: Item) -> str:
    if isinstance(item, Defined):
        keyspace, kind, name, _ = item.described
        if kind in NEEDS:
            return f"the {kind} {name!r}"
        return f"{kind} {quoted(keyspace)}" + ("" if kind == "keyspace" else f".{quoted(name)}")
    key = ", ".join(map(_shown, (*item.key, *item.row.clustering)))
    what = "the static columns" if item.static else "the row"
    return f"{what} ({key}) of {quoted(item.table.keyspace)}.{quoted(item.table.table)}"


def _shape(described: Described) -> str:
    """The part of a definition that is compared.

    It omits a keyspace's replication and a table's options, which the target may choose.
    """
    if described.kind == "keyspace":
        return ""
    columns, _, options = described.statement.partition("\n) WITH ")
    order = options.partition("\n")[0] if options.startswith("CLUSTERING ORDER") else ""
    return columns + order


def _shown(part: bytes) -> str:
    start, more = part[:_SHOWN_BYTES], "…" * (len(part) > _SHOWN_BYTES)
    text = start.decode(errors="replace")
    return (
        repr(text) if text.isprintable() and "\ufffd" not in text else f"0x{start.hex()}"
    ) + more
