"""Presents the proxies as a cluster's nodes, in system.local, system.peers and topology events.

Every proxy serves every key, so the tokens only spread a driver's load.
"""

import hashlib
import ipaddress
import uuid
from collections.abc import Collection, Sequence
from typing import Final

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.protocols.cassandra import wire
from zoolander_sidecar.protocols.cassandra.catalog import BATCHES, INTERNAL
from zoolander_sidecar.protocols.cassandra.commands import AGENT, Query, Reply
from zoolander_sidecar.protocols.cassandra.cql.excerpts import excerpt
from zoolander_sidecar.protocols.cassandra.cql.selectors import column_references, selection_of
from zoolander_sidecar.protocols.cassandra.cql.statements import Relation, Select, Statement
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.errors import CqlError, invalid
from zoolander_sidecar.protocols.cassandra.results import ColumnSpec, Rows
from zoolander_sidecar.protocols.cassandra.types import type_name
from zoolander_sidecar.protocols.cassandra.wire import INT, LONG, Opcode, Value
from zoolander_sidecar.stores.cassandra.proxy import keys
from zoolander_sidecar.stores.cassandra.proxy.call import Call
from zoolander_sidecar.stores.cassandra.proxy.evaluating import (
    as_json,
    evaluate_all,
    json_rows,
    typed,
)
from zoolander_sidecar.stores.cassandra.proxy.scatter_gather import limit_of
from zoolander_sidecar.stores.cassandra.proxy.tracing import packed

TOKENS: Final = 16
_SHARED: Final = ("data_center", "rack", "release_version", "schema_version")

_Node = dict[str, bytes | None]


def as_called(client_address: Address, own: Address | None, called: Address) -> Address | None:
    """The address at which a client that reached this proxy at `called` can reach another proxy.

    `client_address` is the other proxy's, and `own` is this one's. Returns None if the result would
    be a hostname, which an `inet` cannot hold.
    """
    if own and client_address.host == own.host:
        return Address(called.host, client_address.port)
    try:
        ipaddress.ip_address(client_address.host)
    except ValueError:
        return None
    return client_address


def events(client_address: Address, *, joined: bool) -> dict[str, bytes]:
    """The events for a proxy that has joined or left, by the type for which a client registers."""
    host = packed(client_address)
    where = bytes([len(host)]) + host + INT.pack(client_address.port)
    changes = {"TOPOLOGY_CHANGE": "NEW_NODE", "STATUS_CHANGE": "UP"}
    changes = changes if joined else {"TOPOLOGY_CHANGE": "REMOVED_NODE"}
    return {kind: wire.string(kind) + wire.string(what) + where for kind, what in changes.items()}


async def local(
    call: Call, statement: Statement, values: tuple[Value, ...], called: Address
) -> Reply:
    form = statement.form
    assert isinstance(form, Select)
    first = next(i for i, token in enumerate(statement.tokens) if token.start >= form.name_at)
    end = len(statement.tokens) - 1
    mirrored = excerpt(statement, values, 0, end, {(first, first + 1): Cql(INTERNAL)})
    reply = await call.cluster.ask_root_shard(Query(None, AGENT, None, mirrored))
    if reply.failed:
        raise await call.refusal(statement.text, CqlError.of(reply.body))
    rows = reply.rows()
    columns = [column._replace(keyspace="system") for column in rows.columns]
    if not rows.count or form.aggregates:
        return Reply(Opcode.RESULT, Rows.of(columns, rows.cells()).encode())
    types, node = await _mirror(call)
    node |= _identity(call.cluster.router.client_address or called)
    node |= {name: packed(called) for name, each in types.items() if each == "inet"}
    node |= {name: INT.pack(called.port) for name in types if name.endswith("_port")}
    shown = await _select(call, statement, values, types, [node])
    return Reply(Opcode.RESULT, Rows.of(columns, shown).encode())


async def peers(
    call: Call, statement: Statement, values: tuple[Value, ...], called: Address
) -> Reply:
    form, cluster = statement.form, call.cluster
    assert isinstance(form, Select)
    reply = await cluster.ask_root_shard(Query(None, call.role, None, Cql(statement.text, values)))
    columns = reply.rows().columns
    whole = Query(None, AGENT, None, Cql(f"SELECT * FROM system.{form.name.table} LIMIT 1"))
    types = _types((await cluster.ask_root_shard(whole)).rows().columns)
    _, own = await _mirror(call)
    nodes = []
    for client_address in cluster.router.other_client_addresses:
        # The older table has no ports, so a driver would call the port that it was given.
        if (at := as_called(client_address, cluster.router.client_address, called)) and (
            "peer_port" in types or at.port == called.port
        ):
            node: _Node = dict.fromkeys(types) | {name: own[name] for name in _SHARED}
            node |= dict.fromkeys(("peer", "rpc_address", "native_address"), packed(at))
            node |= dict.fromkeys(("peer_port", "native_port"), INT.pack(at.port))
            nodes.append(node | _identity(client_address))
    for relation in form.relations:
        allowed = await _allowed(call, relation, values, types)
        nodes = [node for node in nodes if node[relation.columns[0]] in allowed]
    if form.only_counts:
        shown: Sequence[Sequence[bytes | None]] = [[LONG.pack(len(nodes))] * len(columns)]
    elif form.aggregates:
        raise invalid(f"Zoolander serves no aggregate but count from system.{form.name.table}")
    else:
        shown = await _select(call, statement, values, types, nodes[: limit_of(form, values)])
    return Reply(Opcode.RESULT, Rows.of(columns, shown).encode())


def _identity(client_address: Address) -> _Node:
    seed = hashlib.shake_128(str(client_address).encode()).digest(16 + LONG.size * TOKENS)
    tokens = sorted(b"%d" % token for (token,) in LONG.iter_unpack(seed[16:]))
    return {
        "host_id": uuid.UUID(bytes=seed[:16], version=4).bytes,
        "tokens": wire.collection(tokens),
    }


async def _mirror(call: Call) -> tuple[dict[str, str], _Node]:
    """The column types and the row of the agent's copy of system.local."""
    query = Query(None, AGENT, None, Cql(f"SELECT * FROM {INTERNAL}.local"))
    rows = (await call.cluster.ask_root_shard(query)).rows()
    types = _types(rows.columns)
    return types, dict(zip(types, rows.cells()[0], strict=True))


def _types(columns: Sequence[ColumnSpec]) -> dict[str, str]:
    return {column.name: type_name(column.type) for column in columns}


async def _allowed(
    call: Call, relation: Relation, values: tuple[Value, ...], types: dict[str, str]
) -> Collection[bytes | None]:
    if relation.of_token or relation.operator not in ("=", "in") or len(relation.columns) != 1:
        raise invalid("Zoolander restricts the peers only by = or IN on a column")
    kind, terms = types[relation.columns[0]], [term.bind(values) for term in relation.terms]
    if relation.operator == "in" and not relation.listed:
        return keys.bound_list(relation.columns[0], terms[0])
    return [await keys.evaluate(call, BATCHES, kind, term) for term in terms]


async def _select(
    call: Call,
    statement: Statement,
    values: tuple[Value, ...],
    types: dict[str, str],
    nodes: list[_Node],
) -> list[list[bytes | None]]:
    """What the statement's selectors give for each node."""
    selection, tokens = selection_of(statement), statement.tokens
    plain = [tokens[first].text for first, end in selection.selectors if end == first + 1]
    if not selection.json and len(plain) == len(selection.selectors) and set(plain) <= types.keys():
        return [[node[name] for name in plain or types] for node in nodes]
    rows = []
    for node in nodes:
        terms = [] if selection.selectors else [typed(types[name], node[name]) for name in types]
        for selector in selection.selectors:
            named = {at: tokens[at[0]].text for at in column_references(statement, selector, types)}
            known = {at: typed(types.get(n, "bigint"), node.get(n)) for at, n in named.items()}
            terms.append(excerpt(statement, values, *selector, known))
        rows.append(
            await evaluate_all(
                call, BATCHES, list(map(as_json, terms)) if selection.json else terms
            )
        )
    if not selection.json:
        return rows
    form = statement.form
    assert isinstance(form, Select)
    head = excerpt(statement, values, 0, len(form.selection.tokens), {(1, 2): Cql()})
    named_by = Cql(f"{head.text} FROM system.{form.name.table} LIMIT 1", head.values)
    columns = (await call.cluster.ask_root_shard(Query(None, AGENT, None, named_by))).rows().columns
    return json_rows(columns, rows).cells()
