"""Asks a store to compute what the proxy cannot: the values of terms, and the order of values."""

from collections.abc import Collection, Sequence
from typing import Final

import msgspec

from zoolander_sidecar.protocols.cassandra.catalog import Table
from zoolander_sidecar.protocols.cassandra.commands import AGENT, Query
from zoolander_sidecar.protocols.cassandra.cql import literals
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, bound, cql, joined
from zoolander_sidecar.protocols.cassandra.results import TEXT, ColumnSpec, Rows
from zoolander_sidecar.protocols.cassandra.wire import collection, elements, number
from zoolander_sidecar.stores.cassandra.proxy.call import Call

_BYTEWISE: Final = literals.TEXTS | {"blob"}


def typed(type_name: str, value: bytes | None) -> Cql:
    return cql(f"({type_name})", bound(value))


def as_json(term: Cql) -> Cql:
    return cql("toJson(", term, ")")


async def evaluate_all(call: Call, table: Table, terms: Sequence[Cql]) -> list[bytes | None]:
    """Evaluates the terms in a SELECT over no rows of `table`.

    The terms may name the user types of that table's keyspace.
    """
    statement = cql(
        "SELECT",
        joined(", ", ("count(*)", *terms)),
        f"FROM {table.text} WHERE",
        table.where_tokens(1, 0),
    )
    return (
        (await call.cluster.ask_root_shard(Query(None, AGENT, None, statement)))
        .rows()
        .cells()[0][1:]
    )


async def in_order(
    call: Call, table: Table, type_name: str, values: Collection[bytes]
) -> list[bytes]:
    """Sorts values of one CQL type in Cassandra's ascending order, without repeats."""
    if len(values) < 2 or type_name in _BYTEWISE or "duration" in type_name:
        return sorted(values)
    if type_name in literals.INTEGER_BYTES:
        return sorted(values, key=lambda value: (bool(value), number(value)))
    [found] = await evaluate_all(
        call, table, [typed(f"frozen<set<{type_name}>>", collection(values))]
    )
    return [value or b"" for value in elements(found)]


def json_rows(columns: Sequence[ColumnSpec], rows: Sequence[Sequence[bytes | None]]) -> Rows:
    """Builds the result of a SELECT JSON from rows that hold each selector's `toJson`."""
    names = [c.name if c.name == c.name.lower() else f'"{c.name}"' for c in columns]
    keys = [msgspec.json.encode(name) + b": " for name in names]
    documents = (
        b", ".join(key + (cell or b"null") for key, cell in zip(keys, row, strict=True))
        for row in rows
    )
    column = ColumnSpec(columns[0].keyspace, columns[0].table, "[json]", TEXT)
    return Rows.of([column], ([b"{%b}" % each] for each in documents))
