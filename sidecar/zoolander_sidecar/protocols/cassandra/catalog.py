"""The catalog describes the users' tables and logins at one version of the schema.

A proxy plans each request against a catalog, and names its version in the command that it sends.
"""

from collections.abc import Iterable
from enum import IntEnum
from functools import cached_property
from typing import Final

from msgspec import Struct

from zoolander_sidecar.protocols.cassandra.cql.statements import Name
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, bound, cql, joined, quoted
from zoolander_sidecar.protocols.cassandra.tokens import FIRST_TOKEN, split_key
from zoolander_sidecar.protocols.cassandra.wire import LONG
from zoolander_sidecar.protocols.change_keys import key_of

INTERNAL: Final = "zoolander_internal"
"""The name of the agent's keyspace, and of its role. Clients can neither see nor use them."""
STORE_PASSWORD: Final = "cassandra"
"""The password of every role inside a store, so that the agent can log in as any role. The proxy
checks the real password."""
ONE_REPLICA: Final = "replication = {'class': 'SimpleStrategy', 'replication_factor': 1}"
SYSTEM_KEYSPACES: Final = frozenset(
    {"system"}
    | {f"system_{name}" for name in ("auth", "distributed", "schema", "traces", "views")}
    | {"system_virtual_schema"}
)
SCHEMA_KEY: Final = key_of(b"schema")
"""The change key of the schema. Every definition changes it, and every read depends on it."""
TRACES_KEY: Final = key_of(b"traces")
"""The change key of `system_traces`."""
LAST_SECOND: Final = 4_200_000_000
"""About the latest Unix time that a request can give as its `now`."""


class CellLayout(IntEnum):
    """How a column is made of cells, each of which has a write time and a TTL of its own."""

    ONE = 0
    """A single cell: a scalar or a frozen value."""
    COUNTER = 1
    LIST = 2
    SET = 3
    MAP = 4
    FIELDS = 5
    """A user type that is not frozen, which has one cell for each field."""


class Column(Struct, frozen=True, array_like=True):
    """One column of a table, with its type as CQL text."""

    name: str
    type: str
    cell_layout: CellLayout = CellLayout.ONE
    static: bool = False
    fields: tuple[str, ...] = ()
    """The field names, if the type is a user type that is not frozen."""
    descending: bool = False


class Table(Struct, frozen=True, array_like=True, dict=True):
    """One table's columns, and the options that decide when its cells and tombstones expire."""

    name: Name
    created_version: int
    """The schema version at which the table was created or last truncated."""
    key: tuple[Column, ...]
    """The columns of the partition key."""
    clustering: tuple[Column, ...]
    others: tuple[Column, ...]
    """The static and regular columns."""
    default_ttl: int
    grace_seconds: int
    """The table's `gc_grace_seconds`."""
    may_hold_inet: bool = False
    """Whether a column may contain an `inet`, so that writes must be checked for hostnames."""

    @cached_property
    def text(self) -> str:
        """The quoted `keyspace.table`."""
        return f"{quoted(self.name.keyspace)}.{quoted(self.name.table)}"

    @cached_property
    def columns(self) -> dict[str, Column]:
        """The columns outside the primary key, by name."""
        return {column.name: column for column in self.others}

    @property
    def is_own(self) -> bool:
        """Whether the table is in the agent's keyspace."""
        return self.name.keyspace == INTERNAL

    @cached_property
    def is_counter(self) -> bool:
        """Whether this is a counter table."""
        return any(column.cell_layout is CellLayout.COUNTER for column in self.others)

    @cached_property
    def key_names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.key)

    @cached_property
    def decimals_at(self) -> tuple[int, ...]:
        """The indexes of the clustering columns whose type is `decimal`."""
        return tuple(at for at, column in enumerate(self.clustering) if column.type == "decimal")

    def change_key(self, key: bytes = b"") -> int:
        """The number by which reads are matched with the writes that affect them.

        It stands for one partition key. Without `key` it stands for the whole table, and every
        write to the table changes it.
        """
        return key_of(self.text.encode() + key)

    def where_key(self, key: bytes) -> Cql:
        return equal(self.key, split_key(key, len(self.key)))

    def where_tokens(self, first: int, last: int) -> Cql:
        return between(names(self.key), first, last)


BATCHES: Final = Table(
    Name(INTERNAL, "batches"),
    0,
    (Column("key", "blob"),),
    (Column("at", "bigint"), Column("id", "blob")),
    (Column("data", "blob"),),
    0,
    3600,
)
"""The table that records logged batches over several partitions. It is sharded, moved and copied
like a user's table, but has no shadow table."""


class Catalog(Struct, frozen=True, array_like=True, dict=True):
    """The users' keyspaces, tables and logins at one schema version."""

    version: int = 0
    keyspaces: frozenset[str] = frozenset()
    listed: tuple[Table, ...] = ()
    """The users' tables. `tables` also has BATCHES."""
    logins: dict[str, bytes] | None = None
    """The bcrypt hash of each role that may log in. An empty hash stands for the default password.
    None if the store asks for no password."""

    @cached_property
    def tables(self) -> dict[Name, Table]:
        return {table.name: table for table in (*self.listed, BATCHES)}


def names(columns: Iterable[Column]) -> str:
    return ", ".join(quoted(column.name) for column in columns)


def equal(columns: Iterable[Column], values: Iterable[bytes]) -> Cql:
    """The restriction `a = ? AND b = ?` for these columns and values."""
    pairs = zip(columns, values, strict=True)
    return joined(" AND ", (cql(quoted(c.name), "=", bound(value)) for c, value in pairs))


def between(key: str, first: int, last: int) -> Cql:
    """The restriction of `token(key)` to the range from `first` to `last`, both included."""
    # As an upper bound, Cassandra takes the lowest token for the end of the ring. No key has it.
    if first > last or last == FIRST_TOKEN:
        first, last = 1, 0
    text = f"token({key}) >= ? AND token({key}) <= ?"
    return Cql(text, (LONG.pack(first), LONG.pack(last)))
