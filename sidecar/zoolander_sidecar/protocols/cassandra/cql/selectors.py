"""Splits a SELECT's result clause into selectors and their operands, as stretches of tokens."""

from collections.abc import Container, Iterator
from typing import Final, NamedTuple

from zoolander_sidecar.protocols.cassandra.cql.excerpts import Stretch
from zoolander_sidecar.protocols.cassandra.cql.lexer import Shape
from zoolander_sidecar.protocols.cassandra.cql.statements import AGGREGATES, Select, Statement

_AFTER_A_COLUMN: Final = frozenset({",", "from", "as", ".", "+", "/", "%"})
_OF_CELLS: Final = frozenset({"writetime", "maxwritetime", "ttl"})


class SelectClause(NamedTuple):
    """What stands between SELECT and FROM."""

    json: bool
    distinct: bool
    selectors: list[Stretch]
    """The selectors without their aliases. Empty for `*`."""


class Operand(NamedTuple):
    """A part of a selector that reads the rows: an aggregate's call, or a column outside any."""

    whole: Stretch
    function: str
    """The aggregate's name. Empty outside an aggregate, where the first row's value is used."""
    argument: Stretch | None
    """What is read from each row, or None if the operand only counts rows."""


def selection_of(statement: Statement) -> SelectClause:
    form, tokens, at = statement.form, statement.tokens, 1
    assert isinstance(form, Select)
    modifiers = []
    for word in ("json", "distinct"):
        after = tokens[at + 1].key
        is_column = after in _AFTER_A_COLUMN or (after == "*" and tokens[at + 2].key != "from")
        modifiers.append(tokens[at].key == word and not is_column)
        at += modifiers[-1]
    end, selectors = len(form.selection.tokens), []
    while at < end and tokens[at].key != "*":
        first = at
        while at < end and tokens[at].key != ",":
            at = (tokens[at].closer or at) + 1
        selectors.append((first, at - 2 if at - first > 2 and tokens[at - 2].key == "as" else at))
        at += 1
    return SelectClause(modifiers[0], modifiers[1], selectors)


def operands(statement: Statement, selector: Stretch, columns: Container[str]) -> list[Operand]:
    """The selector's operands. A selector with no aggregate in it is one operand as a whole."""
    found = list(_operands(statement, selector, columns))
    return found if any(each.function for each in found) else [Operand(selector, "", selector)]


def column_references(
    statement: Statement, selector: Stretch, columns: Container[str]
) -> list[Stretch]:
    return [each.whole for each in _operands(statement, selector, columns) if not each.function]


def _operands(
    statement: Statement, selector: Stretch, columns: Container[str]
) -> Iterator[Operand]:
    tokens, (at, end) = statement.tokens, selector
    while at < end:
        token, following = tokens[at], tokens[at + 1]
        is_call = token.is_name and following.key == "("
        is_field_or_type = tokens[at - 1].key in (".", "as")
        if is_call and (token.text in AGGREGATES or token.text in _OF_CELLS):
            whole = at - 2 * (tokens[at - 1].key == "."), following.closer + 1
            inner = tokens[at + 2 : following.closer]
            if token.text in _OF_CELLS:
                yield Operand(whole, "", whole)
            elif token.text.startswith("count") and (
                not inner
                or (len(inner) == 1 and (inner[0].key == "*" or inner[0].shape is Shape.NUMBER))
            ):
                yield Operand(whole, "count", None)
            else:
                yield Operand(whole, token.text, (at + 2, following.closer))
            at = following.closer
        elif token.text in columns and token.is_name and not (is_call or is_field_or_type):
            yield Operand((at, at + 1), "", (at, at + 1))
        at += 1
