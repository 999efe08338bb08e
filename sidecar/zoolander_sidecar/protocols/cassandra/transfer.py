"""The types and limits that a proxy shares with an import, export, backup or restore."""

from typing import Final, NamedTuple

from zoolander_sidecar.protocols.cassandra.catalog import INTERNAL, Table
from zoolander_sidecar.protocols.cassandra.results import Rows

MAX_ROWS: Final = 128
"""The max rows in one batch of a load. It keeps each entry short, because a duplicate that reports
no progress for seconds is fenced."""
DESCRIBE: Final = "DESCRIBE SCHEMA"

ROLE, LOGIN, MEMBERSHIP, PERMISSION = "role", "login", "membership", "permission"
"""The values of `Described.kind` for statements about roles."""
HAS_ROLES, HAS_PERMISSIONS = "authenticator", "authorizer"
"""Kinds with no statement, which say that the store has an authenticator or an authorizer."""


class Described(NamedTuple):
    """A row of DESCRIBE; or, with no keyspace, a statement about roles. Backups hold these."""

    keyspace: str
    kind: str
    name: str
    statement: str


class SchemaDescription(NamedTuple):
    """A store's whole schema at one version."""

    version: int
    tables: tuple[Table, ...]
    described: list[Described]
    """The statements that create the schema, each after those that it depends on."""


def described_in(rows: Rows) -> list[Described]:
    texts = ([(cell or b"").decode() for cell in row] for row in rows.cells())
    return [
        Described(_unquoted(keyspace), kind, _unquoted(name), statement)
        for keyspace, kind, name, statement in texts
        if keyspace != INTERNAL
    ]


def _unquoted(name: str) -> str:
    quoted = name.startswith('"') and name.endswith('"')
    return name[1:-1].replace('""', '"') if quoted else name
