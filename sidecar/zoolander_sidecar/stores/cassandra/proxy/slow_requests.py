"""Describes a request for the log of slow ones. No value that a client sent may reach that log."""

from collections.abc import Iterable
from typing import Final

from zoolander_sidecar.protocols.cassandra import requests
from zoolander_sidecar.protocols.cassandra.cql.lexer import without_values
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.framing import Envelope
from zoolander_sidecar.protocols.cassandra.wire import Opcode
from zoolander_sidecar.routing.slow_log import MAX_SUBJECT_CHARACTERS
from zoolander_sidecar.stores.cassandra.proxy.prepared import PreparedStatements

_MAX_DESCRIBED: Final = 32
"""The max distinct statements of a batch to look at. Without values they may all look alike."""


def describe(request: Envelope, prepared: PreparedStatements) -> tuple[str, str]:
    """The name of a well-formed QUERY, EXECUTE or BATCH, and its statements."""
    reader = requests.reader_of(request)
    if request.opcode == Opcode.QUERY:
        return "QUERY", _statement(reader.long_string(), prepared)
    if request.opcode == Opcode.EXECUTE:
        return "EXECUTE", _statement(reader.short_bytes(), prepared)
    kind, children = requests.read_batch(reader, request.version)
    different = list(dict.fromkeys(given for given, _ in children))[:_MAX_DESCRIBED]
    statements = dict.fromkeys(_statement(given, prepared) for given in different)
    return f"{kind.name} BATCH of {len(children):,}", "; ".join(statements)


def partitions(indexes: Iterable[int]) -> str:
    named = sorted(set(indexes))
    return f"partition{'s' if len(named) > 1 else ''} {' and '.join(map(str, named))}"


def _statement(given: str | bytes, prepared: PreparedStatements) -> str:
    try:
        text = given if isinstance(given, str) else prepared.get(given).text
    except CqlError:
        return "(no longer prepared)"
    return without_values(text, MAX_SUBJECT_CHARACTERS)
