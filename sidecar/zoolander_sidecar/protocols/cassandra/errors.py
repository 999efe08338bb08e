"""The protocol's error codes and exceptions.

They have their own module because mypyc mishandles an exception class that has subclasses.
"""

import struct
from enum import IntEnum
from typing import Final

_HEAD: Final = struct.Struct(">iH")
_LONGEST_MESSAGE: Final = 4000


class Code(IntEnum):
    SERVER_ERROR = 0x0000
    PROTOCOL_ERROR = 0x000A
    BAD_CREDENTIALS = 0x0100
    UNAVAILABLE = 0x1000
    OVERLOADED = 0x1001
    IS_BOOTSTRAPPING = 0x1002
    TRUNCATE_ERROR = 0x1003
    WRITE_TIMEOUT = 0x1100
    READ_TIMEOUT = 0x1200
    READ_FAILURE = 0x1300
    FUNCTION_FAILURE = 0x1400
    WRITE_FAILURE = 0x1500
    CAS_WRITE_UNKNOWN = 0x1700
    SYNTAX_ERROR = 0x2000
    UNAUTHORIZED = 0x2100
    INVALID = 0x2200
    UNPREPARED = 0x2500


class CqlError(Exception):
    """An ERROR response, received from the store or to be sent to a client."""

    def __init__(self, code: int, message: str, details: bytes = b"") -> None:
        super().__init__(message)
        self.code = code
        self.details = details

    @property
    def body(self) -> bytes:
        message = str(self)[:_LONGEST_MESSAGE].encode()
        return _HEAD.pack(self.code, len(message)) + message + self.details

    @classmethod
    def of(cls, body: bytes) -> "CqlError":
        try:
            code, size = _HEAD.unpack_from(body)
            (message,) = struct.unpack_from(f"{size}s", body, _HEAD.size)
            return cls(code, message.decode(), body[_HEAD.size + size :])
        except (struct.error, UnicodeDecodeError):
            raise malformed("An error's message is cut short, or is not UTF-8") from None


class FramingError(CqlError):
    """An error after which the rest of the connection's bytes cannot be read.

    The peer is sent the error, in `version` and on `stream`, and is then disconnected.
    """

    def __init__(self, message: str, stream: int = 0, version: int | None = None) -> None:
        super().__init__(Code.PROTOCOL_ERROR, message)
        self.stream = stream
        self.version = version


def invalid(message: str) -> CqlError:
    return CqlError(Code.INVALID, message)


def malformed(message: str) -> CqlError:
    return CqlError(Code.PROTOCOL_ERROR, message)
