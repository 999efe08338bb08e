"""Handles one client's connection: the handshake, flow control and closing.

A request that has reached the proxy is answered, or its client is disconnected. If the client
leaves first, its writes and its closeSession are still carried out, in order. They cannot land
after the session's next connection opens, since the partitions then refuse this one.
"""

import asyncio
import hashlib
import os
import secrets
import struct
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from enum import Enum, auto
from typing import Final, cast

from zoolander_sidecar.protocols.frames import LENGTH, FrameBuffer, FrameError, Outbox
from zoolander_sidecar.protocols.zookeeper import wire
from zoolander_sidecar.protocols.zookeeper.acl import Identity
from zoolander_sidecar.protocols.zookeeper.commands import Connect, Lease, Owner, Request
from zoolander_sidecar.protocols.zookeeper.wire import Code, EventType, Op, Reader, RefusedError
from zoolander_sidecar.stores.zookeeper.proxy import multistep
from zoolander_sidecar.stores.zookeeper.proxy.authentication import (
    AuthenticationError,
    Authenticator,
)
from zoolander_sidecar.stores.zookeeper.proxy.calls import Planner, Reply, is_last, is_lasting
from zoolander_sidecar.stores.zookeeper.proxy.leases import Timer
from zoolander_sidecar.stores.zookeeper.proxy.pipeline import Pipeline
from zoolander_sidecar.stores.zookeeper.proxy.state import ProxyState
from zoolander_sidecar.stores.zookeeper.proxy.traffic_stats import ClientStats
from zoolander_sidecar.stores.zookeeper.proxy.watches import Mode

_HIGH_WATER_BYTES: Final = 256 << 10
_MAX_SALVAGED_BYTES: Final = 32 << 20
"""The max bytes to recover from a reset socket. By default Linux buffers no more for one."""
_FRAMES_PER_TURN: Final = 2048
_HEAD_BYTES: Final[int] = LENGTH.size
_CONNECTED_STATE: Final = 3
_CONNECT_REPLY: Final = struct.Struct(">iiq")
_EVENT: Final = struct.Struct(">ii")
_LOGINS: Final = frozenset({Op.AUTH, Op.SASL})
_RESTORES: Final = frozenset({Op.SET_WATCHES, Op.SET_WATCHES2})


class _State(Enum):
    NEW = auto()
    GREETED = auto()
    """The connection is waiting for its session, or for the answer to a four-letter word."""
    OPEN = auto()
    FINISHING = auto()
    """The connection takes no more requests, and closes once the pending ones are answered."""
    CLOSED = auto()


class Connection(asyncio.Protocol):
    """Parses one client's requests into its Pipeline, and writes the replies and watch events."""

    def __init__(
        self,
        proxy: "ProxyState[Connection]",
        number: int,
        answer_word: Callable[[str, bool], Awaitable[bytes]],
    ) -> None:
        self.session = self.timeout_ms = self.port = 0
        self.host = ""
        self.identities: tuple[Identity, ...] = ()
        self.traffic = ClientStats()
        self.opened_time = time.time()
        self.is_reading = True
        self.has_socket = True
        self._proxy = proxy
        self._number = number
        self._answer_word = answer_word
        """Answers a four-letter word, given the word and whether it came over TLS."""
        self._state = _State.NEW
        self._frames = FrameBuffer(proxy.limits.settings.request_bytes)
        self._router = proxy.router
        self._pipeline = Pipeline(
            proxy.transactions,
            Planner(self, proxy.transactions),
            proxy.limits,
            self._reply,
            self._is_blocked,
            self._describe,
        )
        self._timer: Timer | None = None
        self._unparsed_bytes = 0
        self._is_behind = False
        """Whether whole requests may be waiting in `_frames`."""
        self._has_ended = False
        """Whether the input has ended, so that `_frames` will get no more bytes."""
        self._is_writing = True
        self._is_heard = True
        """Whether replies can still reach the client."""
        self._is_admitted = self._is_ending_session = self._is_resuming = False
        self._refusal: tuple[int, Reply] | None = None
        """The xid and reply of a failed authentication, sent after all earlier calls' replies."""
        self._waiting_since = proxy.clock.now
        """When the current wait began: for the handshake, for the partitions, or for the client to
        read its last replies."""
        self._checked_backlog = 0

    @property
    def outstanding(self) -> int:
        return len(self._pipeline)

    @property
    def connected(self) -> bool:
        return self._state is not _State.CLOSED

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(_HIGH_WATER_BYTES)
        self._outbox = Outbox(self._transport)
        self._tls = transport.get_extra_info("ssl_object")
        if peer := transport.get_extra_info("peername"):
            self.host, self.port = peer[0].removeprefix("::ffff:"), peer[1]
        if not peer or not self._proxy.admit(self):
            self.drop()

    def eof_received(self) -> bool:
        """Finishes the pending requests. The client may still be listening, unless it uses TLS."""
        self._is_heard = self._is_heard and self._tls is None
        self.finish()
        return self._tls is None

    def connection_lost(self, exc: Exception | None) -> None:
        self.has_socket, self._is_heard, self._is_writing = False, False, True
        if self._state is _State.CLOSED:
            self._proxy.release(self)
        elif self._state is _State.NEW or self._state is _State.GREETED:
            self._detach()
        else:
            self._salvage()
            self._proxy.watches.forget(self)
            self._pipeline.abandon_reads()
            self.finish()

    def pause_writing(self) -> None:
        self._is_writing = False

    def resume_writing(self) -> None:
        self._is_writing = True
        self._resume()

    def data_received(self, data: bytes) -> None:
        if self._state is _State.FINISHING or self._state is _State.CLOSED or self._has_ended:
            return
        self._frames.feed(data)
        self._unparsed_bytes += len(data)
        self._advance()

    def drop(self) -> None:
        """Aborts the connection. The client can resume its session at any proxy."""
        self._detach()
        if self.has_socket:
            self._transport.abort()

    def displaced(self) -> None:
        """Drops the connection because its session moved or ended, unless it asked for the end."""
        if not self._is_ending_session:
            self.drop()

    def finish(self) -> None:
        """Closes once the requests that have come so far are answered."""
        self._has_ended = True
        self._advance()

    def check(self) -> None:
        """Enforces the timeouts. Call it periodically."""
        now, timer, limits = self._proxy.clock.now, self._timer, self._proxy.limits
        self._frames.limit = limits.settings.request_bytes
        backlog = 0 if self._is_writing else self._outbox.backlog
        is_taking_replies, self._checked_backlog = 0 < backlog < self._checked_backlog, backlog
        if timer and (self._state is _State.OPEN or self._state is _State.FINISHING):
            if is_taking_replies or (self._is_behind and self._is_writing):
                timer.heard_at = now  # The client's pings may be waiting unread.
            if not self._is_writing:
                self._waiting_since = now
            if self._is_in_doubt(now):
                self.drop()
        elif is_taking_replies:
            self._waiting_since = now
        elif now - self._waiting_since > max(limits.handshake_seconds, self.timeout_ms / 1000):
            self.drop()

    def watch(self, path: bytes, mode: Mode) -> None:
        if self.connected and self.has_socket:
            self._proxy.watches.add(self, path, mode)

    def restore_watch(self, path: bytes, mode: Mode) -> None:
        if self.connected and self.has_socket:
            self._proxy.restore_watch(self, path, mode)

    def watches(self, path: bytes, modes: Mode) -> bool:
        return self._proxy.watches.has(self, path, modes)

    def unwatch(self, path: bytes, modes: Mode) -> None:
        self._proxy.watches.remove(self, path, modes)

    def send_event(self, event_type: EventType, path: bytes, zxid: int) -> None:
        body = _EVENT.pack(event_type, _CONNECTED_STATE) + wire.buffer(path)
        self._send(wire.EVENT_XID, zxid, Reply(Code.OK, body))

    def _is_in_doubt(self, now: float) -> bool:
        """Whether to disconnect the client because its calls or its partitions have stalled.

        The proxy answers pings itself, so the client would not otherwise notice.
        """
        timeout_seconds, root_shard = self.timeout_ms / 1000, self._router.root_route
        silent_seconds = root_shard.commits.silent_seconds if root_shard else 0.0
        if self.outstanding:
            if min(self._pipeline.stalled_seconds, now - self._waiting_since) > timeout_seconds:
                return True
            if awaited := self._pipeline.awaited:
                silent_seconds = max(silent_seconds, awaited.commits.silent_seconds)
        # The client must be disconnected before another proxy can expire its session.
        return self.has_socket and silent_seconds > timeout_seconds * 2 / 3

    def _salvage(self) -> None:
        """Reads what the kernel still holds for a socket that was reset while reading was
        paused."""
        if self._has_ended or self._tls or not (sock := self._transport.get_extra_info("socket")):
            return
        with suppress(OSError):
            while self._unparsed_bytes < _MAX_SALVAGED_BYTES and (
                data := os.read(sock.fileno(), _HIGH_WATER_BYTES)
            ):
                self._frames.feed(data)
                self._unparsed_bytes += len(data)

    def _advance(self) -> None:
        try:
            if self._state is _State.NEW:
                self._greet()
            elif self._state is _State.OPEN:
                self._take_requests()
        except FrameError as error:
            self._proxy.log_throttled(
                "Closing a connection for a request's size", self._describe(), str(error)
            )
            self._stop_taking_requests()
        except (RefusedError, struct.error):
            self._stop_taking_requests()
        self._pipeline.pump()
        if self._is_done():
            self._close()
        elif self.has_socket and not self._has_ended:
            self._pace_reading()

    def _next_frame(self) -> bytes | None:
        if (frame := self._frames.next()) is not None:
            self._unparsed_bytes -= _HEAD_BYTES + len(frame)
            self.traffic.received += 1
            self._proxy.traffic.received += 1
        return frame

    def _greet(self) -> None:
        proxy = self._proxy
        if _is_word(word := self._frames.peek(4)):
            self._state, self._is_behind = _State.GREETED, True
            proxy.spawn(self._answer(word.decode()))
            return
        if (frame := self._next_frame()) is None:
            return
        root_shard = self._router.root_route
        if root_shard is None or not self._router.serving:
            self.drop()
            return
        reader, limits, settings = Reader(frame), proxy.limits, proxy.limits.settings
        _protocol, _last_zxid, asked_ms = reader.int32(), reader.int64(), reader.int32()
        session, password = reader.int64(), reader.text()
        password = password if session else secrets.token_bytes(16)
        self.timeout_ms = min(max(asked_ms, settings.min_session_ms), settings.max_session_ms)
        hashed = hashlib.sha256(password).digest()
        connect = Connect(session, self._number, self.timeout_ms, hashed, limits.sessions)
        # The read-only flag is optional, and is answered in kind.
        ending = b"" if reader.at_end else b"\0"
        certificate = self._tls.getpeercert(True) if self._tls else None
        self._authenticator = known = Authenticator(limits, proxy.users, self.host, certificate)
        self.identities, self._is_admitted = known.identities, known.is_admitted
        self._state, self._is_behind = _State.GREETED, True
        owner = Owner(root_shard.commits.origin, self._number)
        proxy.spawn(self._connect(connect, owner, wire.buffer(password), ending))

    async def _answer(self, word: str) -> None:
        answer = await self._answer_word(word, self._tls is not None)
        if self.connected and self._is_heard:
            self._transport.write(answer)
        self._close()

    async def _connect(
        self, connect: Connect, owner: Owner, password: bytes, ending: bytes
    ) -> None:
        def opened(session: int) -> None:
            self.session = session
            self._timer = self._proxy.leases.start(Lease(session, owner, connect.timeout_ms))
            if self.connected:
                self._proxy.bind(self)

        # These writes also bring this proxy up to date with all that the client saw elsewhere.
        code = await multistep.connect(self._router, connect, owner, opened)
        if not self.connected:
            return
        if code is Code.OK:
            self._write(_CONNECT_REPLY.pack(0, self.timeout_ms, self.session) + password + ending)
            self._state = _State.OPEN
            self._advance()
            return
        if code is Code.SESSION_EXPIRED:
            self._write(_CONNECT_REPLY.pack(0, 0, 0) + wire.buffer(bytes(16)) + ending)
        elif code is Code.QUOTA_EXCEEDED:
            limit = f"the store has {connect.max_sessions} sessions"
            self._proxy.log_throttled("Refusing a session", self._describe(), limit)
        self._close()

    def _take_requests(self) -> None:
        if self._timer and self._is_writing:
            self._timer.heard_at = self._proxy.clock.now
        pipeline, arrived_at = self._pipeline, time.perf_counter()
        self._is_behind = True
        for _ in range(_FRAMES_PER_TURN):
            if self._state is not _State.OPEN or pipeline.full or not self._is_writing:
                return
            if (frame := self._next_frame()) is None:
                self._is_behind = False
                return
            xid, op = wire.REQUEST_HEADER.unpack_from(frame)
            body = frame[wire.REQUEST_HEADER.size :]
            if op in _LOGINS or not self._is_admitted:
                self._authenticate(xid, op, body)
            elif op == Op.PING:
                self._respond(op, wire.PING_XID, self._router.watermark, Reply(Code.OK), 0.0)
            else:
                if self.has_socket or is_lasting(op):
                    request = Request(self.session, self._number, self.identities, op, body)
                    pipeline.add(xid, request, arrived_at)
                if is_last(op):
                    self._is_ending_session = op == Op.CLOSE_SESSION
                    self._stop_taking_requests()
        self._resume_soon()

    def _authenticate(self, xid: int, op: int, body: bytes) -> None:
        known = self._authenticator
        try:
            self._send(xid, 0, known.answer(op, body))
        except AuthenticationError as error:
            self._proxy.failed_logins += 1
            self._proxy.log_throttled(
                "Closing a connection for its credentials", self._describe(), str(error)
            )
            self._refusal = (xid, error.reply)
            self._stop_taking_requests()
        self.identities, self._is_admitted = known.identities, known.is_admitted

    def _stop_taking_requests(self) -> None:
        if self.connected:
            self._state, self._is_behind = _State.FINISHING, False

    def _is_done(self) -> bool:
        has_all = self._state is _State.FINISHING or (self._has_ended and not self._is_behind)
        return has_all and not self.outstanding

    def _reply(self, xid: int, reply: Reply) -> None:
        op, zxid = self._pipeline.answered_op, self._router.watermark
        if op in _RESTORES:
            if reply.code != Code.OK:
                self.drop()  # Clients ignore this error, but restore their watches on reconnecting.
                return
            # More setWatches may follow. If they are cut off, the client needs its old zxid.
            zxid = 0
        elif reply.code in (Code.SESSION_MOVED, Code.SESSION_EXPIRED):
            self.drop()
            return
        if self._timer:
            self._timer.heard_at = (
                self._proxy.clock.now
            )  # The C client sends no pings while it waits.
        self._respond(op, xid, zxid, reply, self._pipeline.answered_seconds)
        if self._is_behind:
            self._resume_soon()
        elif self._is_done():
            self._close()

    def _respond(self, op: int, xid: int, zxid: int, reply: Reply, seconds: float) -> None:
        traffic = self.traffic
        traffic.last_op, traffic.last_zxid, traffic.last_time = op, zxid, time.time()
        traffic.last_xid = xid if xid >= 0 else traffic.last_xid
        traffic.add_latency(seconds)
        self._proxy.traffic.add_latency(seconds)
        self._send(xid, zxid, reply)

    def _send(self, xid: int, zxid: int, reply: Reply) -> None:
        self._write(wire.REPLY_HEADER.pack(xid, zxid, reply.code) + reply.body)

    def _write(self, frame: bytes) -> None:
        if self._state is _State.CLOSED or not self._is_heard:
            return
        outbox = self._outbox
        outbox.send(frame)
        self.traffic.sent += 1
        self._proxy.traffic.sent += 1
        if (backlog := outbox.backlog) <= _HIGH_WATER_BYTES:
            return
        if backlog > self._proxy.limits.unread_bytes + outbox.largest:
            self._proxy.log_throttled(
                "Closing a connection that is not read", self._describe(), f"{backlog} bytes wait"
            )
            self._is_heard = False
            self._transport.abort()
        else:
            outbox.flush()  # So that the transport says now whether the client keeps up.

    def _describe(self) -> str:
        return f"{self.host}:{self.port} (session {self.session:#x})"

    def _is_blocked(self) -> bool:
        return not self._is_writing

    def _pace_reading(self) -> None:
        is_full = self._is_behind and self._unparsed_bytes >= self._proxy.limits.unparsed_bytes
        if is_full == self.is_reading and not self._transport.is_closing():
            self.is_reading = not is_full
            if is_full:
                self._transport.pause_reading()
            else:
                self._transport.resume_reading()

    def _resume_soon(self) -> None:
        if not self._is_resuming:
            self._is_resuming = True
            asyncio.get_running_loop().call_soon(self._resume)

    def _resume(self) -> None:
        self._is_resuming = False
        self._advance()

    def _close(self) -> None:
        if not self.connected:
            return
        if self._refusal:
            self._send(self._refusal[0], 0, self._refusal[1])
        self._detach()
        if self._is_heard:
            self._outbox.flush()
            self._transport.close()

    def _detach(self) -> None:
        if self.connected:
            self._state, self._waiting_since = _State.CLOSED, self._proxy.clock.now
            self._proxy.unbind(self)
            self._pipeline.abandon()
            if not self.has_socket:
                self._proxy.release(self)


def _is_word(first_bytes: bytes) -> bool:
    """Whether the bytes are a four-letter word. As a length, any would be far over the limit."""
    return len(first_bytes) == 4 and first_bytes.isalpha()
