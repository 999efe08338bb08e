"""Cuts a range of tokens out of a statement, keeping each bind marker with its value."""

from collections.abc import Mapping

from zoolander_sidecar.protocols.cassandra.cql.statements import Statement
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, cql
from zoolander_sidecar.protocols.cassandra.wire import Value

Stretch = tuple[int, int]
"""A range of tokens: the index of the first, and of the one after the last."""


def excerpt(
    statement: Statement,
    values: tuple[Value, ...],
    first: int,
    end: int,
    replacements: Mapping[Stretch, Cql] | None = None,
) -> Cql:
    """The tokens from `first` up to `end`, with `replacements` in place of some stretches."""

    def verbatim(start: int, stop: int) -> Cql:
        if start >= stop:
            return Cql()
        tokens = statement.tokens
        text = statement.text[tokens[start].start : tokens[stop - 1].end]
        return Cql(text, values[tokens[start].markers : tokens[stop].markers])

    pieces, at = [], first
    for (start, stop), replacement in sorted((replacements or {}).items()):
        if first <= start and stop <= end:
            pieces += [verbatim(at, start), replacement]
            at = stop
    return cql(*pieces, verbatim(at, end))
