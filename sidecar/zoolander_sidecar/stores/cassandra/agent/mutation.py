"""Works out which cells one INSERT, UPDATE or DELETE touches, and its Residues. It does no I/O."""

from collections.abc import Iterator
from typing import Final, NamedTuple

from zoolander_sidecar.protocols.cassandra.catalog import Catalog, CellLayout, Column
from zoolander_sidecar.protocols.cassandra.commands import Part
from zoolander_sidecar.protocols.cassandra.cql import literals
from zoolander_sidecar.protocols.cassandra.cql.lexer import tokenize
from zoolander_sidecar.protocols.cassandra.cql.parser import parse
from zoolander_sidecar.protocols.cassandra.cql.statements import Change, Edit, Span
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, cql, joined, quoted
from zoolander_sidecar.protocols.cassandra.records import (
    Residue,
    ResiduePart,
    Selection,
    StoredResidue,
)
from zoolander_sidecar.protocols.cassandra.wire import UNSET, collection, number

_NULL: Final = Cql("null")
_NO_ELEMENTS: Final = collection(())
_DOUBTFUL: Final = frozenset({"null", "fromjson", "from_json"})


class _Edit(NamedTuple):
    """One assignment, with its column looked up and its values bound."""

    column: Column
    edit: Edit
    target: Cql
    whole: Cql
    may_be_null: bool


class Mutation:
    """The analysis of one statement against the catalog.

    The statement need not be valid. If it is not, the analysis is harmless and is not used.
    """

    def __init__(self, part: Part, catalog: Catalog) -> None:
        form = parse(part.statement.text).form
        assert isinstance(form, Change)
        self.form, self.keys, self.values = form, part.keys, part.statement.values
        self.table = table = catalog.tables[form.name]
        self.deletes_rows = form.verb == "delete" and not form.assignments
        self.clustering: list[Cql] | None = None
        """The term for each clustering column if the statement names just one row, else None."""
        terms = self._read_insert() if form.verb == "insert" else self._read_relations()
        if all(column.name in terms for column in table.clustering):
            self.clustering = [terms[column.name] for column in table.clustering]

    @property
    def marks(self) -> bool:
        """Whether the statement writes a row marker."""
        return self.form.verb == "insert" and self.clustering is not None

    @property
    def is_empty(self) -> bool:
        """Whether an IN lists nothing, so that the statement touches no row."""
        return any(
            not r.terms if r.listed else r.terms[0].bind(self.values).values == (_NO_ELEMENTS,)
            for r in self.form.relations
            if r.operator == "in"
        )

    def known_row(self) -> tuple[bytes, ...] | None:
        """The row's clustering values, if they can be computed without asking the store."""
        if self.clustering is None:
            return None
        parts = [
            literals.evaluate(literals.without_json(term, column.type), column.type)
            for column, term in zip(self.table.clustering, self.clustering, strict=True)
        ]
        return None if None in parts else tuple(part or b"" for part in parts)

    def selections(self, *kinds: CellLayout) -> Iterator[tuple[Selection, tuple[str, ...]]]:
        """Yields each selection in which the statement changes columns, with their names.

        If `kinds` are given, only columns of those layouts count.
        """
        for static in (False, True):
            columns = tuple(
                edit.column.name
                for edit in self._edits
                if edit.column.static == static and (not kinds or edit.column.cell_layout in kinds)
            )
            if static and columns:
                yield from (
                    (Selection(self.table.name, k, static=True), columns) for k in self.keys
                )
            elif not static and self.names_rows and (columns or (self.marks and not kinds)):
                yield from ((Selection(self.table.name, k, self.where), columns) for k in self.keys)

    def timestamp(self, default: int) -> int:
        return self._attribute(self.form.timestamp, default)

    @property
    def ttl(self) -> int:
        if self.form.verb == "delete":
            return 0
        return self._attribute(self.form.ttl, self.table.default_ttl)

    def residues(
        self, timestamp: int, now: int, *, for_good: bool = False
    ) -> Iterator[StoredResidue]:
        """Yields, for each key, the residues of tombstones and of cells that will expire."""
        table, ttl = self.table, self.ttl
        at_once, on_expiry = [], []
        for column, edit, target, whole, may_be_null in self._edits:
            verbatim = ResiduePart(whole, deleted=False, static=column.static)
            nulled = ResiduePart(cql(target, "= null"), deleted=False, static=column.static)
            if column.cell_layout is CellLayout.LIST and edit is not Edit.SET:
                continue  # No later write can have the same cell, so there is nothing to hide.
            if self.form.verb == "delete":
                at_once.append(ResiduePart(target, deleted=True, static=column.static))
            elif column.cell_layout is CellLayout.COUNTER:
                continue
            elif edit is Edit.SET and column.cell_layout is not CellLayout.ONE:
                at_once.append(nulled)
                on_expiry += [] if column.cell_layout is CellLayout.LIST else [verbatim]
            elif edit in (Edit.ADD, Edit.REMOVE):
                (on_expiry if edit is Edit.ADD else at_once).append(verbatim)
            else:
                at_once += [verbatim] if may_be_null else []
                on_expiry.append(nulled)
        residues = []
        if at_once or self.deletes_rows:
            residues.append(Residue(self.where, now, ttl, tuple(at_once), self.deletes_rows))
        if ttl:  # Even with no parts, the residue shows a copy which rows have expiring cells.
            inserted = tuple(self.clustering or ()) if self.marks else None
            residues.append(
                Residue(self.where, now, ttl, tuple(on_expiry), False, inserted, now + ttl)
            )
        for residue in residues:
            until = 0 if for_good else (residue.due or now) + table.grace_seconds
            for key in self.keys:
                yield StoredResidue(
                    table.name, table.created_version, key, residue, timestamp, until
                )

    def _read_insert(self) -> dict[str, Cql]:
        form, table = self.form, self.table
        terms = {a.column: a.value.bind(self.values) for a in form.assignments if a.value}
        doubtful = {a.column for a in form.assignments if a.value and self._may_be_null(a.value)}
        if form.json:
            omitted = dict.fromkeys(table.columns if form.omitted_are_null else (), _NULL)
            terms = omitted | literals.json_fields(form.json.bind(self.values))
            doubtful = {name for name, term in terms.items() if term == _NULL}
        self._edits = [
            _Edit(
                column, Edit.SET, Cql(quoted(name)), cql(quoted(name), "=", term), name in doubtful
            )
            for name, term in terms.items()
            if (column := table.columns.get(name)) and not _is_unset(term)
        ]
        given = [c.name for c in table.clustering if terms.get(c.name, _NULL) != _NULL]
        self.where = joined(" AND ", (cql(quoted(name), "=", terms[name]) for name in given))
        self.names_rows = len(given) == len(table.clustering)
        return {name: terms[name] for name in given}

    def _read_relations(self) -> dict[str, Cql]:
        form, table, values = self.form, self.table, self.values
        self._edits = [
            _Edit(
                column,
                each.edit,
                each.target.bind(values),
                each.whole.bind(values) if each.whole else Cql(),
                bool(each.value and self._may_be_null(each.value)),
            )
            for each in form.assignments
            if (column := table.columns.get(each.column))
            and not (each.value and _is_unset(each.value.bind(values)))
        ]
        rest = [r for r in form.relations if not set(r.columns) <= set(table.key_names)]
        self.where = joined(" AND ", (relation.whole.bind(values) for relation in rest))
        named = {name for r in rest if r.operator in ("=", "in") for name in r.columns}
        self.names_rows = all(column.name in named for column in table.clustering)
        """Whether it restricts the whole primary key, and so cannot reach a range of rows."""
        single = (r for r in rest if r.operator == "=" and len(r.columns) == 1)
        return {relation.columns[0]: relation.terms[0].bind(values) for relation in single}

    def _may_be_null(self, term: Span) -> bool:
        return None in self.values[term.markers] or has_doubtful_word(term)

    def _attribute(self, term: Span | None, default: int) -> int:
        given = term.integer(self.values) if term else UNSET
        if given is UNSET:
            return default
        return given if isinstance(given, int) else number(given)


def has_doubtful_word(term: Span) -> bool:
    """Whether the term has `null` or `fromJson`, and so may be null whatever values are bound."""
    return any(token.key in _DOUBTFUL for token in term.tokens)


def _is_unset(term: Cql) -> bool:
    """Whether the term leaves its column unchanged.

    A user type's literal is assigned even if one of its fields is unset.
    """
    return term.values == (UNSET,) and all(token.key != "{" for token in tokenize(term.text))
