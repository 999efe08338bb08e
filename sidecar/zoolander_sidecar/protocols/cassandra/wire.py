"""The protocol's opcodes, and its encodings of integers, strings, values and collections."""

import struct
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import Final

from zoolander_sidecar.protocols.cassandra.errors import malformed

SHORT: Final = struct.Struct(">H")
INT: Final = struct.Struct(">i")
UNSIGNED: Final = struct.Struct(">I")
LONG: Final = struct.Struct(">q")


class Opcode(IntEnum):
    ERROR = 0x00
    STARTUP = 0x01
    READY = 0x02
    AUTHENTICATE = 0x03
    OPTIONS = 0x05
    SUPPORTED = 0x06
    QUERY = 0x07
    RESULT = 0x08
    PREPARE = 0x09
    EXECUTE = 0x0A
    REGISTER = 0x0B
    EVENT = 0x0C
    BATCH = 0x0D
    AUTH_RESPONSE = 0x0F
    AUTH_SUCCESS = 0x10


class Unset(IntEnum):
    """The type of a bound value that leaves its column unchanged. -2 is its length on the wire."""

    UNSET = -2


UNSET: Final = Unset.UNSET
Value = bytes | Unset | None


class Reader:
    """Reads fields in order. Raises a protocol error if one is cut short or is invalid UTF-8."""

    __slots__ = ("_data", "position")

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.position = 0

    def take(self, size: int) -> bytes:
        start, end = self.position, self.position + size
        if not start <= end <= len(self._data):
            raise malformed("The message ends before a field that it announces")
        self.position = end
        return self._data[start:end]

    def rest(self) -> bytes:
        return self.take(len(self._data) - self.position)

    def byte(self) -> int:
        return self.take(1)[0]

    def short(self) -> int:
        data = self.take(2)
        return data[0] << 8 | data[1]

    def int32(self) -> int:
        data = self.take(4)
        high = data[0] - 256 if data[0] > 127 else data[0]
        return high * (1 << 24) + (data[1] << 16 | data[2] << 8 | data[3])

    def int64(self) -> int:
        return int.from_bytes(self.take(8), signed=True)

    def short_bytes(self) -> bytes:
        return self.take(self.short())

    def string(self) -> str:
        return _text(self.short_bytes())

    def long_string(self) -> str:
        return _text(self.take(self.int32()))

    def strings(self) -> list[str]:
        return [self.string() for _ in range(self.short())]

    def nullable(self) -> bytes | None:
        size = self.int32()
        return None if size < 0 else self.take(size)

    def value(self) -> Value:
        size = self.int32()
        if size < UNSET:
            raise malformed(f"A value has the length {size}")
        return self.take(size) if size >= 0 else UNSET if size == UNSET else None


def _text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        raise malformed("A string is not UTF-8") from None


def short_bytes(data: bytes) -> bytes:
    return SHORT.pack(len(data)) + data


def string(text: str) -> bytes:
    return short_bytes(text.encode())


def strings(texts: Sequence[str]) -> bytes:
    return SHORT.pack(len(texts)) + b"".join(map(string, texts))


def value(data: Value) -> bytes:
    if isinstance(data, bytes):
        return INT.pack(len(data)) + data
    return INT.pack(-1 if data is None else data)


def values(each: Sequence[Value]) -> bytes:
    return SHORT.pack(len(each)) + b"".join([value(one) for one in each])


def collection(elements: Iterable[Value], per_entry: int = 1) -> bytes:
    """Encodes a list or a set; or, with `per_entry=2`, a map from alternating keys and values."""
    packed = [value(each) for each in elements]
    return INT.pack(len(packed) // per_entry) + b"".join(packed)


def elements(data: bytes | None, per_entry: int = 1) -> list[bytes | None]:
    if not data:
        return []
    reader = Reader(data)
    return [reader.nullable() for _ in range(per_entry * reader.int32())]


def number(data: bytes | None) -> int:
    """Decodes a value of any integer type. Null counts as 0."""
    return int.from_bytes(data or b"", signed=True)
