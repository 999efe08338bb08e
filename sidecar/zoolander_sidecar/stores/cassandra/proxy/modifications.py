"""Runs INSERT, UPDATE, DELETE and batches: finds their keys, and sends them to the keys' shards."""

import math
from collections.abc import Sequence
from typing import Final

from zoolander_sidecar.contract.layout import ROOT_SHARD
from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.protocols.cassandra import tokens
from zoolander_sidecar.protocols.cassandra.catalog import SYSTEM_KEYSPACES, Table
from zoolander_sidecar.protocols.cassandra.commands import REVISION, Part, Reply, Write
from zoolander_sidecar.protocols.cassandra.cql.statements import Change, Relation, Statement
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, cql, joined, size_of
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError, invalid
from zoolander_sidecar.protocols.cassandra.requests import BatchKind
from zoolander_sidecar.protocols.cassandra.wire import Value, number
from zoolander_sidecar.stores.cassandra.proxy import hostnames, keys, reject_now
from zoolander_sidecar.stores.cassandra.proxy.batching import (
    Planned,
    check_conditional,
    check_lists,
)
from zoolander_sidecar.stores.cassandra.proxy.call import Call, check_name
from zoolander_sidecar.stores.cassandra.proxy.limits import check_expanded
from zoolander_sidecar.stores.cassandra.proxy.multi_key_writes import write_across

_ROW_BYTES: Final = 64
_MAX_CHECKED: Final = 16
"""The max distinct statements of a refused batch to prepare, in search of Cassandra's own error."""


async def change(
    call: Call,
    statements: Sequence[tuple[Statement, tuple[Value, ...]]],
    batch: BatchKind | None,
    timestamp: int | None,
) -> Reply:
    """Runs one write or one batch. The statements must already be pinned."""
    reply: Reply | None
    try:
        reply = await _change(call, statements, batch, timestamp)
        if not (reply.failed and len(statements) > 1):
            return reply
        refusal = CqlError.of(reply.body)
    except CqlError as error:
        reply, refusal = None, error
    if len(statements) > 1 and refusal.code == Code.INVALID:
        # Cassandra prepares every statement of a batch before it looks at anything else.
        for text in list(dict.fromkeys([each.text for each, _ in statements]))[:_MAX_CHECKED]:
            await call.check(text)
    if reply is None:
        raise refusal
    return reply


async def _change(
    call: Call,
    statements: Sequence[tuple[Statement, tuple[Value, ...]]],
    batch: BatchKind | None,
    timestamp: int | None,
) -> Reply:
    planned, size = [], 0
    for statement, values in statements:
        planned.append(await _plan(call, statement, values))
        check_expanded(size := size + _expanded_size(planned[-1]))
    named = list(dict.fromkeys(key for each in planned for key in each.part.keys))
    if len(named) > keys.MAX_KEYS:
        raise invalid(f"A batch may name at most {keys.MAX_KEYS} partition keys")
    if any(each.form.conditional for each in planned):
        await check_conditional(call, planned, named)
    if len(planned) > 1:
        check_lists(planned)
    sharding = call.cluster.sharding
    shards = {key: tokens.shard_of(key, sharding) for key in named}
    for shard in list(dict.fromkeys(shards.values())) or [ROOT_SHARD]:
        call.count(shard, Kind.WRITE)
    parts = tuple([each.part for each in planned])
    whole = Write(
        call.catalog.version, call.role, parts, batch, timestamp, call.options.now, REVISION
    )
    if sharding is None or len(named) <= 1:
        return await call.cluster.write(next(iter(shards.values()), ROOT_SHARD), whole)
    by_key: dict[bytes, list[Part]] = {key: [] for key in named}
    for each in planned:
        for key in each.part.keys:
            by_key[key].append(_for_key(each, key))
    return await write_across(call, whole, by_key)


async def _plan(call: Call, statement: Statement, values: tuple[Value, ...]) -> Planned:
    form = statement.form
    if not isinstance(form, Change):
        raise invalid("Invalid statement in batch: only UPDATE, INSERT and DELETE are allowed")
    check_name(form.name.keyspace)
    if form.name.keyspace in SYSTEM_KEYSPACES:
        raise CqlError(Code.UNAUTHORIZED, f"{form.name.keyspace} keyspace is not user-modifiable.")
    try:
        if (table := call.catalog.tables.get(form.name)) is None:
            raise invalid(f"table {form.name.table} does not exist")
        if statement.is_volatile or form.json:
            await reject_now.check(call, table, statement, values)
        if table.may_hold_inet:
            await hostnames.check(call, table, statement, values)
        terms = key_terms(table, form, values)
        if missing := [name for name in table.key_names if name not in terms]:
            raise invalid(f"Some partition key parts are missing: {', '.join(missing)}")
        found = await keys.resolve(call, table, terms)
        return Planned(form, table, Part(Cql(statement.text, values), tuple(found)))
    except CqlError as error:
        refusal = error
    raise await call.refusal(statement.text, refusal)


def _expanded_size(planned: Planned) -> int:
    """The statement's rough bytes, with its text repeated per key and its values per row."""
    form, part, values = planned.form, planned.part, planned.part.statement.values
    if not any(relation.operator == "in" for relation in form.relations):
        return size_of(part.statement)
    rest = [r for r in form.relations if not keys.is_on_key(planned.table, r)]
    rows = math.prod(_choices(relation, values) for relation in rest if relation.operator == "in")
    if form.before_where is None or max(len(part.keys), rows) <= 1:
        return size_of(part.statement)
    each_row = _ROW_BYTES + size_of(form.before_where.bind(values))
    each_key = rows * each_row + size_of(*(relation.whole.bind(values) for relation in rest))
    return max(size_of(part.statement), sum(len(key) + each_key for key in part.keys))


def _choices(relation: Relation, values: tuple[Value, ...]) -> int:
    if relation.listed:
        return max(1, len(relation.terms))
    lists = relation.terms[0].bind(values).values
    return max([1, *(number(each[:4]) for each in lists if isinstance(each, bytes))])


def key_terms(table: Table, form: Change, values: tuple[Value, ...]) -> keys.Terms:
    if form.verb == "insert":
        given = keys.inserted(form, values)
        named = [name for name in table.key_names if form.json or name in given]
        return {name: [given.get(name, Cql("null"))] for name in named}
    return keys.restrictions(table, form.relations, values)


def _for_key(planned: Planned, key: bytes) -> Part:
    """The statement, restricted to one of its partition keys."""
    form, table, (_, values) = planned.form, planned.table, planned.part.statement
    if len(planned.part.keys) == 1:
        return planned.part
    assert form.before_where
    rest = (r.whole.bind(values) for r in form.relations if not keys.is_on_key(table, r))
    where = joined(" AND ", (table.where_key(key), *rest))
    return Part(cql(form.before_where.bind(values), "WHERE", where), (key,))
