"""The records that the agent stores about the data, and the items that a copy carries.

A record's `created_version` is its table's `Table.created_version`, which shows whether the table
has since been dropped or truncated. Its `now` is a Unix second, and its `timestamp` is a write time
in microseconds.
"""

from typing import Final, NamedTuple

import msgspec
from msgspec import Struct

from zoolander_sidecar.protocols.cassandra.catalog import Table
from zoolander_sidecar.protocols.cassandra.commands import Replay
from zoolander_sidecar.protocols.cassandra.cql.statements import Name
from zoolander_sidecar.protocols.cassandra.cql.text import Cql


class _Record(Struct, frozen=True, array_like=True):
    pass


class Selection(_Record, frozen=True):
    """Some rows of one partition key, or else its static columns."""

    table: Name
    key: bytes
    where: Cql = Cql()
    """Restrictions on the clustering columns. Empty for all rows."""
    static: bool = False

    @classmethod
    def of_key(cls, table: Table, key: bytes) -> list["Selection"]:
        """The selections that together cover everything under one partition key."""
        kinds = (False, True) if any(column.static for column in table.others) else (False,)
        return [cls(table.name, key, static=static) for static in kinds]


class Cell(NamedTuple):
    """One of Cassandra's cells: a value with its own write time and TTL."""

    path: bytes
    """The element of a set, the key of a map or the name of a field; else empty."""
    value: bytes
    timestamp: int
    ttl: int
    """The seconds until the cell expires, or 0 if it never does."""


class Row(_Record, frozen=True):
    """One row's clustering values, and its live cells by column name."""

    clustering: tuple[bytes, ...]
    cells: dict[str, list[Cell]]
    marker: Cell | None = None
    """The row marker that an INSERT writes. It keeps a row alive whose columns are all null."""


class Image(_Record, frozen=True, tag=10):
    """All the live cells of a selection, or of one page of it, as of the second `now`."""

    selection: Selection
    created_version: int
    now: int
    rows: list[Row]
    columns: tuple[str, ...] | None = None
    """If set, the image covers only these columns, and has no row markers."""
    after: bytes | None = None
    """The store's paging state at the start of the page."""
    more: bool = False
    """Whether another page follows."""


class ResiduePart(_Record, frozen=True):
    """One column's share of a Residue. It is repeated by a DELETE if `deleted`, else an UPDATE."""

    what: Cql
    """An UPDATE's assignment, or the column or element that a DELETE names."""
    deleted: bool
    static: bool


class Residue(_Record, frozen=True):
    """How to recreate the part of a write that no SELECT shows: tombstones and expired cells."""

    where: Cql
    """The write's restrictions on the clustering columns."""
    now: int
    ttl: int
    traces: tuple[ResiduePart, ...] = ()
    """What the write left in each column."""
    deletes_rows: bool = False
    inserted: tuple[Cql, ...] | None = None
    """The clustering terms of the row, if the write left a row marker that expires."""
    due: int = 0
    """The second at which the write's cells expire, or 0. Until then they are copied live."""


class StoredResidue(_Record, frozen=True, tag=11):
    """A Residue with its table, partition key and write time."""

    table: Name
    created_version: int
    key: bytes
    residue: Residue
    timestamp: int
    until: int
    """The second from which the store may purge the tombstones, or 0 for never."""


class LiveKeys(_Record, frozen=True, tag=12):
    """Lists every partition key with live data, among the tokens from `first` to `last`.

    The receiver empties any other key that it holds in that range.
    """

    table: Name
    created_version: int
    now: int
    first: int
    last: int
    keys: tuple[bytes, ...]


class Sweep(_Record, frozen=True):
    """A pending cleanup: a range of rows was deleted, but its markers are still recorded."""

    table: Name
    created_version: int
    key: bytes
    where: Cql
    timestamp: int


class AuthSettings(_Record, frozen=True, tag=13):
    """Whether the store is configured to check passwords and permissions.

    Duplicates that differed in this would accept different requests.
    """

    passwords: bool
    permissions: bool

    def __str__(self) -> str:
        authenticator = "PasswordAuthenticator" if self.passwords else "no authenticator"
        return (
            f"{authenticator} and {'CassandraAuthorizer' if self.permissions else 'no authorizer'}"
        )


class LiveRows(_Record, frozen=True, tag=14):
    """Lists every live row of one partition key, for a receiver that is not a store.

    A store does not need it, because a store can evaluate an Image's WHERE.
    """

    table: Name
    key: bytes
    rows: list[tuple[bytes, ...]]


Item = AuthSettings | Replay | Image | StoredResidue | LiveKeys

decode_items: Final = msgspec.msgpack.Decoder(list[Item]).decode
decode_images: Final = msgspec.msgpack.Decoder(list[Image]).decode
decode_residue: Final = msgspec.msgpack.Decoder(Residue).decode
