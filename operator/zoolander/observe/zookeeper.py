"""Times ZooKeeper's requests by their headers alone, and makes the probe's requests."""

import struct
from collections import deque
from collections.abc import Callable
from typing import Final

from zoolander.observe.recording import (
    MAX_PENDING,
    MAY_WAIT_FOR_PEER,
    PIPELINED,
    WRITE,
    Sink,
    UnreadableError,
)
from zoolander_sidecar.protocols.zookeeper import wire
from zoolander_sidecar.protocols.zookeeper.wire import INT, REQUEST_HEADER, Code, Op

_MAX_FRAME_BYTES: Final = 1 << 28
"""A four-letter word or a TLS record, taken for a length, is larger."""
_HEAD: Final = struct.Struct(">iii")
"""A frame's length, its xid and, in a request, its operation."""
_READS: Final = (
    *(Op.EXISTS, Op.GET_DATA, Op.GET_ACL, Op.GET_CHILDREN, Op.GET_CHILDREN2),
    *(Op.MULTI_READ, Op.GET_EPHEMERALS, Op.GET_ALL_CHILDREN_NUMBER),
)
_WRITES: Final = (
    *(Op.CREATE, Op.CREATE2, Op.CREATE_CONTAINER, Op.CREATE_TTL, Op.DELETE),
    *(Op.SET_DATA, Op.SET_ACL, Op.MULTI, Op.SYNC),
)
_FLAGS: Final[dict[int, int]] = {
    **dict.fromkeys(_READS, 0),
    **dict.fromkeys(_WRITES, WRITE | MAY_WAIT_FOR_PEER),
}
_PROBE_SESSION_MS: Final = 30_000
_AUTH_XID: Final = -4
MUST_LOG_IN: Final = INT.pack(Code.AUTHENTICATION_REQUIRED)
"""The end of a reply that refuses a client with no identity."""


class _Frames:
    """Reports each frame of one direction when its last byte passes. It keeps only the head."""

    __slots__ = ("_ended", "_head", "_is_first", "_left")

    def __init__(self, ended: Callable[[int, int, float], None]) -> None:
        self._ended = ended
        self._head = b""
        self._left = 0
        self._is_first = True
        """The first frame opens the session, and has no xid."""

    def feed(self, data: bytes, now: float) -> None:
        position, size = 0, len(data)
        while position < size:
            if (missing := _HEAD.size - len(self._head)) > 0:
                self._head += data[position : position + missing]
                position += missing
                if position > size:
                    return
                length = _HEAD.unpack(self._head)[0]
                if not REQUEST_HEADER.size <= length < _MAX_FRAME_BYTES:
                    raise UnreadableError
                self._left = length - REQUEST_HEADER.size
            if self._left > size - position:
                self._left -= size - position
                return
            position += self._left
            _, xid, op = _HEAD.unpack(self._head)
            # Pings, watch events and authentication have fixed, negative xids.
            if xid >= 0 and not self._is_first:
                self._ended(xid, op, now)
            self._head, self._is_first = b"", False


class ZooKeeperTracker:
    """A session's replies come in the order of its requests."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        self._pending: deque[tuple[int, float, int | None]] = deque()
        """Each request's xid, time and flags. What is no access, such as SASL, has no flags."""
        self._pending_writes = 0
        self._requests, self._replies = _Frames(self._requested), _Frames(self._replied)

    def on_requests(self, data: bytes, now: float) -> None:
        self._requests.feed(data, now)

    def on_replies(self, data: bytes, now: float) -> None:
        self._replies.feed(data, now)

    def unanswered(self) -> list[tuple[float, int]]:
        return [(sent, flags) for _, sent, flags in self._pending if flags is not None]

    def _requested(self, xid: int, op: int, now: float) -> None:
        if len(self._pending) >= MAX_PENDING:
            raise UnreadableError
        flags = _FLAGS.get(op)
        if flags:
            self._pending_writes += 1
        elif flags == 0 and self._pending_writes:
            flags = MAY_WAIT_FOR_PEER
        if flags is not None and self._pending:
            flags |= PIPELINED
        self._pending.append((xid, now, flags))

    def _replied(self, xid: int, _: int, now: float) -> None:
        if not self._pending or self._pending[0][0] != xid:
            raise UnreadableError
        _, sent, flags = self._pending.popleft()
        if flags is not None:
            self._pending_writes -= bool(flags & WRITE)
            self._sink(sent, now, flags)


def connect_request() -> bytes:
    return wire.buffer(struct.pack(">iqiq", 0, 0, _PROBE_SESSION_MS, 0) + wire.buffer(bytes(16)))


def probe_request(number: int) -> bytes:
    """`exists /`, which every server answers from its own memory."""
    return wire.buffer(REQUEST_HEADER.pack(number, Op.EXISTS) + wire.buffer(b"/") + b"\0")


def close_request() -> bytes:
    return wire.buffer(REQUEST_HEADER.pack(0, Op.CLOSE_SESSION))


def auth_request(credentials: bytes) -> bytes:
    body = INT.pack(0) + wire.buffer(b"digest") + wire.buffer(credentials)
    return wire.buffer(REQUEST_HEADER.pack(_AUTH_XID, Op.AUTH) + body)
