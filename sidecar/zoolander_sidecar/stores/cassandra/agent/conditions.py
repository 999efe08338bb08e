"""Applies lightweight transactions at the ticket's time, and not at a time that Paxos chooses.

Cassandra would write one at the time of its ballot, which differs from duplicate to duplicate. But
the agent is the only writer, so it can test the conditions first, and then write unconditionally.
If they do not hold, the original statement is run, to get Cassandra's own `[applied] = false`
reply.
"""

from typing import Any

from msgspec.structs import replace

from zoolander_sidecar.protocols.cassandra.catalog import Table, names
from zoolander_sidecar.protocols.cassandra.client.store import Store
from zoolander_sidecar.protocols.cassandra.commands import AGENT, Part, Reply, Write
from zoolander_sidecar.protocols.cassandra.cql.excerpts import excerpt
from zoolander_sidecar.protocols.cassandra.cql.parser import parse
from zoolander_sidecar.protocols.cassandra.cql.statements import Change, Existence, Name
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, bound, cql, joined, quoted
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError
from zoolander_sidecar.protocols.cassandra.results import BOOLEAN, ColumnSpec, Rows
from zoolander_sidecar.protocols.cassandra.wire import LONG, UNSET, Opcode, number
from zoolander_sidecar.protocols.errors import BrokenStoreError
from zoolander_sidecar.stores.cassandra.agent.mutation import Mutation


async def decide(store: Store, write: Write, mutations: list[Mutation]) -> Write | Reply:
    """Tests the write's conditions, and changes nothing.

    Returns the write without its conditions if they hold, and otherwise the client's reply.
    """
    try:
        for mutation in mutations:
            if mutation.form.conditional and not await _condition_is_met(store, write, mutation):
                return await _fail(store, write)
    except CqlError as error:
        return Reply.of(error)
    parts = (Part(_unconditional(write, each), each.keys) for each in mutations)
    return replace(write, parts=tuple(parts))


def applied(table: Name, warnings: bytes) -> Reply:
    """The `[applied] = true` reply of a conditional write."""
    rows = Rows.of([ColumnSpec(*table, "[applied]", BOOLEAN)], [[b"\1"]])
    return Reply(Opcode.RESULT, rows.encode(), warnings=warnings)


async def execute(store: Store, write: Write) -> Reply:
    options: dict[str, Any] = {"timestamp": write.timestamp, "now": write.now}
    statements = [part.statement for part in write.parts]
    if write.batch is None:
        return await store.attempt(statements[0], write.role, **options)
    return await store.attempt_batch(write.batch, statements, write.role, **options)


def _unconditional(write: Write, mutation: Mutation) -> Cql:
    """A statement that does what Cassandra does once the conditions hold."""
    form, table, values = mutation.form, mutation.table, mutation.values
    statement = cql(*(span.bind(values) for span in form.unconditional))
    if write.revision < 2:
        return statement
    assert write.timestamp is not None

    def is_static(name: str) -> bool:
        return name in table.columns and table.columns[name].static

    only_static = form.assignments and all(is_static(each.column) for each in form.assignments)
    if (
        form.before_where
        and only_static
        and not all(is_static(c.columns[0]) for c in form.conditions)
    ):
        # Only the conditions needed the clustering columns, so the WHERE drops them.
        return cql(form.before_where.bind(values), "WHERE", table.where_key(mutation.keys[0]))
    # Paxos restamps a whole batch, and dates the deletion of a key or a range one tick earlier.
    is_earlier = mutation.deletes_rows and not (table.clustering and mutation.names_rows)
    timestamp = bound(LONG.pack(write.timestamp - is_earlier))
    if form.timestamp:
        parsed = parse(statement.text)
        assert isinstance(parsed.form, Change)
        assert parsed.form.timestamp
        at = parsed.tokens.index(parsed.form.timestamp.tokens[0])
        return excerpt(
            parsed, statement.values, 0, len(parsed.tokens) - 1, {(at, at + 1): timestamp}
        )
    if is_earlier and form.before_where:
        where = joined(" AND ", (relation.whole.bind(values) for relation in form.relations))
        return cql(form.before_where.bind(values), "USING TIMESTAMP", timestamp, "WHERE", where)
    return statement


async def _fail(store: Store, write: Write) -> Reply:
    """Runs a write whose conditions do not hold, to get Cassandra's own reply."""
    reply = await execute(store, write)
    if not reply.failed and number(reply.rows().cells()[0][0]):
        raise BrokenStoreError("it applied a conditional write that it had just refused")
    return reply


async def _check_may_read(store: Store, role: str, table: Table) -> None:
    if role != AGENT:
        # Cassandra checks permissions first, and then refuses the null limit without reading.
        reply = await store.attempt(cql(f"SELECT * FROM {table.text} LIMIT", bound(None)), role)
        if reply.failed and CqlError.of(reply.body).code == Code.UNAUTHORIZED:
            reply.checked()


async def _condition_is_met(store: Store, write: Write, mutation: Mutation) -> bool:
    """Whether the mutation's IF clause holds. The probe that it sends changes no cell."""
    table, form = mutation.table, mutation.form
    whole_key = table.where_key(mutation.keys[0])
    row = joined(" AND ", (whole_key, mutation.where))
    if form.existence:
        static = [column for column in table.others if column.static and not mutation.names_rows]
        probe = cql(f"SELECT {names(static or table.key)} FROM {table.text} WHERE", row, "LIMIT 1")
        await _check_may_read(store, write.role, table)
        found = await store.select(probe, now=write.now)  # As the agent, who sees unmasked data.
        exists = any(cell is not None for cells in found for cell in cells)
        return exists == (form.existence is Existence.REQUIRED)
    tested = [table.columns.get(condition.columns[0]) for condition in form.conditions]
    if None in tested:
        return False  # It is not valid, and the store will say why.
    column = min(filter(None, tested), key=lambda column: column.static)
    probe = cql(
        f"UPDATE {table.text} SET {quoted(column.name)} =",
        bound(UNSET),
        "WHERE",
        whole_key if column.static else row,
        "IF",
        joined(" AND ", (condition.whole.bind(mutation.values) for condition in form.conditions)),
    )
    reply = await store.attempt(probe, write.role, now=write.now)
    return bool(number(reply.rows().cells()[0][0]))
