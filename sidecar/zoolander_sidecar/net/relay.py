"""Tunnels an ensemble's ports, so that every member appears on the loopback of each member's pod.

The stores can then listen on loopback only. Their traffic is authenticated like the sidecars', and
a member keeps its address when its pod's address changes.
"""

import asyncio
import contextlib
import hmac
import logging
import secrets
import socket
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Final

from zoolander_sidecar.contract.launch import LOOPBACK
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.net import handshake
from zoolander_sidecar.net.handshake import Destination, HandshakeError
from zoolander_sidecar.net.link import HANDSHAKE_SECONDS, MAX_LINKS
from zoolander_sidecar.net.sockets import dial, listen
from zoolander_sidecar.protocols.frames import LENGTH
from zoolander_sidecar.protocols.trust import Keys

_CHUNK_BYTES: Final = 256 << 10
_RETRY_SECONDS: Final = 0.1
_KEEPALIVE: Final = {
    "TCP_KEEPIDLE": 5,
    "TCP_KEEPINTVL": 5,
    "TCP_KEEPCNT": 4,
    "TCP_USER_TIMEOUT": 30_000,
}
"""These options are Linux's, as relays run only in pods. They detect a dead peer within 30 s."""
_FAILURES: Final = (OSError, asyncio.IncompleteReadError, HandshakeError)

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class _End:
    """One of a tunnel's two connections."""

    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    def send(self, frame: bytes) -> None:
        self.writer.write(LENGTH.pack(len(frame)) + frame)

    async def receive(self) -> bytes:
        (length,) = LENGTH.unpack(await self.reader.readexactly(LENGTH.size))
        if not 0 <= length <= handshake.MAX_HANDSHAKE_BYTES:
            raise HandshakeError("it is not a Zoolander sidecar")
        return await self.reader.readexactly(length)


class Relay:
    def __init__(self, keys: Keys, duplicate: Destination) -> None:
        self._keys = keys
        self._duplicate = duplicate
        self._tunnels: set[asyncio.Task[None]] = set()

    async def forward_outbound(self, routes: Mapping[int, Address]) -> None:
        """Forwards each loopback port in `routes` to the same port in the given relay's pod."""
        for port, relay in routes.items():
            await listen(
                partial(self._accept, partial(self._call, port, relay)), LOOPBACK, port, None
            )

    async def forward_inbound(self, host: str, port: int, own_ports: frozenset[int]) -> None:
        """Accepts other relays' tunnels, and forwards them to `own_ports` on loopback."""
        answer = partial(self._answer, own_ports)
        await listen(partial(self._accept, answer), host, port, self._keys.tls)

    def _accept(self, find_far_end: Callable[[_End], Awaitable[_End]]) -> asyncio.Protocol:
        def connected(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            if len(self._tunnels) >= MAX_LINKS:
                writer.close()
                return
            task = asyncio.create_task(_tunnel(_End(reader, writer), find_far_end))
            self._tunnels.add(task)
            task.add_done_callback(self._tunnels.discard)

        return asyncio.StreamReaderProtocol(asyncio.StreamReader(_CHUNK_BYTES), connected)

    async def _call(self, port: int, relay: Address, _: _End) -> _End:
        ends: list[_End] = []

        def protocol() -> asyncio.Protocol:
            reader = asyncio.StreamReader(_CHUNK_BYTES)
            return asyncio.StreamReaderProtocol(reader, lambda *both: ends.append(_End(*both)))

        await dial(protocol, relay, self._keys.tls)
        far, nonce = ends[-1], secrets.token_bytes(16)
        with contextlib.ExitStack() as unless_open:
            unless_open.callback(far.writer.close)
            hello, expected = handshake.answer_challenge(
                self._secret_for(port), await far.receive(), self._duplicate, nonce
            )
            far.send(LENGTH.pack(port) + hello)
            if not hmac.compare_digest(await far.receive(), expected):
                raise HandshakeError("it does not hold this store's secret")
            unless_open.pop_all()
        return far

    async def _answer(self, own_ports: frozenset[int], near: _End) -> _End:
        near.send(handshake.challenge(nonce := secrets.token_bytes(16)))
        frame = await near.receive()
        port, hello = int.from_bytes(frame[: LENGTH.size]), frame[LENGTH.size :]
        whom, proof = handshake.check_hello(self._secret_for(port), hello, nonce)
        if whom != self._duplicate or port not in own_ports:
            raise HandshakeError(f"it wants port {port} of {whom}, which is not here")
        # Retry, since the caller's connection is already accepted, and a new leader opens its port
        # a moment late.
        while True:
            with contextlib.suppress(ConnectionRefusedError):
                far = _End(*await asyncio.open_connection(LOOPBACK, port, limit=_CHUNK_BYTES))
                near.send(proof)
                return far
            await asyncio.sleep(_RETRY_SECONDS)

    def _secret_for(self, port: int) -> bytes:
        return hmac.digest(self._keys.secret, b"zoolander relay %d" % port, "sha256")


async def _tunnel(near: _End, find_far_end: Callable[[_End], Awaitable[_End]]) -> None:
    with contextlib.closing(near.writer):
        try:
            async with asyncio.timeout(HANDSHAKE_SECONDS):
                far = await find_far_end(near)
        except _FAILURES as error:
            level = logging.WARNING if isinstance(error, HandshakeError) else logging.DEBUG
            log.log(level, "Opened no tunnel: %r", error)
            return
        for end in (near, far):
            _notice_silence(end.writer)
        await asyncio.gather(_carry(near, far), _carry(far, near))


def _notice_silence(writer: asyncio.StreamWriter) -> None:
    """Turns on TCP keepalive. A store sees only loopback, and would otherwise keep a dead node's
    connection for ever."""
    connection = writer.get_extra_info("socket")
    if connection is None:
        return
    with contextlib.suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _KEEPALIVE.items():
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)


async def _carry(source: _End, target: _End) -> None:
    """Copies bytes in one direction. When either connection ends, the tunnel ends."""
    with contextlib.suppress(OSError), contextlib.closing(target.writer):
        while (data := await source.reader.read(_CHUNK_BYTES)) and not target.writer.is_closing():
            target.writer.write(data)
            await target.writer.drain()
