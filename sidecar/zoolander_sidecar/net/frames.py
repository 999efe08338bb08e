"""Frames with a four-byte length in front, as ZooKeeper's protocol and our own both have."""

import asyncio
import struct
import time
from collections.abc import Callable
from typing import Final

LENGTH: Final = struct.Struct(">i")


class FrameError(ValueError):
    """The peer announced a frame that is negative in length, or over the limit."""


class FrameBuffer:
    """Bytes in, whole frames out. Holds at most one frame beyond the last bytes fed."""

    __slots__ = ("_buffer", "_start", "limit")

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._buffer = bytearray()
        self._start = 0

    def feed(self, data: bytes) -> None:
        del self._buffer[: self._start]
        self._start = 0
        self._buffer += data

    def peek(self, size: int) -> bytes:
        return bytes(self._buffer[self._start : self._start + size])

    def next(self) -> bytes | None:
        buffer, body = self._buffer, self._start + LENGTH.size
        if len(buffer) < body:
            if self._start == len(buffer):
                buffer.clear()
                self._start = 0
            return None
        (length,) = LENGTH.unpack_from(buffer, self._start)
        if not 0 <= length <= self.limit:
            raise FrameError(f"a frame of {length} bytes; the limit is {self.limit}")
        end = body + length
        if len(buffer) < end:
            return None
        self._start = end
        return bytes(buffer[body:end])


class Outbox:
    """Gathers frames into one write a loop turn: system calls are most of a hop's cost."""

    __slots__ = ("_loop", "_parts", "_size", "_transport", "observe_write")

    def __init__(self, transport: asyncio.Transport) -> None:
        self.observe_write: Callable[[float], None] | None = None
        self._transport = transport
        self._loop = asyncio.get_running_loop()
        self._parts: list[bytes] = []
        self._size = 0

    @property
    def backlog(self) -> int:
        """Bytes that the kernel has not yet taken."""
        return self._size + self._transport.get_write_buffer_size()

    def send(self, frame: bytes) -> None:
        if not self._parts:
            self._loop.call_soon(self.flush)
        self._parts += (LENGTH.pack(len(frame)), frame)
        self._size += len(frame)

    def flush(self) -> None:
        parts, self._parts, self._size = self._parts, [], 0
        if parts and not self._transport.is_closing():
            began = time.perf_counter()
            self._transport.write(b"".join(parts))
            if self.observe_write:
                self.observe_write(time.perf_counter() - began)
