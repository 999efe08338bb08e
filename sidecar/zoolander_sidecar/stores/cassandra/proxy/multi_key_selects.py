"""Computes aggregates and ORDER BY over keys that may lie in different partitions.

The proxy does what Cassandra's coordinator does: it reads the rows, and folds or sorts them. A
store first runs the statement over no rows, which validates it and describes its result's columns.
"""

import dataclasses
from collections.abc import Awaitable, Callable
from typing import Final

from msgspec.structs import replace

from zoolander_sidecar.protocols.cassandra.catalog import Table
from zoolander_sidecar.protocols.cassandra.commands import Query, Reply
from zoolander_sidecar.protocols.cassandra.cql.excerpts import Stretch, excerpt
from zoolander_sidecar.protocols.cassandra.cql.selectors import (
    Operand,
    SelectClause,
    operands,
    selection_of,
)
from zoolander_sidecar.protocols.cassandra.cql.statements import Select, Statement
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, cql, joined, quoted
from zoolander_sidecar.protocols.cassandra.errors import invalid
from zoolander_sidecar.protocols.cassandra.requests import Options
from zoolander_sidecar.protocols.cassandra.results import ColumnSpec, Rows
from zoolander_sidecar.protocols.cassandra.types import type_name
from zoolander_sidecar.protocols.cassandra.wire import LONG, Value
from zoolander_sidecar.stores.cassandra.proxy.aggregates import Total
from zoolander_sidecar.stores.cassandra.proxy.call import Call
from zoolander_sidecar.stores.cassandra.proxy.evaluating import (
    as_json,
    evaluate_all,
    in_order,
    json_rows,
    typed,
)
from zoolander_sidecar.stores.cassandra.proxy.scatter_gather import ScatterGather, limit_of

ROWS_AT_ONCE: Final = 1000

Read = Callable[[ScatterGather], Awaitable[Reply]]
"""A callback that runs a ScatterGather over the keys or the tokens that the statement names."""


class _Fold:
    """One operand's result so far."""

    def __init__(self, operand: Operand, column: ColumnSpec | None) -> None:
        self.function = operand.function
        self.type = type_name(column.type) if column and self.function != "count" else "bigint"
        self._total = Total(self.type, averages=self.function == "avg")
        self._value: bytes | None = None
        self._count = 0

    async def add(self, call: Call, table: Table, cells: list[bytes | None]) -> None:
        values = [cell for cell in cells if cell is not None]
        if self.function in ("sum", "avg"):
            self._total.add(values)
        elif self.function in ("min", "max") and values:
            rivals = dict.fromkeys(values if self._value is None else [self._value, *values])
            ranked = await in_order(call, table, self.type, rivals)
            self._value = ranked[0 if self.function == "min" else -1]
        elif not self.function and cells and not self._count:
            self._value = cells[0]
        self._count += len(values) if self.function else len(cells)

    def result(self) -> bytes | None:
        if self.function in ("sum", "avg"):
            return self._total.result()
        return LONG.pack(self._count) if self.function == "count" else self._value


class MultiKeySelect:
    """One SELECT whose rows the proxy aggregates or sorts itself."""

    def __init__(
        self, call: Call, table: Table, statement: Statement, values: tuple[Value, ...], read: Read
    ) -> None:
        assert isinstance(statement.form, Select)
        self._call, self._table, self._values, self._read = call, table, values, read
        self._statement, self._form = statement, statement.form
        self._selection: SelectClause = selection_of(statement)

    async def aggregate(self) -> Reply:
        shape, table = await self._without_rows(), self._table
        columns = {column.name for column in (*table.key, *table.clustering, *table.others)}
        selectors = self._selection.selectors
        parts = [each for one in selectors for each in operands(self._statement, one, columns)]
        folds = await self._fold(parts)
        results = {part.whole: fold for part, fold in zip(parts, folds, strict=True)}
        if not self._selection.json and all(each in results for each in selectors):
            return self._reply(shape, [[results[each].result() for each in selectors]])
        known = {whole: typed(fold.type, fold.result()) for whole, fold in results.items()}
        terms = [self._shown(self._text(each, known)) for each in selectors]
        return self._reply(shape, [await evaluate_all(self._call, table, terms)])

    async def sort(self) -> Reply:
        form, table = self._form, self._table
        shape = await self._without_rows()
        assert form.ordering
        named = [token.text for token in form.ordering.tokens if token.is_name]
        by = [column for column in table.clustering if column.name in named[2:]]
        backwards = (named[3:4] == ["desc"]) != by[0].descending
        shown = [self._text(each) for each in self._selection.selectors]
        shown = shown or [Cql(quoted(column.name)) for column in shape.rows().columns]
        terms = [*map(self._shown, shown), *(Cql(quoted(column.name)) for column in by)]
        # Each key's rows come in order, so no more than the limit of them can count.
        per_key = 0 if form.grouping else limit_of(form, self._values)
        gathering = self._gathering(terms, Options(), per_key)
        found = (await self._read(gathering)).rows()
        rows = found.cells()
        for at in reversed(range(len(shown), len(terms))):
            present = {cell for row in rows if (cell := row[at]) is not None}
            ranked = await in_order(self._call, table, type_name(found.columns[at].type), present)
            sign = -1 if by[at - len(shown)].descending else 1
            ranks = {value: sign * rank for rank, value in enumerate(ranked)}
            rows.sort(key=_ranking(at, ranks), reverse=backwards)
        kept = rows[: limit_of(form, self._values)]
        return self._reply(shape, [row[: len(shown)] for row in kept])

    async def _fold(self, parts: list[Operand]) -> list[_Fold]:
        read = [part for part in parts if part.argument]
        terms = [self._text(part.argument) for part in read if part.argument]
        terms = terms or [Cql(quoted(self._table.key[0].name))]
        folds: list[_Fold] = []
        state = None
        while state or not folds:
            options = Options(page_size=ROWS_AT_ONCE, paging_state=state)
            page = (await self._read(self._gathering(terms, options))).rows()
            rows, state = page.cells(), page.paging_state
            folds = folds or [
                _Fold(part, page.columns[read.index(part)] if part.argument else None)
                for part in parts
            ]
            for part, fold in zip(parts, folds, strict=True):
                at = read.index(part) if part.argument else None
                await fold.add(
                    self._call, self._table, [b"" if at is None else r[at] for r in rows]
                )
        return folds

    async def _without_rows(self) -> Reply:
        """Runs the selectors over no rows, without JSON so that the reply names each column."""
        call, statement = self._call, self._statement
        without_json = {(1, 2): Cql()} if self._selection.json else {}
        limit_of(self._form, self._values)
        if self._form.ordering:
            await call.check(statement.text)
            if call.options.page_size:
                raise invalid(
                    "Cannot page queries with both ORDER BY and a IN restriction on the partition "
                    "key; you must either remove the ORDER BY or the IN and sort client side, or "
                    "disable paging for this query"
                )
        elif self._form.per_partition:
            await call.check(statement.text)
        selection = self._text((0, len(self._form.selection.tokens)), without_json)
        text = cql(selection, f"FROM {self._table.text} WHERE", self._table.where_tokens(1, 0))
        reply = await call.cluster.ask_root_shard(Query(None, call.role, None, text))
        reply.checked()
        return reply

    def _gathering(self, terms: list[Cql], options: Options, per_key: int = 0) -> ScatterGather:
        options.consistency = self._call.options.consistency
        call = dataclasses.replace(self._call, options=options)
        form = dataclasses.replace(self._form, only_counts=False, limit=None)
        distinct = "DISTINCT" if self._selection.distinct else ""
        selection = cql("SELECT", distinct, joined(", ", terms))
        return ScatterGather(call, self._table, form, self._values, selection, per_key)

    def _text(self, stretch: Stretch, replacements: dict[Stretch, Cql] | None = None) -> Cql:
        return excerpt(self._statement, self._values, *stretch, replacements)

    def _shown(self, term: Cql) -> Cql:
        return as_json(term) if self._selection.json else term

    def _reply(self, shape: Reply, rows: list[list[bytes | None]]) -> Reply:
        columns = shape.rows().columns
        found = json_rows(columns, rows) if self._selection.json else Rows.of(columns, rows)
        return replace(shape, body=found.encode())


def _ranking(at: int, ranks: dict[bytes, int]) -> Callable[[list[bytes | None]], tuple[bool, int]]:
    """A sort key for column `at`. Nulls, from a row of static columns alone, come first."""
    return lambda row: (row[at] is not None, ranks.get(row[at] or b"", 0))
