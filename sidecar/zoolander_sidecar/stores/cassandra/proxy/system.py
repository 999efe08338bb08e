"""Serves the system tables, DESCRIBE and LIST, and hides the duplicates and agents from them."""

import asyncio
import hashlib
from typing import Final

from zoolander_sidecar.contract.layout import ROOT_SHARD, Address
from zoolander_sidecar.protocols.cassandra.catalog import INTERNAL, SCHEMA_KEY, TRACES_KEY
from zoolander_sidecar.protocols.cassandra.commands import AGENT, Query, Reply
from zoolander_sidecar.protocols.cassandra.cql.excerpts import excerpt
from zoolander_sidecar.protocols.cassandra.cql.lexer import Shape
from zoolander_sidecar.protocols.cassandra.cql.selectors import selection_of
from zoolander_sidecar.protocols.cassandra.cql.statements import Name, Select, Statement
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, bound, cql, quoted, string_literal
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError
from zoolander_sidecar.protocols.cassandra.results import ROWS, Rows
from zoolander_sidecar.protocols.cassandra.wire import LONG, Opcode, Value, collection, number
from zoolander_sidecar.stores.cassandra.proxy import topology
from zoolander_sidecar.stores.cassandra.proxy.call import Call

_ALIKE: Final = frozenset({"system_schema", "system_virtual_schema", "system_auth"})
"""The system keyspaces that any duplicate can serve. `read_without_internal_rows` replaces the
tables' ids."""
_ESTIMATES: Final = frozenset(Name("system", f"{of}_estimates") for of in ("size", "table"))
_OF_INDEXES: Final = frozenset(Name("system", table) for table in ("IndexInfo", "built_views"))
_PEERS: Final = frozenset(Name("system", table) for table in ("peers", "peers_v2"))
_HIDDEN: Final = INTERNAL.encode()
_UNKNOWN: Final = INTERNAL[:-1] + "\x7f"
"""Replaces INTERNAL in clients' queries. It has the same length, and can name no keyspace."""


async def select(
    call: Call, statement: Statement, form: Select, values: tuple[Value, ...], called: Address
) -> Reply:
    name = form.name
    if name == Name("system", "local"):
        return await topology.local(call, statement, values, called)
    if name in _PEERS:
        return await topology.peers(call, statement, values, called)
    if name.keyspace == "system_traces":
        options, asked = call.options, Cql(statement.text, values)
        query = Query(None, call.role, None, asked, options.page_size, options.paging_state)
        return await call.cluster.read(
            ROOT_SHARD, TRACES_KEY, lambda _: query, strong=False, recent=True
        )
    if name in _ESTIMATES:
        return await _estimates(call, await _only_users(call, statement, form, values))
    if name.keyspace in _ALIKE or name in _OF_INDEXES:
        return await read_without_internal_rows(
            call, await _only_users(call, statement, form, values), None
        )
    error = f"{'.'.join(name)} tells of one duplicate, so Zoolander does not serve it"
    raise await call.refusal(statement.text, CqlError(Code.UNAUTHORIZED, error))


async def read_without_internal_rows(call: Call, statement: Cql, keyspace: str | None) -> Reply:
    """Runs a read on the root shard, and removes the rows that name the agent's keyspace or role.

    The result comes in one page, since some paging states name a duplicate's own schema.
    """
    reply = await call.cluster.ask_root_shard(Query(None, call.role, keyspace, statement))
    if not reply.checked().startswith(ROWS):
        return reply
    rows = reply.rows()
    shown = _visible(rows)
    if (names := [column.name for column in rows.columns]).count("id"):
        for row in shown if rows.columns[0].keyspace == "system_schema" else ():
            # Each duplicate draws its own id for a table.
            named = (cell for n, cell in zip(names, row, strict=True) if n.endswith("_name"))
            row[names.index("id")] = hashlib.blake2b(
                repr([*named]).encode(), digest_size=16
            ).digest()
    return Reply(Opcode.RESULT, Rows.of(rows.columns, shown).encode())


def _visible(rows: Rows) -> list[list[bytes | None]]:
    return [row for row in rows.cells() if not any(cell and _HIDDEN in cell for cell in row)]


async def _only_users(
    call: Call, statement: Statement, form: Select, values: tuple[Value, ...]
) -> Cql:
    """Restricts the statement so that `_visible` can recognise every row of the agent's."""
    tokens, end = statement.tokens, len(statement.tokens) - 1
    values = tuple(
        v.replace(_HIDDEN, _UNKNOWN.encode()) if isinstance(v, bytes) else v for v in values
    )
    changes = {
        (at, at + 1): Cql(string_literal(token.text.replace(INTERNAL, _UNKNOWN)))
        for at, token in enumerate(tokens)
        if token.shape is Shape.STRING and INTERNAL in token.text
    }
    if selection_of(statement).selectors or form.limit:
        table = f"{quoted(form.name.keyspace)}.{quoted(form.name.table)}"
        key = (await _ask(call, Cql(f"SELECT * FROM {table} LIMIT 1"))).columns[0].name
        if not any(key in relation.columns for relation in form.relations):
            found = await _ask(call, Cql(f"SELECT {quoted(key)} FROM {table}"))
            allowed = cql(f"{quoted(key)} IN", bound(collection({k for (k,) in _visible(found)})))
            at = len(form.selection.tokens) + len(("from", "keyspace", ".", "table"))
            if form.relations:
                changes[at, at + 1] = cql("WHERE", allowed, "AND")
            else:
                changes[at, at] = cql("WHERE", allowed)
    return excerpt(statement, values, 0, end, changes)


async def _ask(call: Call, statement: Cql) -> Rows:
    return (await call.cluster.ask_root_shard(Query(None, AGENT, None, statement))).rows()


async def _estimates(call: Call, statement: Cql) -> Reply:
    """Adds up the partitions' size estimates, since each store takes itself for the whole ring."""
    cluster, query = call.cluster, Query(None, call.role, None, statement)
    held = (route.commits.ownership.shards for route in cluster.router.routes.values())
    shards = [
        ROOT_SHARD,
        *(
            each[0]
            for each in held
            if each and cluster.router.owner(each[0]) is not cluster.router.root_route
        ),
    ]
    reads = (cluster.read(shard, SCHEMA_KEY, lambda _: query, strong=False) for shard in shards)
    pages = [reply.rows() for reply in await asyncio.gather(*reads)]
    names = [column.name for column in pages[0].columns]
    if "partitions_count" not in names:
        return Reply(Opcode.RESULT, Rows.of(pages[0].columns, _visible(pages[0])).encode())
    merged: dict[object, dict[str, bytes | None]] = {}
    for page in pages:
        for place, row in enumerate(dict(zip(names, each, strict=True)) for each in _visible(page)):
            named = tuple(cell for name, cell in row.items() if "partition" not in name)
            if (earlier := merged.setdefault((named, 0 if named else place), row)) is not row:
                earlier |= _added(earlier, row)
    rows = ([row[name] for name in names] for row in merged.values())
    return Reply(Opcode.RESULT, Rows.of(pages[0].columns, rows).encode())


def _added(*rows: dict[str, bytes | None]) -> dict[str, bytes | None]:
    counts = [number(row["partitions_count"]) for row in rows]
    sizes = [number(row.get("mean_partition_size")) for row in rows]
    mean = sum(map(int.__mul__, counts, sizes)) // max(1, sum(counts))
    return {"partitions_count": LONG.pack(sum(counts)), "mean_partition_size": LONG.pack(mean)}
