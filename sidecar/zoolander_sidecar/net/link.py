"""Authenticated, ordered, bounded connections between sidecars."""

import asyncio
import hmac
import logging
import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Final, Protocol, cast

import msgspec

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.net import handshake
from zoolander_sidecar.net.handshake import Destination, HandshakeError
from zoolander_sidecar.net.sockets import dial
from zoolander_sidecar.protocols.frames import FrameBuffer, FrameError, Outbox
from zoolander_sidecar.protocols.trust import Keys
from zoolander_sidecar.reads import messages as reads
from zoolander_sidecar.replication import messages as replication
from zoolander_sidecar.replication.messages import Message

MAX_MESSAGE_BYTES: Final = 1025 << 20
"""Room for the longest listing of a znode's children."""
MAX_BACKLOG_BYTES: Final = 256 << 20
"""A link closes when its unsent bytes exceed this plus the largest message that it has sent."""
MAX_LINKS: Final = 4096
HANDSHAKE_SECONDS: Final = 3.0
IDLE_SECONDS: Final = 5.0
"""Each side sends an empty frame at this interval, and closes after two in which nothing came."""
REDIAL_SECONDS: Final = 0.2

log = logging.getLogger(__name__)
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(
    replication.Claim
    | replication.Suspect
    | replication.Lead
    | replication.Append
    | replication.Fetch
    | replication.Reset
    | replication.Rebuild
    | reads.Read
    | reads.Cancel
    | replication.Report
    | replication.Grant
    | replication.Logged
    | replication.Fetched
    | replication.Probe
    | replication.Applied
    | reads.Answer
    | reads.Refusal
    | replication.Subscribe
    | replication.Submit
    | replication.Commit
    | replication.CopyRequest
    | replication.CopyPart
    | replication.CopyFailed
    | replication.ClaimV1
    | replication.LeadV1
    | replication.AppendV1
    | replication.GrantV1
).decode


class Handler(Protocol):
    def opened(self, link: "SocketLink") -> None: ...
    def received(self, link: "SocketLink", message: Message) -> None: ...
    def closed(self, link: "SocketLink") -> None: ...


class SocketLink(asyncio.Protocol, ABC):
    """One end of a link. It runs the handshake, and then passes messages to its Handler."""

    def __init__(self) -> None:
        self.ended: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        """Resolves to the reason why the link closed."""
        self._frames = FrameBuffer(handshake.MAX_HANDSHAKE_BYTES)
        self._nonce = secrets.token_bytes(16)
        self._handler: Handler | None = None
        self._reason = "the connection closed"
        self._quiet_intervals = 0
        self._closing = False

    def send(self, message: Message) -> None:
        if self._closing:
            return
        self._outbox.send(_encode(message))
        if self._outbox.backlog > MAX_BACKLOG_BYTES + self._outbox.largest:
            self.close("it does not read what it is sent")

    def time_writes(self, observe: Callable[[float], None]) -> None:
        self._outbox.observe_write = observe

    def close(self, reason: str) -> None:
        if not self._closing:
            self._closing, self._reason = True, reason
            self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._outbox = Outbox(self._transport)
        self._timer = asyncio.get_running_loop().call_later(HANDSHAKE_SECONDS, self._check_liveness)

    def connection_lost(self, exc: Exception | None) -> None:
        self._closing = True
        self._timer.cancel()
        if self._handler:
            self._handler.closed(self)
        if not self.ended.done():
            self.ended.set_result(self._reason)

    def data_received(self, data: bytes) -> None:
        self._quiet_intervals = 0
        self._frames.feed(data)
        try:
            while not self._closing and (frame := self._frames.next()) is not None:
                if self._handler is None:
                    self._on_handshake_frame(frame)
                elif frame:
                    self._handler.received(self, _decode(frame))
        except (FrameError, HandshakeError, *handshake.UNDECODABLE) as error:
            log.warning("Closed the link with %s: %s", self._peer_name(), error)
            self.close(str(error))

    @abstractmethod
    def _on_handshake_frame(self, frame: bytes) -> None: ...

    def _open(self, handler: Handler) -> None:
        self._handler, self._frames.limit = handler, MAX_MESSAGE_BYTES
        handler.opened(self)

    def _check_liveness(self) -> None:
        self._quiet_intervals += 1
        if self._handler is None or self._quiet_intervals > 2:
            self.close("it went silent")
            return
        self._outbox.send(b"")
        self._timer = asyncio.get_running_loop().call_later(IDLE_SECONDS, self._check_liveness)

    def _peer_name(self) -> str:
        return str(self._transport.get_extra_info("peername"))


class _Caller(SocketLink):
    def __init__(self, secret: bytes, destination: Destination, handler: Handler) -> None:
        super().__init__()
        self._secret, self._destination, self._wanted_handler = secret, destination, handler
        self._expected: bytes | None = None

    def _on_handshake_frame(self, frame: bytes) -> None:
        if self._expected is None:
            hello, self._expected = handshake.answer_challenge(
                self._secret, frame, self._destination, self._nonce
            )
            self._outbox.send(hello)
        elif hmac.compare_digest(frame, self._expected):
            self._open(self._wanted_handler)
        else:
            raise HandshakeError("it does not hold this store's secret")


class _Callee(SocketLink):
    def __init__(self, server: "LinkServer") -> None:
        super().__init__()
        self._server = server

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self._server.links.add(self)
        if len(self._server.links) > MAX_LINKS:
            self.close("too many links")
        else:
            self._outbox.send(handshake.challenge(self._nonce))

    def connection_lost(self, exc: Exception | None) -> None:
        self._server.links.discard(self)
        super().connection_lost(exc)

    def _on_handshake_frame(self, frame: bytes) -> None:
        destination, proof = handshake.check_hello(self._server.secret, frame, self._nonce)
        handler = self._server.route(destination)
        if handler is None:
            raise HandshakeError(f"it wants {destination}, which is not here")
        self._outbox.send(proof)
        self._open(handler)


class LinkServer:
    """A protocol factory for the peer port."""

    def __init__(self, secret: bytes, route: Callable[[Destination], Handler | None]) -> None:
        self.secret = secret
        self.route = route
        self.links: set[SocketLink] = set()

    def __call__(self) -> asyncio.Protocol:
        return _Callee(self)


async def call(address: Address, keys: Keys, whom: Destination, handler: Handler) -> str:
    """Hold one link until it ends, or this is cancelled. Returns why it ended."""
    try:
        async with asyncio.timeout(HANDSHAKE_SECONDS):
            link = await dial(lambda: _Caller(keys.secret, whom, handler), address, keys.tls)
    except OSError as error:
        return str(error) or "it did not answer"
    try:
        return await link.ended
    finally:
        link.close("no longer wanted")


async def keep_calling(address: Address, keys: Keys, whom: Destination, handler: Handler) -> None:
    """Keep a link up, resolving the address afresh each time."""
    reported = None
    while True:
        reason = await call(address, keys, whom, handler)
        if reason != reported:
            log.info("No link to %s: %s", address, reason)
            reported = reason
        await asyncio.sleep(REDIAL_SECONDS)
