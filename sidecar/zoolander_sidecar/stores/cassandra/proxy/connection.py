"""Serves one client's connection: its frames, handshake, timeouts and flow control.

Each request is answered at most once, and the proxy stops reading from a client that has too many
pending.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from itertools import takewhile
from typing import Final, cast

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.contract.shard_sets import bit
from zoolander_sidecar.protocols.cassandra import requests, results, wire
from zoolander_sidecar.protocols.cassandra.commands import Reply, decode_reply
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError, FramingError, malformed
from zoolander_sidecar.protocols.cassandra.framing import (
    CUSTOM_PAYLOAD,
    RESPONSE,
    TRACING,
    WARNINGS,
    Envelope,
    Framing,
)
from zoolander_sidecar.protocols.cassandra.wire import Opcode, Reader
from zoolander_sidecar.replication.records import Outcome
from zoolander_sidecar.routing.arrivals import Arrivals
from zoolander_sidecar.routing.route import Route
from zoolander_sidecar.stores.cassandra.outcomes import reply_of
from zoolander_sidecar.stores.cassandra.proxy import ddl, handshake, slow_requests
from zoolander_sidecar.stores.cassandra.proxy.fast_path import fast_path
from zoolander_sidecar.stores.cassandra.proxy.session import Session
from zoolander_sidecar.stores.cassandra.proxy.state import ProxyState
from zoolander_sidecar.stores.cassandra.proxy.tracing import TRACEABLE

_HIGH_WATER_BYTES: Final = 1 << 20
_EVENT_STREAM: Final = -1
_NONE_OF_ONE: Final = wire.SHORT.pack(1) + wire.INT.pack(0) + wire.INT.pack(1)
"""The start of a timeout error's details: consistency ONE, 0 replicas answered, 1 was required."""

log = logging.getLogger(__name__)


class _State(Enum):
    NEW = auto()
    LOGGING_IN = auto()
    OPEN = auto()
    FINISHING = auto()
    """The connection takes no more requests, and closes once the pending ones are answered."""
    CLOSED = auto()


class _Access:
    """One pending request, with what the metrics and the limits need to know about it."""

    def __init__(self, connection: "Connection", envelope: Envelope, arrived_at: float) -> None:
        self.connection, self.envelope, self.arrived_at = connection, envelope, arrived_at
        self.size = len(envelope.body)
        self.answered = False
        self.trace_id = b""
        self.counted: tuple[Route, Kind] | None = None
        """The route of its first shard and the kind of access, once it has been counted."""
        self.sent_at = arrived_at
        """When it was first sent to a partition, by `time.perf_counter`."""
        self.further_shards = 0
        """A bit for each shard that it went to after the first."""
        self.task: asyncio.Task[None] | None = None
        """The task that serves it on the general path. None on the fast path."""
        self.abandon: Callable[[], None] | None = None
        """Cancels a pending read on the fast path."""

    def count(self, shard: int, kind: Kind) -> None:
        if self.counted:
            self.further_shards |= bit(shard)
        else:
            self.counted = self.connection.count(shard, kind, self.arrived_at)
            self.sent_at = time.perf_counter()

    def responded(self, *, failed: bool) -> None:
        if self.counted:
            route, kind = self.counted
            if route.traffic.responded(kind, self.arrived_at, failed=failed):
                self.connection.log_slow(self, route)

    def was_read(self, result: bytes | None) -> None:
        self.abandon = None
        self.connection.fast_path_ended(self, None if result is None else decode_reply(result))

    def was_written(self, outcome: Outcome | None) -> None:
        self.connection.fast_path_ended(self, None if outcome is None else reply_of(outcome))


class Connection(asyncio.Protocol):
    """One client's connection to the proxy."""

    def __init__(self, proxy: "ProxyState[Connection]") -> None:
        self._events: set[str] = set()
        """The event types for which the client has registered."""
        self._proxy = proxy
        self._limits = proxy.limits
        self._state = _State.NEW
        self._opened_at = proxy.clock.now
        self._version: int | None = None
        self._framing = Framing(self._limits.handshake_bytes)
        self._requests: dict[_Access, None] = {}
        self._request_bytes = 0
        self._arrivals = Arrivals(proxy.router)
        self._unsent: list[bytes] = []
        self._reading = self._writing = True

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(_HIGH_WATER_BYTES)
        called = transport.get_extra_info("sockname")
        client = transport.get_extra_info("peername")
        if called and client and self._proxy.admit(self):
            self.called, self._client = Address(*called[:2]), Address(*client[:2])
            self._session = Session(self._proxy.shared, self.called)
        else:
            self.drop()

    def connection_lost(self, exc: Exception | None) -> None:
        self._detach()
        self._proxy.release(self)

    def pause_writing(self) -> None:
        self._writing = False

    def resume_writing(self) -> None:
        self._writing = True
        self._take_requests()

    def data_received(self, data: bytes) -> None:
        self._framing.feed(data)
        self._take_requests()

    def drop(self) -> None:
        """Aborts the connection. The driver reconnects, and decides what is safe to send again."""
        self._detach()
        self._transport.abort()

    def finish(self) -> None:
        """Closes the connection once its pending requests are answered."""
        if self._state is _State.OPEN and self._requests:
            self._state = _State.FINISHING
        elif self._state is not _State.FINISHING:
            self._close()

    def check(self) -> None:
        """Enforces the timeouts of the handshake and of requests. Call it periodically."""
        waited = self._proxy.clock.now - self._opened_at
        if (
            self._state not in (_State.OPEN, _State.FINISHING)
            and waited > self._limits.handshake_seconds
        ):
            self.drop()
        # Checked here, oldest first, so that no request needs a timer of its own.
        too_early = time.perf_counter() - self._limits.request_seconds
        for access in list(takewhile(lambda each: each.arrived_at <= too_early, self._requests)):
            self._time_out(access, "No partition answered in time")

    def lost_track(self) -> None:
        """Times out the pending requests, since their outcomes will never be known.

        Closing the connection would not do: some drivers then send even a counter's write to the
        next proxy, and it counts twice. Only a client that may have missed a SCHEMA_CHANGE event is
        disconnected afterwards, because reconnecting makes it read the schema.
        """
        if self._state not in (_State.OPEN, _State.FINISHING):
            self._close()
            return
        for access in list(self._requests):
            self._time_out(access, "The outcome was lost while a partition recovered")
        if self.wants("SCHEMA_CHANGE"):
            self._close()

    def wants(self, event_type: str) -> bool:
        return event_type in self._events

    def send_event(self, body: bytes) -> None:
        self._send(_EVENT_STREAM, Reply(Opcode.EVENT, body))

    def count(self, shard: int, kind: Kind, arrived_at: float) -> tuple[Route, Kind] | None:
        return self._arrivals.count(shard, kind, arrived_at)

    def log_slow(self, access: _Access, first: Route) -> None:
        router, now = self._proxy.router, time.perf_counter()
        if not router.slow_log.admits():
            return
        routes = router.routes.values()
        further = [each.index for each in routes if each.commits.readable & access.further_shards]
        phases = [
            ("in the proxy", access.sent_at - access.arrived_at),
            (
                f"waiting for {slow_requests.partitions([first.index, *further])}",
                now - access.sent_at,
            ),
        ]
        call, subject = slow_requests.describe(access.envelope, self._proxy.shared.prepared)
        router.slow_log.write(call, subject, str(self._client), phases)

    def fast_path_ended(self, access: _Access, reply: Reply | None) -> None:
        """Answers a request that took the fast path, or retries it on the general path.

        If the reply is None or is for another schema version, nothing was applied, so the retry is
        safe.
        """
        if access not in self._requests:
            return
        try:
            if reply is None or reply.opcode is None:
                self._take_general_path(access)
                return
            self._reply(access, reply)
            access.responded(failed=False)
            self._ended(access)
        except Exception:
            # Do not raise: the caller is the partition's route, which serves other clients too.
            log.exception("Dropped a client after a fault")
            self.drop()

    def _take_requests(self) -> None:
        arrived_at = time.perf_counter()
        try:
            while self._has_room() and (envelope := self._framing.next()) is not None:
                self._version = self._version or envelope.version & ~RESPONSE
                if envelope.version != self._version:
                    raise FramingError(
                        "The frame is not a request of this version", envelope.stream
                    )
                access = _Access(self, envelope, arrived_at)
                self._requests[access] = None
                self._request_bytes += access.size
                if not self._take_fast_path(access):
                    self._take_general_path(access)
        except FramingError as error:
            self._version = self._version or error.version or 4
            self._send(error.stream, Reply.of(error))
            self._close()
        if self._reading != self._has_room() and not self._transport.is_closing():
            self._reading = not self._reading
            (self._transport.resume_reading if self._reading else self._transport.pause_reading)()

    def _has_room(self) -> bool:
        if self._state is not _State.OPEN:
            # The handshake changes how frames are read, so its requests go one at a time.
            return self._state in (_State.NEW, _State.LOGGING_IN) and not self._requests
        return (
            self._writing
            and len(self._requests) < self._limits.requests
            and self._request_bytes < self._limits.request_bytes
        )

    def _take_fast_path(self, access: _Access) -> bool:
        """Tries to send the request as one command, with no task. Returns whether it did."""
        envelope, proxy = access.envelope, self._proxy
        if self._state is not _State.OPEN or envelope.flags & (CUSTOM_PAYLOAD | TRACING):
            return False
        role, router = self._session.role, proxy.router
        found = fast_path(proxy.shared, role, envelope.version, envelope.opcode, envelope.body)
        if found is None:
            return False
        access.count(found.shard, found.kind)
        if found.kind is Kind.WRITE:
            return router.write_once(found.shard, found.payload, access.was_written)
        access.abandon = router.read_once(found.shard, found.keys, found.payload, access.was_read)
        return access.abandon is not None

    def _take_general_path(self, access: _Access) -> None:
        access.task = asyncio.create_task(self._serve(access.envelope, access))
        access.task.add_done_callback(partial(self._served, access))

    def _time_out(self, access: _Access, cause: str) -> None:
        if not access.answered:
            self._reply(access, Reply.of(_timed_out(access, cause)))
            self._give_up(access)

    def _give_up(self, access: _Access) -> None:
        if access.task:
            access.task.cancel()
        elif access in self._requests:
            if access.abandon:
                access.abandon()
            access.responded(failed=True)
            self._ended(access)

    def _served(self, access: _Access, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()):
            log.error("Dropped a client after a fault", exc_info=error)
            self.drop()
        access.task = None
        self._ended(access)

    def _ended(self, access: _Access) -> None:
        del self._requests[access]
        self._request_bytes -= access.size
        if self._state is _State.FINISHING and not self._requests:
            self._close()
        elif not self._reading:
            asyncio.get_running_loop().call_soon(self._take_requests)

    async def _serve(self, envelope: Envelope, access: _Access) -> None:
        failed = True
        try:
            reply = await self._answer(envelope, access)
        except CqlError as error:
            reply = Reply.of(error)
        else:
            failed = False
        finally:
            access.responded(failed=failed)
        self._reply(access, reply)
        if envelope.opcode == Opcode.STARTUP and not reply.failed:
            self._flush()
            self._framing.segmented = self._version == 5
            compression = handshake.compression_of(Reader(envelope.body), envelope.version)
            self._framing.lz4, self._framing.snappy = compression == "lz4", compression == "snappy"

    async def _answer(self, envelope: Envelope, access: _Access) -> Reply:
        reader, opcode, state = requests.reader_of(envelope), envelope.opcode, self._state
        if opcode == Opcode.OPTIONS:
            return handshake.SUPPORTED
        if state is _State.NEW and opcode == Opcode.STARTUP:
            return await self._start(reader, envelope.version)
        if state is _State.LOGGING_IN and opcode == Opcode.AUTH_RESPONSE:
            return await self._log_in(*handshake.credentials(reader))
        if state in (_State.NEW, _State.LOGGING_IN):
            awaited = "STARTUP" if state is _State.NEW else "AUTH_RESPONSE"
            raise malformed(f"Unexpected message of type {opcode}, expecting {awaited}")
        if opcode == Opcode.REGISTER:
            self._events |= handshake.wanted_events(reader)
            return handshake.READY
        if not (envelope.flags & TRACING and opcode in TRACEABLE):
            return await self._session.answer(envelope.version, opcode, reader, access.count)
        reply, access.trace_id = await self._session.answer_traced(
            envelope.version, opcode, reader, access.count, self._client
        )
        return reply

    async def _start(self, reader: Reader, version: int) -> Reply:
        handshake.compression_of(reader, version)
        if not self._proxy.router.serving:
            raise CqlError(Code.IS_BOOTSTRAPPING, "The store is not serving yet")
        if (await self._proxy.shared.cluster.catalog()).logins is not None:
            self._state = _State.LOGGING_IN
            return handshake.AUTHENTICATE
        self._open()
        return handshake.READY

    async def _log_in(self, role: str, password: bytes) -> Reply:
        async with self._proxy.logins:
            catalog = await self._proxy.shared.cluster.catalog(fresh=True)
            if not await ddl.is_password(catalog.logins or {}, role, password):
                message = f"Provided username {role} and/or password are incorrect"
                raise CqlError(Code.BAD_CREDENTIALS, message)
        self._session.role = role
        self._open()
        return handshake.AUTHENTICATED

    def _open(self) -> None:
        self._state, self._framing.limit = _State.OPEN, self._limits.frame_bytes

    def _reply(self, access: _Access, reply: Reply) -> None:
        """Answers the request at most once, since the client may then reuse its stream id."""
        if not access.answered:
            access.answered = True
            self._send(access.envelope.stream, reply, access.trace_id)

    def _send(self, stream: int, reply: Reply, trace_id: bytes = b"") -> None:
        if self._state is _State.CLOSED:
            return
        assert self._version is not None
        assert reply.opcode is not None
        body = reply.body
        if self._version < 5 and reply.opcode == Opcode.RESULT:
            body = results.result_for(body, self._version)
        elif self._version < 5 and reply.opcode == Opcode.ERROR:
            body = results.error_for(body, self._version)
        warnings = reply.warnings if self._version >= 4 else b""
        flags = (WARNINGS if warnings else 0) | (TRACING if trace_id else 0)
        if not self._unsent:
            asyncio.get_running_loop().call_soon(self._flush)
        envelope = Envelope(
            self._version | RESPONSE, flags, stream, reply.opcode, trace_id + warnings + body
        )
        self._unsent.append(self._framing.encode(envelope))

    def _flush(self) -> None:
        unsent, self._unsent = self._unsent, []
        if unsent and not self._transport.is_closing():
            self._transport.write(self._framing.wrap(unsent))
            if self._transport.get_write_buffer_size() > self._limits.unread_bytes:
                self.drop()

    def _close(self) -> None:
        self._flush()
        self._detach()
        self._transport.close()

    def _detach(self) -> None:
        self._state, self._opened_at = _State.CLOSED, self._proxy.clock.now
        for access in list(self._requests):
            self._give_up(access)


def _timed_out(access: _Access, message: str) -> CqlError:
    if access.counted and access.counted[1] is Kind.READ:
        return CqlError(Code.READ_TIMEOUT, message, _NONE_OF_ONE + b"\0")
    details = _NONE_OF_ONE + wire.string("SIMPLE")
    return CqlError(Code.WRITE_TIMEOUT, f"{message}. A write may yet be applied", details)
