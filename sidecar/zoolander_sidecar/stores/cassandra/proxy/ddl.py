"""Checks and rewrites changes of schema, changes of roles and TRUNCATE.

The resulting Definition must have the same effect on any duplicate, whenever it is replayed.
"""

import asyncio
import hmac
import itertools
import re
from collections.abc import Mapping, Sequence
from typing import Final

import bcrypt

from zoolander_sidecar.protocols.cassandra.catalog import ONE_REPLICA, STORE_PASSWORD
from zoolander_sidecar.protocols.cassandra.commands import (
    REVISION,
    Definition,
    Login,
    Prepare,
    Reply,
)
from zoolander_sidecar.protocols.cassandra.cql.lexer import Shape, Token
from zoolander_sidecar.protocols.cassandra.cql.pinning import Replacement, edited
from zoolander_sidecar.protocols.cassandra.cql.statements import Name, Statement
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError, invalid
from zoolander_sidecar.stores.cassandra.proxy.call import Call, check_name

MAX_DEFINITION_CHARACTERS: Final = 256 << 10
MAX_INDEX_NAME_CHARACTERS: Final = 200
"""Cassandra puts an index's name in file names unchecked, and stops if one passes 255 bytes. Every
duplicate would stop, and would stop again at each replay."""
_HASH: Final = re.compile(r"\$2[aby]\$(0[4-9]|1[0-4])\$[./A-Za-z0-9]{53}")
_ROUNDS: Final = 10
_PASSWORD_BYTES: Final = 72
"""bcrypt ignores the bytes of a password past this many."""
_NOBODY: Final = b"$2b$10$" + b"." * 53
"""A dummy hash against which an unknown role's password is checked."""
_REFUSED: Final = {
    "function": "user-defined functions",
    "aggregate": "user-defined aggregates",
    "trigger": "triggers",
    "materialized": "materialized views",
}


async def define(call: Call, statement: Statement, now_microseconds: int) -> Reply:
    tokens = [token for token in statement.tokens[:-1] if token.key != ";"]
    keys = [token.key for token in tokens] + [""] * 4
    if len(statement.text) > MAX_DEFINITION_CHARACTERS:
        raise invalid(f"A definition may have at most {MAX_DEFINITION_CHARACTERS} characters")
    for token in tokens:
        check_name(token.text)
    verb, what = keys[0], keys[3] if keys[1:3] == ["or", "replace"] else keys[1]
    if verb == "create" and what in _REFUSED:
        raise invalid(f"Zoolander cannot keep {_REFUSED[what]} alike on all duplicates")
    if verb == "create" and ("compact", "storage") in itertools.pairwise(keys):
        raise invalid("Zoolander cannot copy a table with COMPACT STORAGE: leave that option out")
    if verb == "create" and "index" in keys[1:3] and "on" in keys:
        _check_index_name(tokens, keys)
    edits: list[Replacement] = []
    truncates, login = None, None
    if verb == "truncate":
        truncates = await _truncated(
            call, tokens[2:] if what in ("table", "columnfamily") else tokens[1:]
        )
    elif verb in ("create", "alter") and what in ("keyspace", "schema") and "with" in keys:
        await _check_syntax(call, statement.text)
        # A duplicate is one node, and its promises rest on its commit log.
        options = f"WITH {ONE_REPLICA} AND durable_writes = true"
        edits.append((tokens[keys.index("with")].start, tokens[-1].end, options))
    elif verb in ("create", "alter") and what in ("role", "user"):
        login, edits = await _login(statement.text, tokens)
    elif verb == "alter" and "rename" in keys:
        raise invalid(
            "Zoolander cannot rename columns or fields: its records of deletions use them"
        )
    elif verb == "alter" and "drop" in keys and not {"using", "alter"} & set(keys[1:]):
        # A second ALTER shows that what is dropped is a column's mask.
        edits.append((tokens[-1].end, tokens[-1].end, f" USING TIMESTAMP {now_microseconds}"))
    text = edited(statement.text, edits)
    return await call.cluster.define(
        Definition(call.role, call.keyspace, text, truncates, login, REVISION)
    )


async def is_password(logins: Mapping[str, bytes], role: str, password: bytes) -> bool:
    if (hashed := logins.get(role)) == b"":
        return hmac.compare_digest(password, STORE_PASSWORD.encode())
    # An unknown role takes as long to refuse as a known one.
    matches = await asyncio.to_thread(bcrypt.checkpw, password[:_PASSWORD_BYTES], hashed or _NOBODY)
    return matches and hashed is not None


async def _check_syntax(call: Call, text: str) -> None:
    reply = await call.cluster.ask_root_shard(Prepare(call.keyspace, text))
    if reply.failed and CqlError.of(reply.body).code == Code.SYNTAX_ERROR:
        reply.checked()


def _check_index_name(tokens: Sequence[Token], keys: Sequence[str]) -> None:
    on = keys.index("on")
    if keys[on - 1] != "index" and keys[on - 3 : on] != ["if", "not", "exists"]:
        length = len(tokens[on - 1].text)
    elif "(" in keys[on:]:
        bracket = keys.index("(", on)
        target = tokens[bracket : bracket + 4]  # It may be inside KEYS(...) or the like.
        column = max(len(token.text) for token in target)
        length = len(tokens[bracket - 1].text) + column + len("__idx")
    else:
        return
    if length > MAX_INDEX_NAME_CHARACTERS:
        raise invalid(
            f"An index's name may have at most {MAX_INDEX_NAME_CHARACTERS} characters, and this "
            f"one would have {length}: give it a shorter one"
        )


async def _truncated(call: Call, tokens: Sequence[Token]) -> Name:
    parts = [token.text for token in tokens if token.key != "."]
    if not 1 <= len(parts) <= 2:
        raise invalid("Write TRUNCATE keyspace.table")
    if len(parts) == 1 and not call.keyspace:
        raise invalid("No keyspace has been specified. USE a keyspace, or write keyspace.table")
    name = Name(*[call.keyspace or "", *parts][-2:])
    if name not in (await call.cluster.catalog(fresh=True)).tables:
        raise invalid(f"table {name.table} does not exist")
    return name


async def _login(text: str, tokens: Sequence[Token]) -> tuple[Login | None, list[Replacement]]:
    """Returns the password's hash, and an edit that replaces the password with STORE_PASSWORD.

    So no store, log or record holds the real password.
    """
    keys = [token.key for token in tokens]
    start = keys.index("with") if "with" in keys else len(keys)
    if "password" not in keys[start:]:
        return None, []
    at = keys.index("password", start)
    sign = "=" if keys[at + 1 : at + 2] == ["="] else ""
    given = tokens[min(at + 1 + len(sign), len(tokens) - 1)]
    if given.shape is not Shape.STRING or keys[start:].count("password") > 1:
        raise invalid("Give one password, in single quotes")
    if keys[at - 1] != "hashed":
        password = given.text.encode()[:_PASSWORD_BYTES]
        hashed = await asyncio.to_thread(bcrypt.hashpw, password, bcrypt.gensalt(_ROUNDS))
    elif _HASH.fullmatch(given.text):
        hashed, at = given.text.encode(), at - 1
    else:
        raise invalid("Invalid hashed password value: use bcrypt, with 4 to 14 rounds")
    edit = tokens[at].start, given.end, f"PASSWORD {sign} '{STORE_PASSWORD}'"
    name = tokens[start - 1]
    # Cassandra folds the case of a ROLE's bare name, but not of a USER's.
    role = text[name.start : name.end] if keys[1] == "user" and name.key else name.text
    return Login(role, hashed, replaces=keys[0] == "alter"), [edit]
