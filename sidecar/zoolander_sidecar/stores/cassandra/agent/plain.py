"""Recognises plain writes. It caches its analysis of each statement's text, and does no I/O.

A write is *plain* if it only puts values in single cells: an INSERT or UPDATE with no condition,
USING, TTL, null, collection or counter. It leaves no tombstone, so nothing but its row's marker is
recorded. Each cell keeps the value with the highest timestamp, so plain writes commute, and one
that is applied twice changes nothing.
"""

from typing import Final

from zoolander_sidecar.protocols.cassandra.catalog import Catalog, CellLayout, Table
from zoolander_sidecar.protocols.cassandra.commands import Write
from zoolander_sidecar.protocols.cassandra.cql import literals
from zoolander_sidecar.protocols.cassandra.cql.parser import parse
from zoolander_sidecar.protocols.cassandra.cql.statements import Change, Edit, Statement
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.wire import LONG
from zoolander_sidecar.stores.cassandra.agent.mutation import has_doubtful_word

MAX_PLANS: Final = 512
MAX_CHARACTERS: Final = 4096


class Target:
    """One partition key of one table, and the rows that a plain write inserts there."""

    def __init__(self, table: Table, key: bytes) -> None:
        self.table, self.key = table, key
        self.rows: list[tuple[bytes, ...]] = []


class _Plan:
    """What is cached about a plain statement's text."""

    def __init__(self, table: Table, clustering_at: list[int] | None, stamped: str) -> None:
        self.table = table
        self.clustering_at = clustering_at
        """The indexes of an INSERT's clustering values among its values. None for an UPDATE."""
        self.stamped = stamped
        """The text with `USING TIMESTAMP ?`, bound last in an INSERT and first in an UPDATE."""


class PlainWrites:
    """Caches the plans of plain statements for one version of the schema."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self._plans: dict[str, _Plan | None] = {}

    def targets(self, write: Write) -> list[Target] | None:
        """The keys and rows that the write touches, or None if it is not plain.

        The write need not be valid: if the store refuses it, no markers are recorded.
        """
        if write.schema != self.catalog.version or write.once:
            return None
        found: dict[tuple[str, bytes], Target] = {}
        for part in write.parts:
            text, values = part.statement
            if None in values or (plan := self._plan_of(text)) is None:
                return None
            for key in part.keys:
                if (target := found.get(place := (plan.table.text, key))) is None:
                    target = found[place] = Target(plan.table, key)
                if plan.clustering_at is not None:
                    given = [values[at] for at in plan.clustering_at if at < len(values)]
                    target.rows.append(tuple([each for each in given if isinstance(each, bytes)]))
        return list(found.values())

    def stamped(self, write: Write) -> list[Cql]:
        """A plain write's statements, each with the write's timestamp in a USING clause."""
        assert write.timestamp is not None
        statements, at = [], LONG.pack(write.timestamp)
        for part in write.parts:
            text, values = part.statement
            plan = self._plan_of(text)
            assert plan is not None
            in_order = (at, *values) if plan.clustering_at is None else (*values, at)
            statements.append(Cql(plan.stamped, in_order))
        return statements

    def _plan_of(self, text: str) -> _Plan | None:
        if text not in self._plans:
            if len(text) > MAX_CHARACTERS:
                return None
            if len(self._plans) >= MAX_PLANS:
                self._plans.clear()
            self._plans[text] = _plan(parse(text), self.catalog)
        return self._plans[text]


def _plan(statement: Statement, catalog: Catalog) -> _Plan | None:
    form, text = statement.form, statement.text
    assert isinstance(form, Change)
    table = catalog.tables[form.name]
    if form.verb == "delete" or form.conditional or form.json or form.ttl or form.timestamp:
        return None
    if table.default_ttl or table.is_counter:
        return None
    for each in form.assignments:
        column = table.columns.get(each.column)
        if each.edit is not Edit.SET or each.value is None or has_doubtful_word(each.value):
            return None
        if column is not None and column.cell_layout is not CellLayout.ONE:
            return None
    if form.verb == "update":
        at = next(token.start for token in statement.tokens if token.key == "set")
        return _Plan(table, None, f"{text[:at]} USING TIMESTAMP ? {text[at:]}")
    terms, places = {each.column: each.value for each in form.assignments}, []
    for column in table.clustering:
        term = terms.get(column.name)
        if term is None or term.text != "?" or not literals.is_simple(column.type):
            return None
        places.append(term.markers.start)
    return _Plan(table, places, f"{form.unconditional[0].text} USING TIMESTAMP ?")
