"""Times Cassandra's statements, in protocol versions 3 to 5, and makes the probe's requests."""

from typing import Final

from zoolander.observe.recording import FAILED, WRITE, Sink, UnreadableError
from zoolander_sidecar.protocols.cassandra import requests, results, wire
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError, FramingError
from zoolander_sidecar.protocols.cassandra.framing import (
    CUSTOM_PAYLOAD,
    RESPONSE,
    TRACING,
    WARNINGS,
    Envelope,
    Framing,
)
from zoolander_sidecar.protocols.cassandra.wire import INT, SHORT, Opcode, Reader

MAX_FRAME_BYTES: Final = 16 << 20
"""Cassandra's own default. A connection is no longer timed after a larger frame."""
_STATEMENTS: Final = frozenset((Opcode.QUERY, Opcode.EXECUTE, Opcode.BATCH))
_OUTCOMES: Final = {results.ROWS: 0, results.VOID: WRITE}
"""Other results follow `USE` and changes of the schema, which are not accesses."""
_FAILURES: Final[dict[int, int]] = {
    **dict.fromkeys((Code.SERVER_ERROR, Code.UNAVAILABLE, Code.OVERLOADED), FAILED),
    **dict.fromkeys((Code.IS_BOOTSTRAPPING, Code.READ_TIMEOUT, Code.READ_FAILURE), FAILED),
    **dict.fromkeys((Code.WRITE_TIMEOUT, Code.WRITE_FAILURE), FAILED | WRITE),
    Code.CAS_WRITE_UNKNOWN: FAILED | WRITE,
}
"""Other errors, such as bad syntax, are the client's own, and are not accesses either."""
_TRACING_ID_BYTES: Final = 16
_PROBE_VERSION: Final = 4
_PROBE: Final = requests.query(
    "SELECT key FROM system.local WHERE key = 'local'", requests.Options()
)


class CassandraTracker:
    """Replies come in any order, each with its request's stream number."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink
        self._requests, self._replies = Framing(MAX_FRAME_BYTES), Framing(MAX_FRAME_BYTES)
        self._pending: dict[int, float] = {}
        """By stream, of which there are 32,768."""

    def on_requests(self, data: bytes, now: float) -> None:
        self._requests.feed(data)
        try:
            while (request := self._requests.next()) is not None:
                if request.opcode in _STATEMENTS:
                    self._pending[request.stream] = now
                elif request.opcode == Opcode.STARTUP:
                    self._agree_compression(request)
        except (FramingError, CqlError):
            raise UnreadableError from None

    def on_replies(self, data: bytes, now: float) -> None:
        self._replies.feed(data)
        try:
            while (reply := self._replies.next()) is not None:
                if (sent := self._pending.pop(reply.stream, None)) is not None:
                    if (flags := _flags_of(reply)) is not None:
                        self._sink(sent, now, flags)
                elif reply.opcode in (Opcode.READY, Opcode.AUTHENTICATE):
                    # Version 5 wraps all that follows the reply to STARTUP in segments.
                    is_segmented = reply.version & ~RESPONSE >= 5
                    self._requests.segmented = self._replies.segmented = is_segmented
        except (FramingError, CqlError):
            raise UnreadableError from None

    def unanswered(self) -> list[tuple[float, int]]:
        return [(sent, 0) for sent in self._pending.values()]

    def _agree_compression(self, startup: Envelope) -> None:
        reader = Reader(startup.body)
        options = {reader.string(): reader.string() for _ in range(reader.short())}
        chosen = options.get("COMPRESSION", "").lower()
        for framing in (self._requests, self._replies):
            framing.lz4, framing.snappy = chosen == "lz4", chosen == "snappy"


def _flags_of(reply: Envelope) -> int | None:
    """A statement counts as a write if it returns no rows."""
    if reply.flags & (TRACING | WARNINGS | CUSTOM_PAYLOAD):
        reader = Reader(reply.body)
        reader.take(_TRACING_ID_BYTES if reply.flags & TRACING else 0)
        if reply.flags & WARNINGS:
            reader.strings()
        reader = requests.reader_of(reply._replace(body=reader.rest()))
        kind = reader.take(INT.size)
    else:
        kind = reply.body[: INT.size]
    if reply.opcode == Opcode.ERROR:
        return _FAILURES.get(wire.number(kind))
    return _OUTCOMES.get(kind)


def startup_request() -> bytes:
    return _encode(
        0, Opcode.STARTUP, SHORT.pack(1) + wire.string("CQL_VERSION") + wire.string("3.0.0")
    )


def auth_request(credentials: bytes) -> bytes:
    user, _, password = credentials.partition(b":")
    return _encode(0, Opcode.AUTH_RESPONSE, wire.value(b"\0" + user + b"\0" + password))


def probe_request(number: int) -> bytes:
    """A read of the node's own description, which involves no other node."""
    return _encode(number, Opcode.QUERY, _PROBE)


def _encode(stream: int, opcode: Opcode, body: bytes) -> bytes:
    return Framing(MAX_FRAME_BYTES).encode(Envelope(_PROBE_VERSION, 0, stream, opcode, body))
