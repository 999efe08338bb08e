"""Defines the constants of ZooKeeper's client protocol, and its Jute encoding."""

import struct
from collections.abc import Iterable
from enum import IntEnum
from typing import Final

MAX_LISTING_BYTES: Final = 1 << 30
MAX_MULTI_READ_BYTES: Final = 64 << 20
"""The max size of a multiRead's reply. It is lower than a listing's, since a short request can name
one large znode many times."""

INT: Final = struct.Struct(">i")
LONG: Final = struct.Struct(">q")
REQUEST_HEADER: Final = struct.Struct(">ii")
REPLY_HEADER: Final = struct.Struct(">iqi")
MULTI_HEADER: Final = struct.Struct(">i?i")
MULTI_END: Final = MULTI_HEADER.pack(-1, True, -1)
STAT: Final = struct.Struct(">qqqqiiiqiiq")

EVENT_XID: Final = -1
PING_XID: Final = -2


class Op(IntEnum):
    CREATE = 1
    DELETE = 2
    EXISTS = 3
    GET_DATA = 4
    SET_DATA = 5
    GET_ACL = 6
    SET_ACL = 7
    GET_CHILDREN = 8
    SYNC = 9
    PING = 11
    GET_CHILDREN2 = 12
    CHECK = 13
    MULTI = 14
    CREATE2 = 15
    RECONFIG = 16
    CHECK_WATCHES = 17
    REMOVE_WATCHES = 18
    CREATE_CONTAINER = 19
    CREATE_TTL = 21
    MULTI_READ = 22
    AUTH = 100
    SET_WATCHES = 101
    SASL = 102
    GET_EPHEMERALS = 103
    GET_ALL_CHILDREN_NUMBER = 104
    SET_WATCHES2 = 105
    ADD_WATCH = 106
    WHO_AM_I = 107
    CLOSE_SESSION = -11
    ERROR = -1


class Code(IntEnum):
    OK = 0
    RUNTIME_INCONSISTENCY = -2
    DATA_INCONSISTENCY = -3
    MARSHALLING_ERROR = -5
    UNIMPLEMENTED = -6
    BAD_ARGUMENTS = -8
    NO_NODE = -101
    NO_AUTH = -102
    BAD_VERSION = -103
    NO_CHILDREN_FOR_EPHEMERALS = -108
    NODE_EXISTS = -110
    NOT_EMPTY = -111
    SESSION_EXPIRED = -112
    INVALID_ACL = -114
    AUTH_FAILED = -115
    SESSION_MOVED = -118
    NO_WATCHER = -121
    RECONFIG_DISABLED = -123
    AUTHENTICATION_REQUIRED = -124
    QUOTA_EXCEEDED = -125


class EventType(IntEnum):
    CREATED = 1
    DELETED = 2
    DATA_CHANGED = 3
    CHILDREN_CHANGED = 4


class RefusedError(Exception):
    """Fails a request with a ZooKeeper error code."""

    def __init__(self, code: Code) -> None:
        self.code = code


class Reader:
    """Reads Jute values. Input that ends early or lies about a length is a MARSHALLING_ERROR."""

    __slots__ = ("_data", "_offset")

    def __init__(self, data: bytes, offset: int = 0) -> None:
        self._data = data
        self._offset = offset

    @property
    def at_end(self) -> bool:
        return self._offset >= len(self._data)

    def take(self, size: int) -> bytes:
        start, self._offset = self._offset, self._offset + size
        if size < 0 or self._offset > len(self._data):
            raise RefusedError(Code.MARSHALLING_ERROR)
        return self._data[start : self._offset]

    def int32(self) -> int:
        start, self._offset = self._offset, self._offset + 4
        if self._offset > len(self._data):
            raise RefusedError(Code.MARSHALLING_ERROR)
        value: int = INT.unpack_from(self._data, start)[0]
        return value

    def int64(self) -> int:
        return int.from_bytes(self.take(8), signed=True)

    def boolean(self) -> bool:
        return self.take(1) != b"\0"

    def buffer(self) -> bytes | None:
        size = self.int32()
        return None if size == -1 else self.take(size)

    def text(self) -> bytes:
        """Reads a string. Null is read as empty, since some clients send an empty string as
        null."""
        return self.buffer() or b""

    def texts(self) -> list[bytes]:
        return [self.text() for _ in range(self.int32())]

    def next_op(self) -> int | None:
        """The next operation of a multi, or None at its end."""
        op, done, _ = MULTI_HEADER.unpack(self.take(MULTI_HEADER.size))
        return None if done else op


def buffer(data: bytes | None) -> bytes:
    return INT.pack(-1) if data is None else INT.pack(len(data)) + data


def texts(items: Iterable[bytes]) -> bytes:
    parts = [buffer(item) for item in items]
    return INT.pack(len(parts)) + b"".join(parts)


def multi_error(code: Code) -> bytes:
    return MULTI_HEADER.pack(Op.ERROR, False, code) + INT.pack(code)


def int32(value: int) -> int:
    """Wraps as Java's int does."""
    return (value + (1 << 31)) % (1 << 32) - (1 << 31)
