"""Refuses the string 'now' as a timestamp, for which each store would read its own clock.

Only the store knows which strings are timestamps. So it is asked to prepare the statement with
another word in their place, which it accepts only as text.
"""

import re
from collections.abc import Iterator
from typing import Final

import msgspec

from zoolander_sidecar.protocols.cassandra.catalog import Table
from zoolander_sidecar.protocols.cassandra.cql import literals
from zoolander_sidecar.protocols.cassandra.cql.lexer import Shape
from zoolander_sidecar.protocols.cassandra.cql.pinning import edited
from zoolander_sidecar.protocols.cassandra.cql.statements import Change, Statement
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, string_literal
from zoolander_sidecar.protocols.cassandra.errors import CqlError, invalid
from zoolander_sidecar.protocols.cassandra.wire import Value
from zoolander_sidecar.stores.cassandra.proxy.call import Call

_NOW_IN_JSON: Final = re.compile(
    rb'(?<=")(?:n|\\++u00[46]e)(?:o|\\++u00[46]f)(?:w|\\++u00[57]7)(?=\\*+")', re.IGNORECASE
)
"""At any depth: a collection may be given as JSON inside a string."""
_OTHER_WORD: Final = "then"
_REFUSAL: Final = (
    "Zoolander cannot keep 'now' alike on all duplicates as a timestamp, or in fromJson(): "
    "use currentTimestamp(), or bind the value"
)


async def check(call: Call, table: Table, statement: Statement, values: tuple[Value, ...]) -> None:
    form = statement.form
    assert isinstance(form, Change)
    # Preparing does not evaluate fromJson(), so there the store cannot be asked.
    if any(map(_NOW_IN_JSON.search, _json_arguments(statement, values))):
        raise invalid(_REFUSAL)
    probe = _json_probe(table, form.json.bind(values)) if form.json else _probe(statement)
    if probe:
        try:
            await call.check(probe)
        except CqlError:
            raise invalid(_REFUSAL) from None


def _probe(statement: Statement) -> str | None:
    edits = [
        (token.start, token.end, string_literal(_OTHER_WORD))
        for token in statement.tokens
        if token.shape is Shape.STRING and token.text.lower() == "now"
    ]
    return edited(statement.text, edits) if edits else None


def _json_probe(table: Table, document: Cql) -> str | None:
    fields = {
        f'"{name}"': msgspec.Raw(_NOW_IN_JSON.sub(_OTHER_WORD.encode(), data))
        for name, term in literals.json_fields(document).items()
        for data in term.values
        if isinstance(data, bytes) and _NOW_IN_JSON.search(data)
    }
    text = msgspec.json.encode(fields).decode(errors="replace")
    return f"INSERT INTO {table.text} JSON {string_literal(text)}" if fields else None


def _json_arguments(statement: Statement, values: tuple[Value, ...]) -> Iterator[bytes]:
    tokens = statement.tokens
    for index, called in enumerate(tokens):
        if called.is_name and called.text in ("fromjson", "from_json"):
            for token in tokens[index + 1 : tokens[index + 1].closer]:
                if token.shape is Shape.STRING:
                    yield token.text.encode()
                elif token.shape is Shape.MARKER and isinstance(
                    data := values[token.markers], bytes
                ):
                    yield data
