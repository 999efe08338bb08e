"""Reads and writes frames with a four-byte length prefix, as in ZooKeeper's protocol and ours."""

import asyncio
import struct
import time
from collections.abc import Callable
from typing import Final

LENGTH: Final = struct.Struct(">i")
_HEAD: Final = 4


class FrameError(ValueError):
    """The peer announced a frame that is negative in length, or over the limit."""


class FrameBuffer:
    """Splits a byte stream into frames.

    If `next` is drained after each `feed`, it holds at most one frame beyond the last bytes fed.
    """

    __slots__ = ("_data", "_later", "_start", "limit")

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._data = b""
        """The received bytes. Frames are sliced from them in place, unless one spans two reads."""
        self._start = 0
        self._later = bytearray()
        """Bytes that arrived before `_data` was used up, and are not yet joined to it."""

    def feed(self, data: bytes) -> None:
        if self._start == len(self._data) and not self._later:
            self._data, self._start = data, 0
        else:
            self._later += data

    def peek(self, size: int) -> bytes:
        self._gather(size)
        return self._data[self._start : self._start + size]

    def next(self) -> bytes | None:
        if self._start + _HEAD > len(self._data) and not self._gather(_HEAD):
            return None
        length: int = LENGTH.unpack_from(self._data, self._start)[0]
        if not 0 <= length <= self.limit:
            raise FrameError(f"a frame of {length} bytes; the limit is {self.limit}")
        size = _HEAD + length
        if self._start + size > len(self._data) and not self._gather(size):
            return None
        self._start += size
        return self._data[self._start - length : self._start]

    def _gather(self, size: int) -> bool:
        """Returns whether `size` unread bytes have arrived, and if so joins them in `_data`."""
        self._data, self._start = self._data[self._start :], 0
        if len(self._data) + len(self._later) < size:
            return False
        self._data += self._later
        self._later.clear()
        return True


class Outbox:
    """Combines the frames of one event-loop turn into one write.

    System calls are most of the cost of a network hop.
    """

    __slots__ = ("_loop", "_parts", "_size", "_transport", "largest", "observe_write")

    def __init__(self, transport: asyncio.Transport) -> None:
        self.observe_write: Callable[[float], None] | None = None
        """If set, it is called with the seconds that each write took."""
        self.largest = 0
        """The length of the longest frame so far."""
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
        if len(frame) > self.largest:
            self.largest = len(frame)

    def flush(self) -> None:
        parts, self._parts, self._size = self._parts, [], 0
        if parts and not self._transport.is_closing():
            began = time.perf_counter()
            self._transport.write(b"".join(parts))
            if self.observe_write:
                self.observe_write(time.perf_counter() - began)
