"""Converts the encoded type of a result's column to an earlier protocol version, or to CQL."""

from typing import Final

from zoolander_sidecar.protocols.cassandra import wire
from zoolander_sidecar.protocols.cassandra.cql.text import quoted, string_literal
from zoolander_sidecar.protocols.cassandra.wire import SHORT, Reader

_CUSTOM, _LIST, _MAP, _SET, _USER, _TUPLE = 0x00, 0x20, 0x21, 0x22, 0x30, 0x31
_NATIVE: Final = (
    *("", "ascii", "bigint", "blob", "boolean", "counter", "decimal", "double", "float", "int"),
    *("text", "timestamp", "uuid", "text", "varint", "timeuuid", "inet", "date", "time"),
    *("smallint", "tinyint", "duration"),
)
_LATER: Final = {
    0x11: (4, "SimpleDateType"),
    0x12: (4, "TimeType"),
    0x13: (4, "ShortType"),
    0x14: (4, "ByteType"),
    0x15: (5, "DurationType"),
}
"""The protocol version that added each type, and its Java class. An earlier version is sent the
class, as a custom type."""
DURATION: Final = SHORT.pack(0x15)


def read_type(reader: Reader, version: int) -> bytes:
    """Reads a type in the encoding of version 5, and returns it in the encoding of `version`."""
    kind = reader.short()
    if kind in _LATER and version < _LATER[kind][0]:
        return SHORT.pack(_CUSTOM) + wire.string(
            f"org.apache.cassandra.db.marshal.{_LATER[kind][1]}"
        )
    parts = [SHORT.pack(kind)]
    if kind == _CUSTOM:
        parts.append(wire.short_bytes(reader.short_bytes()))
    elif kind in (_LIST, _SET, _MAP):
        parts += [read_type(reader, version) for _ in range(1 + (kind == _MAP))]
    elif kind in (_USER, _TUPLE):
        if kind == _USER:
            parts += [wire.short_bytes(reader.short_bytes()) for _ in ("keyspace", "name")]
        parts.append(SHORT.pack(fields := reader.short()))
        for _ in range(fields):
            parts.append(wire.short_bytes(reader.short_bytes()) if kind == _USER else b"")
            parts.append(read_type(reader, version))
    return b"".join(parts)


def type_name(described: bytes) -> str:
    """The CQL type of a term with the same bytes as a value of the encoded type.

    So collections, tuples and user types are frozen, and a counter is a bigint.
    """
    return _name(Reader(described))


def _name(reader: Reader) -> str:
    kind = reader.short()
    if kind == _CUSTOM:
        return string_literal(reader.string())
    if kind in (_LIST, _SET, _MAP):
        inner = ", ".join([_name(reader) for _ in range(1 + (kind == _MAP))])
        return f"frozen<{'list' if kind == _LIST else 'set' if kind == _SET else 'map'}<{inner}>>"
    if kind == _TUPLE:
        return f"frozen<tuple<{', '.join([_name(reader) for _ in range(reader.short())])}>>"
    if kind == _USER:
        keyspace, name = reader.string(), reader.string()
        for _ in range(reader.short()):
            reader.string(), _name(reader)
        return f"frozen<{quoted(keyspace)}.{quoted(name)}>"
    return "bigint" if _NATIVE[kind] == "counter" else _NATIVE[kind]
