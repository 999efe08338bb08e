"""Recognises plain writes, which are planned once for each statement. No I/O.

A write is *plain* if it only puts values in single cells: an INSERT or UPDATE with no condition,
USING, TTL, null, collection or counter. It leaves no tombstone, so nothing but its row's marker is
recorded. Each cell keeps the value with the highest timestamp, so plain writes commute.
"""

from typing import Final, NamedTuple

from zoolander_sidecar.stores.cassandra.back.mutation import has_doubtful_word
from zoolander_sidecar.stores.cassandra.catalog import Catalog, Holds, Table
from zoolander_sidecar.stores.cassandra.commands import Part, Write
from zoolander_sidecar.stores.cassandra.cql import literals
from zoolander_sidecar.stores.cassandra.cql.parser import parse
from zoolander_sidecar.stores.cassandra.cql.statements import Change, Edit

MAX_PLANS: Final = 512
MAX_CHARACTERS: Final = 4096


class Marker(NamedTuple):
    table: Table
    key: bytes
    row: tuple[bytes, ...]


class _Plan(NamedTuple):
    table: Table
    clustering_at: tuple[int, ...] | None
    """Which of an INSERT's values name its row. None for an UPDATE."""


class PlainWrites:
    """For one version of the schema."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self._plans: dict[str, _Plan | None] = {}

    def includes(self, write: Write) -> bool:
        for part in write.parts:
            if None in part.statement.values or self._plan_of(part) is None:
                return False
        return True

    def markers(self, write: Write) -> list[Marker]:
        """Of a plain write. It need not be valid, and if it is not, these must not be recorded."""
        found = []
        for part in write.parts:
            plan = self._plan_of(part)
            assert plan is not None
            if plan.clustering_at is not None and part.keys:
                given = part.statement.values
                values = [given[at] for at in plan.clustering_at if at < len(given)]
                row = tuple([value for value in values if isinstance(value, bytes)])
                found.append(Marker(plan.table, part.keys[0], row))
        return found

    def _plan_of(self, part: Part) -> _Plan | None:
        text = part.statement.text
        if text not in self._plans:
            if len(text) > MAX_CHARACTERS:
                return None
            if len(self._plans) >= MAX_PLANS:
                self._plans.clear()
            form = parse(text).form
            assert isinstance(form, Change)
            self._plans[text] = _plan(form, self.catalog.tables[form.name])
        return self._plans[text]


def _plan(form: Change, table: Table) -> _Plan | None:
    if form.verb == "delete" or form.conditional or form.json or form.ttl or form.timestamp:
        return None
    if table.default_ttl or table.counts:
        return None
    for each in form.assignments:
        column = table.columns.get(each.column)
        if each.edit is not Edit.SET or each.value is None or has_doubtful_word(each.value):
            return None
        if column is not None and column.holds is not Holds.ONE:
            return None
    if form.verb == "update":
        return _Plan(table, None)
    terms, places = {each.column: each.value for each in form.assignments}, []
    for column in table.clustering:
        term = terms.get(column.name)
        if term is None or term.text != "?" or not literals.is_simple(column.type):
            return None
        places.append(term.markers.start)
    return _Plan(table, tuple(places))
