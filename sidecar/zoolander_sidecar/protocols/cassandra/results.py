"""Decodes and encodes the bodies of RESULT and ERROR responses.

The store's responses are in version 5, and are converted for clients of earlier versions.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Final, NamedTuple, Self

from zoolander_sidecar.protocols.cassandra import wire
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError
from zoolander_sidecar.protocols.cassandra.types import DURATION, read_type
from zoolander_sidecar.protocols.cassandra.wire import INT, SHORT, Reader

VOID: Final = INT.pack(1)
ROWS: Final = INT.pack(2)
SET_KEYSPACE: Final = INT.pack(3)
PREPARED: Final = INT.pack(4)
SCHEMA_CHANGE: Final = INT.pack(5)

BOOLEAN: Final = SHORT.pack(0x04)
TEXT: Final = SHORT.pack(0x0D)

_ONE_TABLE: Final = 0x01
_MORE_PAGES: Final = 0x02
_NO_METADATA: Final = 0x04
_METADATA_CHANGED: Final = 0x08
_IN_VERSION_3: Final[dict[int, int]] = {
    Code.READ_FAILURE: Code.READ_TIMEOUT,
    Code.WRITE_FAILURE: Code.WRITE_TIMEOUT,
    Code.FUNCTION_FAILURE: Code.INVALID,
}

Row = Sequence[bytes | None]


class ColumnSpec(NamedTuple):
    """A result's column. `type` is in the protocol's encoding."""

    keyspace: str
    table: str
    name: str
    type: bytes


@dataclass(slots=True)
class Rows:
    """One page of a result. `data` holds its `count` rows, still encoded."""

    columns: list[ColumnSpec]
    count: int = 0
    data: bytes = b""
    paging_state: bytes | None = None

    @classmethod
    def parse(cls, body: bytes, version: int = 5) -> Self:
        """Parses a body of version 5, and converts the columns' types to those of `version`."""
        reader = Reader(body)
        reader.take(len(ROWS))
        flags, width = reader.int32(), reader.int32()
        paging_state = reader.nullable() if flags & _MORE_PAGES else None
        if flags & _METADATA_CHANGED:
            reader.short_bytes()
        columns = _read_columns(reader, flags, width, version)
        return cls(columns, reader.int32(), reader.rest(), paging_state)

    @classmethod
    def of(cls, columns: list[ColumnSpec], rows: Iterable[Row]) -> Self:
        packed = [b"".join(map(wire.value, row)) for row in rows]
        return cls(columns, len(packed), b"".join(packed))

    def cells(self) -> list[list[bytes | None]]:
        reader = Reader(self.data)
        return [[reader.nullable() for _ in self.columns] for _ in range(self.count)]

    def encode(self) -> bytes:
        flags, columns = _write_columns(self.columns)
        state = wire.value(self.paging_state) if self.paging_state else b""
        head = INT.pack(flags | (_MORE_PAGES if state else 0)) + INT.pack(len(self.columns))
        return b"".join((ROWS, head, state, columns, INT.pack(self.count), self.data))


def prepared(body: bytes, identity: bytes, version: int) -> tuple[bytes, tuple[str, ...]]:
    """Rewrites the store's answer to PREPARE for a client, with `identity` as the statement's id.

    Also returns the names of the bind variables.
    """
    reader = Reader(body)
    reader.take(len(PREPARED))
    reader.short_bytes()
    metadata_id = wire.short_bytes(reader.short_bytes())
    flags, width, key_width = reader.int32(), reader.int32(), reader.int32()
    key = INT.pack(key_width) + reader.take(SHORT.size * key_width)
    key = key if version >= 4 else b""
    variables = _read_columns(reader, flags, width, version)
    result = _read_columns(reader, reader.int32(), reader.int32(), version)
    parts = [PREPARED, wire.short_bytes(identity), metadata_id if version >= 5 else b""]
    for columns, extra, if_none in ((variables, key, 0), (result, b"", _NO_METADATA)):
        flags, written = _write_columns(columns)
        parts += (INT.pack(flags if columns else if_none), INT.pack(len(columns)), extra, written)
    return b"".join(parts), tuple(variable.name for variable in variables)


def handle_of(body: bytes) -> bytes:
    """The ids of the statement and of its result metadata, from the store's answer to PREPARE."""
    reader = Reader(body[len(PREPARED) :])
    return wire.short_bytes(reader.short_bytes()) + wire.short_bytes(reader.short_bytes())


def metadata_id_of(body: bytes) -> bytes:
    """The id of the result metadata, from the store's answer to PREPARE."""
    reader = Reader(body[len(PREPARED) :])
    reader.short_bytes()
    return reader.short_bytes()


def with_new_columns(body: bytes, metadata_id: bytes) -> bytes:
    """Flags a result so that a client of version 5 caches its columns under `metadata_id`."""
    if not body.startswith(ROWS):
        return body
    reader = Reader(body)
    reader.take(len(ROWS))
    flags, width = reader.int32(), reader.take(INT.size)
    state = wire.value(reader.nullable()) if flags & _MORE_PAGES else b""
    head = ROWS, INT.pack(flags | _METADATA_CHANGED), width, state, wire.short_bytes(metadata_id)
    return b"".join((*head, reader.rest()))


def has_new_columns(body: bytes) -> bool:
    """Whether the body has rows whose columns have changed since the statement was prepared."""
    return body.startswith(ROWS) and bool(body[len(ROWS) + INT.size - 1] & _METADATA_CHANGED)


def result_for(body: bytes, version: int) -> bytes:
    """Converts a RESULT's body for a version before 5."""
    if body.startswith(ROWS) and (version < 4 or DURATION in body):
        return Rows.parse(body, version).encode()
    return body


def error_for(body: bytes, version: int) -> bytes:
    """Converts an ERROR's body for a version before 5.

    Version 5 lists the replicas that failed, 4 only counts them, and 3 knows only timeouts.
    """
    error = CqlError.of(body)
    if error.code in (Code.READ_FAILURE, Code.WRITE_FAILURE):
        reader = Reader(error.details)
        counts, failures = reader.take(SHORT.size + 2 * INT.size), reader.int32()
        for _ in range(failures):
            reader.take(reader.byte() + SHORT.size)
        error.details = counts + (INT.pack(failures) if version >= 4 else b"") + reader.rest()
    if version < 4 and error.code in _IN_VERSION_3:
        error.code = _IN_VERSION_3[error.code]
        error.details = b"" if error.code == Code.INVALID else error.details
    return error.body


def failure_reasons(error: CqlError) -> list[int]:
    """The reason code of each replica in a READ_FAILURE or a WRITE_FAILURE."""
    reader = Reader(error.details)
    reader.take(SHORT.size + 2 * INT.size)
    replicas = range(reader.int32())
    return [
        int.from_bytes(reader.take(reader.byte() + SHORT.size)[-SHORT.size :]) for _ in replicas
    ]


def paging_key(state: bytes) -> bytes:
    """The partition key in one of the store's paging states, or empty if it has none."""
    reader = Reader(state)
    first = reader.byte()
    extra = 8 - (~first & 0xFF).bit_length()
    return reader.take((first & 0xFF >> extra) << 8 * extra | int.from_bytes(reader.take(extra)))


def _read_columns(reader: Reader, flags: int, width: int, version: int) -> list[ColumnSpec]:
    if flags & _NO_METADATA:
        return []
    shared = (reader.string(), reader.string()) if flags & _ONE_TABLE else None
    return [
        ColumnSpec(
            *(shared or (reader.string(), reader.string())),
            reader.string(),
            read_type(reader, version),
        )
        for _ in range(width)
    ]


def _write_columns(columns: list[ColumnSpec]) -> tuple[int, bytes]:
    tables = [wire.string(column.keyspace) + wire.string(column.table) for column in columns]
    own = [wire.string(column.name) + column.type for column in columns]
    if len(set(tables)) == 1:
        return _ONE_TABLE, b"".join((tables[0], *own))
    return 0, b"".join(table + rest for table, rest in zip(tables, own, strict=True))
