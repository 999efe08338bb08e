"""Computes the serialized bytes of the commonest CQL terms. The store is asked about any other."""

import re
import uuid
from typing import Final

import msgspec

from zoolander_sidecar.protocols.cassandra.cql.lexer import Shape, Token, tokenize
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, bound, string_literal
from zoolander_sidecar.protocols.cassandra.errors import CqlError, invalid

INTEGER_BYTES: Final = {"tinyint": 1, "smallint": 2, "int": 4, "bigint": 8, "timestamp": 8}
TEXTS: Final = frozenset({"text", "ascii"})
_QUOTED_IN_CQL: Final = TEXTS | {"timestamp", "date", "time", "inet"}
_UNQUOTED: Final = re.compile(r"[-+.0-9A-Za-z]{1,131072}")


def is_simple(type_name: str) -> bool:
    """Whether Cassandra takes a bound value of this type byte for byte. It would sort a set."""
    return type_name.isalpha()


def evaluate(term: Cql, type_name: str) -> bytes | None:
    """The bytes of a simple literal or bound value. None for any other term, or null or unset."""
    if term.text == "?":
        value = term.values[0]
        return value if isinstance(value, bytes) and is_simple(type_name) else None
    try:
        *tokens, _ = tokenize(term.text)
    except CqlError:
        return None  # Text from `without_json` has not been checked against the lexer's limits.
    if len(tokens) == 4 and [token.key for token in tokens[:3]] == ["(", type_name, ")"]:
        del tokens[:3]
    if len(tokens) != 1:
        return None
    if tokens[0].shape is Shape.MARKER:
        return evaluate(Cql("?", term.values), type_name)
    try:
        return _literal(tokens[0], type_name)
    except (ValueError, OverflowError):
        return None


def _literal(token: Token, type_name: str) -> bytes | None:
    match token.shape:
        case Shape.STRING if type_name in TEXTS:
            return token.text.encode()
        case Shape.NUMBER if type_name in INTEGER_BYTES:
            return int(token.text).to_bytes(INTEGER_BYTES[type_name], signed=True)
        case Shape.UUID if type_name in ("uuid", "timeuuid"):
            return uuid.UUID(token.text).bytes
        case Shape.BLOB if type_name == "blob":
            return bytes.fromhex(token.text[2:])
    return None


def json_fields(document: Cql) -> dict[str, Cql]:
    """Maps each column that an INSERT JSON's document names to a term for its value."""
    text = evaluate(document, "text") or b""
    if document.values == (None,) or text.strip() == b"null":
        raise invalid("Got null for INSERT JSON values")
    try:
        fields = msgspec.json.decode(text, type=dict[str, msgspec.Raw])
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise invalid(f"Could not decode JSON string as a map: {error}") from None
    terms = {
        (name[1:-1] if len(name) > 2 and name[0] == name[-1] == '"' else name.lower()): (
            Cql("null") if bytes(raw) == b"null" else Cql("fromJson(?)", (bytes(raw),))
        )
        for name, raw in fields.items()
    }
    if len(terms) < len(fields):
        # Cassandra would choose between them by their spelling, and perhaps write another key.
        raise invalid("The JSON names one column in two ways: keep one")
    return terms


def without_json(term: Cql, type_name: str) -> Cql:
    """Rewrites `fromJson` of a string or a number as a literal, and returns other terms unchanged.

    The store does not evaluate `fromJson` in a SELECT.
    """
    call = re.fullmatch(r"from_?json\s*\((.*)\)", term.text, re.IGNORECASE | re.DOTALL)
    try:
        data = evaluate(Cql(call[1], term.values), "text") if call else None
        text = msgspec.json.decode(data, type=str) if data and b'"' in data else None
        text = text if text is not None or data is None else data.decode().strip()
    except (CqlError, msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return term
    if data is None or text is None or not is_simple(type_name):
        return term
    if b'"' not in data and text == "-0":
        return Cql("0")  # An integer to Cassandra, so a double has no sign either.
    if b'"' not in data and type_name == "decimal" and not text.lstrip("-").isdigit():
        return term  # Cassandra reads it as a double, so that 1.10 has the bytes of 1.1.
    if b'"' in data and type_name in _QUOTED_IN_CQL:
        return bound(text.encode()) if type_name in TEXTS else Cql(string_literal(text))
    return Cql(text) if _UNQUOTED.fullmatch(text) and "--" not in text else term
