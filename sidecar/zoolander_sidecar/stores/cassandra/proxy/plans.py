"""Plans a prepared statement once for each version of the schema. It does no I/O.

A statement has a *plan* if its partition key is wholly bound, and nothing else about it depends on
its values or on the time. An execution then becomes the same command that the general path would
make, with no parsing. Whatever has no plan, or might be refused, is left to the general path.
"""

from collections.abc import Sequence
from typing import Final

from zoolander_sidecar.protocols.cassandra import tokens
from zoolander_sidecar.protocols.cassandra.catalog import Catalog, CellLayout, Table
from zoolander_sidecar.protocols.cassandra.commands import REVISION, Part, Query, Write
from zoolander_sidecar.protocols.cassandra.cql import literals
from zoolander_sidecar.protocols.cassandra.cql.parser import parse
from zoolander_sidecar.protocols.cassandra.cql.pinning import Pinner
from zoolander_sidecar.protocols.cassandra.cql.statements import Change, Edit, Select, Statement
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, size_of
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.requests import BatchKind, Options
from zoolander_sidecar.protocols.cassandra.wire import INT, Value, number
from zoolander_sidecar.stores.cassandra.proxy import hostnames, keys, modifications
from zoolander_sidecar.stores.cassandra.proxy.limits import MAX_BATCH_TOKENS, MAX_EXPANDED_BYTES
from zoolander_sidecar.stores.cassandra.proxy.prepared import Prepared

MAX_PLANS: Final = 1024
MAX_CHARACTERS: Final = 4096


class Plan:
    """A pinned statement, with the positions of its partition key among the bound values."""

    def __init__(self, text: str, schema: int, table: Table, key_at: list[int]) -> None:
        statement = parse(text)
        self.text, self.schema, self.table = text, schema, table
        self.is_read = isinstance(statement.form, Select)
        self.tokens = len(statement.tokens)
        self._markers = statement.markers
        self._key_at = key_at

    def key(self, values: tuple[Value, ...]) -> bytes:
        """The partition key. Empty if the number of values is wrong, or they make no valid key."""
        if len(values) != self._markers:
            return b""
        parts: list[bytes] = []
        for at in self._key_at:
            part = values[at]
            if not isinstance(part, bytes) or len(part) > tokens.MAX_KEY_BYTES:
                return b""
            parts.append(part)
        return tokens.join_key(parts)

    def query(self, role: str, options: Options, now: int) -> Query:
        statement, size = Cql(self.text, options.values), options.page_size
        return Query(self.schema, role, None, statement, size, options.paging_state, now)


class Plans:
    """Caches each prepared statement's plan, or that it has none, for the current catalog."""

    def __init__(self, pinner: Pinner) -> None:
        self._pinner = pinner
        self._catalog: Catalog | None = None
        self._plans: dict[Prepared, Plan | None] = {}

    def get(self, prepared: Prepared, catalog: Catalog) -> Plan | None:
        if prepared.schema != catalog.version:
            return None  # The general path must first confirm it for this schema.
        if catalog is not self._catalog or len(self._plans) > MAX_PLANS:
            self._catalog, self._plans = catalog, {}
        if plan := self._plans.get(prepared):
            return plan
        if prepared not in self._plans and len(prepared.text) <= MAX_CHARACTERS:
            try:
                plan = self._plan(prepared, catalog)
            except CqlError:
                plan = None
            self._plans[prepared] = plan
        return plan

    def _plan(self, prepared: Prepared, catalog: Catalog) -> Plan | None:
        statement = parse(prepared.text)
        if statement.is_volatile or not isinstance(statement.form, Change | Select):
            return None
        statement = self._pinner.pin(statement, prepared.keyspace)
        form = statement.form
        assert isinstance(form, Change | Select)
        if (table := catalog.tables.get(form.name)) is None or table.is_own:
            return None
        listed = [relation for relation in form.relations if relation.operator == "in"]
        # Each marker is given its own position, to see which of them end up in the key.
        positions = tuple([INT.pack(at) for at in range(statement.markers)])
        if isinstance(form, Select):
            if any(keys.is_on_key(table, relation) for relation in listed):
                return None
            terms = keys.restrictions(table, form.relations, positions)
        elif listed or form.json or form.conditional or _needs_checks(table, statement):
            return None
        else:
            terms = modifications.key_terms(table, form, positions)
        key_at = []
        for column in table.key:
            given = terms.get(column.name, ())
            found = literals.evaluate(given[0], column.type) if len(given) == 1 else None
            if found is None or given[0].values != (found,):
                return None
            key_at.append(number(found))
        return Plan(statement.text, catalog.version, table, key_at)


def _needs_checks(table: Table, statement: Statement) -> bool:
    form = statement.form
    assert isinstance(form, Change)
    edited = [table.columns.get(a.column) for a in form.assignments if a.edit is Edit.SET_PART]
    indexes_list = any(column and column.cell_layout is CellLayout.LIST for column in edited)
    return indexes_list or hostnames.may_name_host(table, statement)


def write_of(
    executions: Sequence[tuple[Plan, tuple[Value, ...]]],
    kind: BatchKind | None,
    role: str,
    options: Options,
) -> Write | None:
    """The Write for these executions, or None if the general path must run or refuse them."""
    parts: list[Part] = []
    size = count = 0
    for plan, values in executions:
        if plan.is_read or not (key := plan.key(values)):
            return None
        parts.append(Part(statement := Cql(plan.text, values), (key,)))
        count += plan.tokens
        size += size_of(statement)
    if not 0 < len(parts) <= keys.MAX_KEYS or size > MAX_EXPANDED_BYTES or count > MAX_BATCH_TOKENS:
        return None
    schema = executions[0][0].schema
    return Write(schema, role, tuple(parts), kind, options.timestamp, options.now, REVISION)
