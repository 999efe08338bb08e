"""Refuses a hostname as an `inet` value, because each store would resolve it for itself.

Only the store knows which strings are addresses. So it is asked to prepare the statement with a
malformed address in place of each string that could be a hostname. That causes no DNS look-up.
"""

import re
from typing import Final

import msgspec

from zoolander_sidecar.protocols.cassandra.catalog import Table
from zoolander_sidecar.protocols.cassandra.cql import literals
from zoolander_sidecar.protocols.cassandra.cql.lexer import Shape, Token
from zoolander_sidecar.protocols.cassandra.cql.pinning import edited
from zoolander_sidecar.protocols.cassandra.cql.statements import Change, Statement
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, string_literal
from zoolander_sidecar.protocols.cassandra.errors import CqlError, invalid
from zoolander_sidecar.protocols.cassandra.wire import Value
from zoolander_sidecar.stores.cassandra.proxy import keys
from zoolander_sidecar.stores.cassandra.proxy.call import Call

_NAME: Final = r"(?![0-9]{4}-[0-9]+-[0-9]+[a-z ]*\b|[0-9a-f-]{36}\b)[\w.-]*[^\W\d][\w.-]*"
"""Matches a possible hostname. It excludes dates and UUIDs, because the error from replacing one of
those would hide the error about an address."""
_WHOLE: Final = re.compile(_NAME, re.IGNORECASE)
_IN_JSON: Final = re.compile(rf'(?<!\\)"(?!true"|false"|-?infinity"|nan"){_NAME}"', re.IGNORECASE)
_MALFORMED: Final = "[x"


def may_name_host(table: Table, statement: Statement) -> bool:
    return table.may_hold_inet and any(map(_is_suspect, statement.tokens))


async def check(call: Call, table: Table, statement: Statement, values: tuple[Value, ...]) -> None:
    form = statement.form
    assert isinstance(form, Change)
    probes = [
        _json_probe(table, name, data)
        for name, term in _assigned(form, values)
        if (data := _json_in(term))
    ]
    if not form.json:
        suspects = filter(_is_suspect, statement.tokens)
        edits = [(token.start, token.end, string_literal(_MALFORMED)) for token in suspects]
        probes.append(edited(statement.text, edits) if edits else None)
    for probe in filter(None, probes):
        try:
            await call.check(probe)
        except CqlError as error:
            if "inet address" in str(error):
                raise invalid(
                    "Zoolander cannot keep a host's name alike on all duplicates as an inet: "
                    "write its address"
                ) from None


def _is_suspect(token: Token) -> bool:
    return token.shape is Shape.STRING and bool(_WHOLE.fullmatch(token.text))


def _assigned(form: Change, values: tuple[Value, ...]) -> list[tuple[str, Cql]]:
    related = [(r.columns[0], term.bind(values)) for r in form.relations for term in r.terms]
    return [*keys.inserted(form, values).items(), *related] + [
        (each.column, each.value.bind(values))
        for each in form.assignments
        if each.value and form.verb == "update"
    ]


def _json_in(term: Cql) -> bytes | None:
    call = re.fullmatch(r"from_?json\s*\((.*)\)", term.text, re.IGNORECASE | re.DOTALL)
    return literals.evaluate(Cql(call[1], term.values), "text") if call else None


def _json_probe(table: Table, column: str, document: bytes) -> str | None:
    """An INSERT JSON with the document's possible hostnames replaced, or None if it has none.

    A map's keys are left alone, since they cannot be told from the names of fields.
    """
    text = document.decode(errors="replace")

    def spoiled(match: re.Match[str]) -> str:
        return match[0] if text[match.end() :].lstrip().startswith(":") else f'"{_MALFORMED}"'

    if (changed := _IN_JSON.sub(spoiled, text)) == text:
        return None
    name = msgspec.json.encode(f'"{column}"').decode()
    return f"INSERT INTO {table.text} JSON {string_literal(f'{{{name}: {changed}}}')}"
