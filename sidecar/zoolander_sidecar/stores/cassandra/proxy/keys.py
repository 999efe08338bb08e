"""Finds the partition keys that a statement names."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Final

from zoolander_sidecar.protocols.cassandra import tokens
from zoolander_sidecar.protocols.cassandra.catalog import Column, Table
from zoolander_sidecar.protocols.cassandra.cql import literals
from zoolander_sidecar.protocols.cassandra.cql.lexer import tokenize
from zoolander_sidecar.protocols.cassandra.cql.statements import Change, Relation
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, bound, cql
from zoolander_sidecar.protocols.cassandra.errors import CqlError, invalid
from zoolander_sidecar.protocols.cassandra.wire import UNSET, Value, elements, number
from zoolander_sidecar.stores.cassandra.proxy.call import Call
from zoolander_sidecar.stores.cassandra.proxy.evaluating import evaluate_all, in_order
from zoolander_sidecar.stores.cassandra.proxy.limits import check_expanded

MAX_KEYS: Final = 4096
_NULL: Final = Cql("null")

Terms = Mapping[str, Sequence[Cql]]
"""Maps each column to the terms for the values that it may have."""


def restrictions(table: Table, relations: Sequence[Relation], values: tuple[Value, ...]) -> Terms:
    """The terms to which `=` and IN restrict the columns of the partition key."""
    found: dict[str, Sequence[Cql]] = {}
    on_key = [relation.columns for relation in relations if is_on_key(table, relation)]
    for relation in relations:
        name, terms = relation.columns[:1], [term.bind(values) for term in relation.terms]
        if not is_on_key(table, relation) or relation.operator not in ("=", "in"):
            continue
        # The store would miss this error, since each key's statement names only that key.
        if on_key.count(name) > 1:
            raise invalid(f"{name[0]} cannot be restricted by more than one relation")
        if relation.operator == "in" and not relation.listed:
            terms = list(map(bound, bound_list(name[0], terms[0])))
        found[name[0]] = terms
    return found


def inserted(form: Change, values: tuple[Value, ...]) -> dict[str, Cql]:
    """An INSERT's term for each column that it names."""
    if form.json:
        return literals.json_fields(form.json.bind(values))
    given = form.assignments if form.verb == "insert" else ()
    return {each.column: each.value.bind(values) for each in given if each.value}


def is_on_key(table: Table, relation: Relation) -> bool:
    columns = relation.columns
    return len(columns) == 1 and columns[0] in table.key_names and not relation.of_token


def only_key(table: Table, terms: Terms) -> bytes | None:
    """The partition key, if there is just one and it can be computed without asking the store."""
    parts = []
    for column in table.key:
        given = terms.get(column.name, ())
        part = literals.evaluate(given[0], column.type) if len(given) == 1 else None
        if part is None or len(part) > tokens.MAX_KEY_BYTES:
            return None
        parts.append(part)
    return tokens.join_key(parts)


async def resolve(call: Call, table: Table, terms: Terms) -> list[bytes]:
    """The distinct partition keys that `terms` select, in the order in which Cassandra returns
    them.

    `terms` must cover every column of the key.
    """
    if (key := only_key(table, terms)) is not None:
        return [key]
    if math.prod(len(terms[name]) or 1 for name in table.key_names) > MAX_KEYS:
        raise invalid(f"A statement may name at most {MAX_KEYS} partition keys")
    choices = []
    for column in table.key:
        parts = {await _part(call, table, column, term) for term in terms[column.name]}
        choices.append(await in_order(call, table, column.type, parts))
    longest = sum(max(map(len, each), default=0) for each in choices)
    check_expanded(longest * math.prod(map(len, choices)))
    return [tokens.join_key(parts) for parts in itertools.product(*choices)]


async def evaluate(call: Call, table: Table, type_name: str, term: Cql) -> bytes | None:
    """The bytes of a term. Unless it is simple, a store computes them in a SELECT of no rows."""
    term = literals.without_json(term, type_name)
    if (known := literals.evaluate(term, type_name)) is not None:
        return known
    if term.text.lower().startswith(("fromjson", "from_json")):
        raise invalid(
            "Zoolander cannot route by this JSON in a partition key: "
            "give a number as a string, or bind the value"
        )
    if _has_arithmetic(term):
        raise invalid("Zoolander cannot route by arithmetic in a partition key: bind its value")
    if "varint" in type_name and _hints_fixed_width(term):
        raise invalid("Zoolander cannot route a varint by a hint of another type: leave it out")
    return (await evaluate_all(call, table, [cql(f"({type_name})", term)]))[0]


async def _part(call: Call, table: Table, column: Column, term: Cql) -> bytes:
    marker = term.values if term.text[0] in "?:" else ()
    if marker == (UNSET,):
        raise invalid(f"Invalid unset value for column {column.name}")
    null = marker == (None,) or term.text.lower() == _NULL.text
    part = None if null else await evaluate(call, table, column.type, term)
    if part is None:
        raise invalid(f"Invalid null value in condition for column {column.name}")
    if len(part) > tokens.MAX_KEY_BYTES:
        raise invalid(f"Key length of {len(part)} is longer than maximum of {tokens.MAX_KEY_BYTES}")
    return part


def bound_list(name: str, marker: Cql) -> list[bytes | None]:
    data = marker.values[0] if len(marker.values) == 1 else None
    if not isinstance(data, bytes):
        raise invalid(f"Invalid {'null' if data is None else 'unset'} value for column {name}")
    if number(data[:4]) > MAX_KEYS:
        raise invalid(f"A statement may name at most {MAX_KEYS} partition keys")
    try:
        return elements(data)
    except CqlError:
        raise invalid("Not enough bytes to read a list") from None


def _has_arithmetic(term: Cql) -> bool:
    """Whether the term has arithmetic, whose result's type may differ in a SELECT and in a key."""
    words = tokenize(term.text)
    return any(
        token.key in ("+", "*", "/", "%")
        or (token.key == "-" and after.key not in ("infinity", "nan"))
        for token, after in itertools.pairwise(words)
    )


def _hints_fixed_width(term: Cql) -> bool:
    """Whether the term has an `(int)` or a `(bigint)` hint.

    A SELECT gives `(int) 1` four bytes, but as a varint in a key it has one.
    """
    pairs = itertools.pairwise(token.key for token in tokenize(term.text))
    return any(word in ("int", "bigint") and after == ")" for word, after in pairs)
