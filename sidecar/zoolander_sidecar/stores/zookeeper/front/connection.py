"""One client's connection: the handshake, identities, and the socket's flow control."""

import asyncio
import hashlib
import secrets
import struct
import time
from enum import Enum, auto
from functools import partial
from typing import TYPE_CHECKING, Final, cast

from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.net.frames import FrameBuffer, FrameError, Outbox
from zoolander_sidecar.replication.feed import Done
from zoolander_sidecar.replication.records import Outcome, Purpose
from zoolander_sidecar.stores.interface import Route
from zoolander_sidecar.stores.zookeeper import wire
from zoolander_sidecar.stores.zookeeper.acl import Identity, digest_identity
from zoolander_sidecar.stores.zookeeper.commands import (
    Connect,
    Lease,
    Owner,
    Request,
    decode_effect,
    encode,
)
from zoolander_sidecar.stores.zookeeper.front import words
from zoolander_sidecar.stores.zookeeper.front.calls import Call, Lane, Reply, answered, plan
from zoolander_sidecar.stores.zookeeper.front.leases import Timer
from zoolander_sidecar.stores.zookeeper.front.pipeline import Pipeline
from zoolander_sidecar.stores.zookeeper.front.watches import Mode
from zoolander_sidecar.stores.zookeeper.wire import Code, EventType, Op, Reader, RefusedError

if TYPE_CHECKING:
    from zoolander_sidecar.stores.zookeeper.front.frontend import ZooKeeperFrontend

_MAX_HANDSHAKE_BYTES: Final = 1024
_HIGH_WATER_BYTES: Final = 256 << 10
_CONNECTED_STATE: Final = 3
_CONNECT_REPLY: Final = struct.Struct(">iiq")
_EVENT: Final = struct.Struct(">ii")


class _State(Enum):
    NEW = auto()
    CONNECTING = auto()
    OPEN = auto()
    FINISHING = auto()
    """Takes no more requests, and closes once those that it has are answered."""
    CLOSED = auto()


class Connection(asyncio.Protocol):
    def __init__(self, frontend: "ZooKeeperFrontend", number: int) -> None:
        self.session = 0
        self.identities: tuple[Identity, ...] = ()
        self._frontend = frontend
        self._number = number
        self._limits = frontend.limits
        self._state = _State.NEW
        self._state_since = frontend.clock.now
        self._frames = FrameBuffer(_MAX_HANDSHAKE_BYTES)
        self._pipeline: Pipeline | None = None
        self._timer: Timer | None = None
        self._reading = True
        self._writing = True
        self._ending_session = False
        self._resuming = False

    @property
    def outstanding(self) -> int:
        return len(self._pipeline) if self._pipeline is not None else 0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(_HIGH_WATER_BYTES)
        self._outbox = Outbox(self._transport)
        peer = transport.get_extra_info("peername")
        if peer and self._frontend.admit(self):
            self.identities = (Identity(b"ip", peer[0].removeprefix("::ffff:").encode()),)
        else:
            self.drop()

    def connection_lost(self, exc: Exception | None) -> None:
        self._detach()
        self._frontend.release(self)

    def pause_writing(self) -> None:
        self._writing = False

    def resume_writing(self) -> None:
        self._writing = True
        self._resume()

    def data_received(self, data: bytes) -> None:
        self._frames.feed(data)
        self._take_frames()

    def drop(self) -> None:
        """The client sees a lost connection, and takes its session to any proxy."""
        self._detach()
        self._transport.abort()

    def displaced(self) -> None:
        if not self._ending_session:
            self.drop()

    def finish(self) -> None:
        if self._state is _State.OPEN and self.outstanding:
            self._state = _State.FINISHING
            self._pause_reading()
        elif self._state is not _State.FINISHING:
            self._close()

    def check(self, silent_seconds: float) -> None:
        """Call now and then, with the time since the proxy last heard from a sequencer."""
        if self._state in (_State.OPEN, _State.FINISHING) and self._timer:
            # The client must learn that its session is in doubt before another proxy can expire it.
            if silent_seconds * 1000 > self._timer.lease.timeout_ms * 2 / 3:
                self.drop()
            elif not self._reading and self._writing:
                self._timer.heard_at = self._frontend.clock.now  # Its pings wait unread.
        elif self._frontend.clock.now - self._state_since > self._limits.handshake_seconds:
            self.drop()

    def watch(self, path: bytes, mode: Mode) -> None:
        self._frontend.watches.add(self, path, mode)

    def watches(self, path: bytes, modes: Mode) -> bool:
        return self._frontend.watches.has(self, path, modes)

    def unwatch(self, path: bytes, modes: Mode) -> None:
        self._frontend.watches.remove(self, path, modes)

    def send_event(self, event_type: EventType, path: bytes, zxid: int) -> None:
        body = _EVENT.pack(event_type, _CONNECTED_STATE) + wire.buffer(path)
        self._send(wire.EVENT_XID, zxid, Reply(Code.OK, body))

    def _take_frames(self) -> None:
        try:
            if self._state is _State.NEW:
                self._greet()
            elif self._state is _State.OPEN:
                self._take_requests()
        except (FrameError, RefusedError, struct.error):
            self.drop()

    def _greet(self) -> None:
        if words.is_word(word := self._frames.peek(4)):
            self._transport.write(words.answer(word.decode(), self._frontend.vitals()).encode())
            self._close()
            return
        if (frame := self._frames.next()) is None:
            return
        route = self._frontend.route
        if route is None or not route.feed.serving:
            self.drop()
            return
        reader, limits = Reader(frame), self._limits
        _protocol, _last_zxid, asked_ms = reader.int32(), reader.int64(), reader.int32()
        session, password = reader.int64(), reader.text()
        password = password if session else secrets.token_bytes(16)
        timeout_ms = min(max(asked_ms, limits.min_session_ms), limits.max_session_ms)
        connect = Connect(session, self._number, timeout_ms, hashlib.sha256(password).digest())
        # The read-only flag is optional, and is answered in kind.
        ending = b"" if reader.at_end else b"\0"
        self._state = _State.CONNECTING
        self._pause_reading()
        self._connect(route, connect, partial(self._connected, route, connect, password, ending))

    def _connect(self, route: Route, connect: Connect, done: Done) -> None:
        if self._state is not _State.CONNECTING:
            return
        if route.feed.full:
            route.when_not_full(partial(self._connect, route, connect, done))
        else:
            # As a write, it also brings this proxy past all that the client has seen elsewhere.
            route.feed.submit(Purpose.WRITE, encode(connect), done)

    def _connected(
        self, route: Route, connect: Connect, password: bytes, ending: bytes, outcome: Outcome
    ) -> None:
        effect = decode_effect(outcome.result)
        if effect.code is Code.OK:
            (self.session,) = wire.LONG.unpack(effect.body)
            lease = Lease(self.session, Owner(route.feed.origin, self._number), connect.timeout_ms)
            self._timer = self._frontend.start_lease(lease)
        if self._state is not _State.CONNECTING:
            return
        if effect.code is Code.OK:
            reply = _CONNECT_REPLY.pack(0, connect.timeout_ms, self.session) + wire.buffer(password)
            self._outbox.send(reply + ending)
            self._frontend.bind(self)
            self._pipeline = Pipeline(route, self._limits, self._reply, self._is_blocked)
            self._state, self._frames.limit = _State.OPEN, wire.MAX_REQUEST_BYTES
            asyncio.get_running_loop().call_soon(self._resume)
            return
        if effect.code is Code.SESSION_EXPIRED:
            self._outbox.send(_CONNECT_REPLY.pack(0, 0, 0) + wire.buffer(bytes(16)) + ending)
        self._close()

    def _take_requests(self) -> None:
        pipeline, route, timer = self._pipeline, self._frontend.route, self._timer
        if pipeline is None or route is None or timer is None:
            return
        timer.heard_at, arrived_at = self._frontend.clock.now, time.perf_counter()
        kinds: set[Kind] = set()
        while self._state is _State.OPEN:
            if pipeline.full or self._is_blocked():
                self._pause_reading()
                break
            if (frame := self._frames.next()) is None:
                break
            if (call := self._call_for(frame)) is None:
                continue
            call.arrived_at = arrived_at
            if call.kind:
                route.arrived(0, call.kind, opens_batch=call.kind not in kinds)
                kinds.add(call.kind)
            pipeline.add(call)
        pipeline.pump()

    def _call_for(self, frame: bytes) -> Call | None:
        xid, op = wire.REQUEST_HEADER.unpack_from(frame)
        body = frame[wire.REQUEST_HEADER.size :]
        if op == Op.PING:
            self._send(wire.PING_XID, self._frontend.zxid, Reply(Code.OK))
            return None
        if op == Op.AUTH and self._authenticate(Reader(body)):
            self._send(xid, 0, Reply(Code.OK))
            return None
        call = plan(self, op, body)
        if call is None:
            refused = op in (Op.AUTH, Op.SASL)
            call = answered(Reply(Code.AUTH_FAILED if refused else Code.UNIMPLEMENTED))
            self._state = _State.FINISHING
        elif op == Op.CLOSE_SESSION:
            self._state, self._ending_session = _State.FINISHING, True
        if self._state is _State.FINISHING:
            self._pause_reading()
        call.xid = xid
        if call.lane is Lane.READ or call.lane is Lane.WRITE:
            call.payload = encode(Request(self.session, self._number, self.identities, op, body))
        return call

    def _authenticate(self, reader: Reader) -> bool:
        _type, scheme, credentials = reader.int32(), reader.text(), reader.text()
        if scheme != b"digest":
            return scheme == b"ip"
        identity = digest_identity(credentials)
        if identity not in self.identities:
            limits = self._limits
            if (
                len(self.identities) > limits.identities
                or len(credentials) > limits.credential_bytes
            ):
                return False
            self.identities += (identity,)
        return True

    def _reply(self, call: Call, reply: Reply) -> None:
        if reply.code in (Code.SESSION_MOVED, Code.SESSION_EXPIRED):
            self.drop()
            return
        self._send(call.xid, self._frontend.zxid, reply)
        if self._state is _State.FINISHING and not self.outstanding:
            self._close()
        elif not self._reading:
            self._resume_soon()

    def _send(self, xid: int, zxid: int, reply: Reply) -> None:
        if self._state is _State.CLOSED:
            return
        self._outbox.send(wire.REPLY_HEADER.pack(xid, zxid, reply.code) + reply.body)
        backlog = self._outbox.backlog
        if backlog > self._limits.unread_bytes:
            self.drop()
        elif backlog > _HIGH_WATER_BYTES:
            self._outbox.flush()  # So that the transport says now whether the client keeps up.

    def _is_blocked(self) -> bool:
        return not self._writing

    def _pause_reading(self) -> None:
        if self._reading and not self._transport.is_closing():
            self._reading = False
            self._transport.pause_reading()

    def _resume_soon(self) -> None:
        if not self._resuming:
            self._resuming = True
            asyncio.get_running_loop().call_soon(self._resume)

    def _resume(self) -> None:
        self._resuming = False
        if self._pipeline is not None:
            self._pipeline.pump()
        if self._state is _State.OPEN and not self._reading and not self._transport.is_closing():
            self._reading = True
            self._transport.resume_reading()
            self._take_frames()

    def _close(self) -> None:
        self._detach()
        self._outbox.flush()
        self._transport.close()

    def _detach(self) -> None:
        if self._state is not _State.CLOSED:
            self._state, self._state_since = _State.CLOSED, self._frontend.clock.now
            self._frontend.unbind(self)
            if self._pipeline is not None:
                self._pipeline.abandon()
