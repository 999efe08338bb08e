"""Builds CQL text together with the values of its bind markers, which are never pasted into it."""

from collections.abc import Iterable
from typing import NamedTuple

from zoolander_sidecar.protocols.cassandra.wire import Value


class Cql(NamedTuple):
    """A statement or a fragment of one, with a value for each of its bind markers."""

    text: str = ""
    values: tuple[Value, ...] = ()


def cql(*parts: str | Cql) -> Cql:
    return joined(" ", parts)


def joined(separator: str, parts: Iterable[str | Cql]) -> Cql:
    """Joins the parts and concatenates their values. Empty parts are left out."""
    pieces = [Cql(part) if isinstance(part, str) else part for part in parts]
    text = separator.join([piece.text for piece in pieces if piece.text])
    return Cql(text, tuple([value for piece in pieces for value in piece.values]))


def size_of(*pieces: Cql) -> int:
    size = 0
    for text, values in pieces:
        size += len(text.encode()) + sum([len(v) for v in values if isinstance(v, bytes)])
    return size


def bound(value: Value) -> Cql:
    return Cql("?", (value,))


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def string_literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
