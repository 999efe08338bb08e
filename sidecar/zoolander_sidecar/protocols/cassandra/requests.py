"""Decodes clients' QUERY, EXECUTE, BATCH and PREPARE requests, and encodes them for the store.

The store is always sent version 5.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import Final

from zoolander_sidecar.protocols.cassandra import wire
from zoolander_sidecar.protocols.cassandra.errors import malformed
from zoolander_sidecar.protocols.cassandra.framing import CUSTOM_PAYLOAD, Envelope
from zoolander_sidecar.protocols.cassandra.wire import Reader, Value

_VALUES: Final = 0x01
_PAGE_SIZE: Final = 0x04
_PAGING_STATE: Final = 0x08
_SERIAL_CONSISTENCY: Final = 0x10
_TIMESTAMP: Final = 0x20
_NAMES: Final = 0x40
_KEYSPACE: Final = 0x80
_NOW: Final = 0x100

_SERIAL_LEVELS: Final = (0x0008, 0x0009)
_HIGHEST_LEVEL: Final = 0x000A
_NO_TIMESTAMP: Final = -(1 << 63)


class Level(IntEnum):
    """The consistency levels that Zoolander itself uses with a store."""

    ONE = 0x0001
    TWO = 0x0002
    QUORUM = 0x0004
    ALL = 0x0005
    NODE_LOCAL = 0x000B


class BatchKind(IntEnum):
    LOGGED = 0
    UNLOGGED = 1
    COUNTER = 2


class Options:
    """The parameters that follow the statement in a QUERY, an EXECUTE or a BATCH."""

    def __init__(
        self,
        *,
        consistency: int = 1,
        values: tuple[Value, ...] = (),
        page_size: int = 0,
        paging_state: bytes | None = None,
        timestamp: int | None = None,
        keyspace: str | None = None,
        now: int | None = None,
    ) -> None:
        self.consistency, self.values, self.keyspace = consistency, values, keyspace
        self.page_size, self.paging_state, self.timestamp = page_size, paging_state, timestamp
        self.now = now
        """The Unix second from which TTLs are counted, and against which they expire."""
        self.names: tuple[str, ...] | None = None
        """The names of `values`, if the client bound them by name."""

    @property
    def serial(self) -> bool:
        return self.consistency in _SERIAL_LEVELS


def reader_of(request: Envelope) -> Reader:
    """A Reader of the request's body, positioned after any custom payload."""
    reader = Reader(request.body)
    for _ in range(reader.short() if request.flags & CUSTOM_PAYLOAD else 0):
        reader.string(), reader.nullable()
    return reader


def read_options(reader: Reader, version: int) -> Options:
    options = Options(consistency=reader.short())
    if options.consistency > _HIGHEST_LEVEL:
        raise malformed(f"Unknown code {options.consistency} for a consistency level")
    flags = reader.int32() if version >= 5 else reader.byte()
    if flags & _VALUES and flags & _NAMES:
        pairs = [
            (reader.string(), reader.value() if version >= 4 else reader.nullable())
            for _ in range(reader.short())
        ]
        options.names = tuple(name for name, _ in pairs)
        options.values = tuple(value for _, value in pairs)
    elif flags & _VALUES:
        options.values = _read_values(reader, version)
    if flags & _PAGE_SIZE:
        options.page_size = max(0, reader.int32())
    if flags & _PAGING_STATE:
        options.paging_state = reader.nullable()
    if flags & _SERIAL_CONSISTENCY:
        reader.short()
    if flags & _TIMESTAMP:
        options.timestamp = reader.int64()
        if options.timestamp == _NO_TIMESTAMP:
            raise malformed(f"A timestamp must be above {_NO_TIMESTAMP}")
    if flags & _KEYSPACE:
        options.keyspace = reader.string()
    if flags & _NOW:
        options.now = int.from_bytes(reader.take(4))
    return options


def read_batch(
    reader: Reader, version: int
) -> tuple[BatchKind, list[tuple[str | bytes, tuple[Value, ...]]]]:
    """Reads a BATCH up to its options. Each statement is a text or a prepared id."""
    if (kind := reader.byte()) > max(BatchKind):
        raise malformed(f"Invalid BATCH message type {kind}")
    statements: list[tuple[str | bytes, tuple[Value, ...]]] = []
    for _ in range(reader.short()):
        if (prepared := reader.byte()) > 1:
            raise malformed(f"Invalid query kind in BATCH messages: {prepared}")
        statement = reader.short_bytes() if prepared else reader.long_string()
        statements.append((statement, _read_values(reader, version)))
    return BatchKind(kind), statements


def read_prepare(reader: Reader, version: int) -> tuple[str, str | None]:
    """The text, and the keyspace if one is named."""
    text = reader.long_string()
    return text, reader.string() if version >= 5 and reader.int32() & 1 else None


def query(text: str, options: Options) -> bytes:
    return wire.value(text.encode()) + _options(options)


def execute(handle: bytes, options: Options) -> bytes:
    """`handle` comes from `results.handle_of`."""
    return handle + _options(options)


def batch(
    kind: BatchKind, statements: Sequence[tuple[str | bytes, Sequence[Value]]], options: Options
) -> bytes:
    """Encodes a BATCH. Each statement is a text, or a handle from `results.handle_of`."""
    parts = [bytes([kind]), wire.SHORT.pack(len(statements))]
    heads: dict[str | bytes, bytes] = {}
    for given, values in statements:
        if given not in heads:
            heads[given] = _child(given)
        parts += [heads[given], wire.values(values)]
    return b"".join([*parts, _options(options)])


def prepare(text: str, keyspace: str | None) -> bytes:
    named = wire.INT.pack(1) + wire.string(keyspace) if keyspace else wire.INT.pack(0)
    return wire.value(text.encode()) + named


def _child(given: str | bytes) -> bytes:
    if isinstance(given, str):
        return b"\0" + wire.value(given.encode())
    return b"\1" + wire.short_bytes(Reader(given).short_bytes())


def _read_values(reader: Reader, version: int) -> tuple[Value, ...]:
    if version < 4:  # It has no unset value.
        return tuple([reader.nullable() for _ in range(reader.short())])
    return tuple([reader.value() for _ in range(reader.short())])


def _options(options: Options) -> bytes:
    flags, fields = 0, b""
    if options.values:
        flags, fields = _VALUES, wire.values(options.values)
    if options.page_size:
        flags, fields = flags | _PAGE_SIZE, fields + wire.INT.pack(options.page_size)
    if options.paging_state:
        flags, fields = flags | _PAGING_STATE, fields + wire.value(options.paging_state)
    if options.timestamp is not None:
        flags, fields = flags | _TIMESTAMP, fields + wire.LONG.pack(options.timestamp)
    if options.keyspace:
        flags, fields = flags | _KEYSPACE, fields + wire.string(options.keyspace)
    if options.now is not None:
        flags, fields = flags | _NOW, fields + wire.UNSIGNED.pack(options.now)
    return wire.SHORT.pack(options.consistency) + wire.INT.pack(flags) + fields
