"""Listens and dials with TLS or without, or with both while a store changes over."""

import asyncio
import contextlib
import logging
import socket
import ssl
from collections.abc import Callable
from pathlib import Path
from typing import Final, TypeVar, cast

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.protocols.trust import Credentials, Trust, TrustError

TLS_HANDSHAKE_SECONDS: Final = 10.0
RENEWAL_POLL_SECONDS: Final = 1.0
_BACKLOG: Final = 1024
_TLS_HANDSHAKE_RECORD: Final = b"\x16"
_SILENCE_SECONDS: Final = 0.5
"""A caller that sends nothing for this long is taken to be plain, since a TLS client speaks
first."""

log = logging.getLogger(__name__)

_Protocol = TypeVar("_Protocol", bound=asyncio.BaseProtocol)
Factory = Callable[[], asyncio.BaseProtocol]


async def listen(factory: Factory, host: str, port: int, tls: Trust | None) -> asyncio.Server:
    serve = asyncio.get_running_loop().create_server
    if tls is None:
        return await serve(factory, host, port, backlog=_BACKLOG)
    if tls.policy.optional:
        return await serve(lambda: _Either(factory, tls), host, port, backlog=_BACKLOG)
    return await serve(
        factory,
        host,
        port,
        backlog=_BACKLOG,
        ssl=tls.server,
        ssl_handshake_timeout=TLS_HANDSHAKE_SECONDS,
    )


async def dial(factory: Callable[[], _Protocol], address: Address, tls: Trust | None) -> _Protocol:
    connect = asyncio.get_running_loop().create_connection
    if tls:
        try:
            return (
                await connect(
                    factory,
                    address.host,
                    address.port,
                    ssl=tls.client,
                    server_hostname=tls.policy.name,
                )
            )[1]
        except (ssl.SSLError, ConnectionResetError):
            if not tls.policy.optional:
                raise
    return (await connect(factory, address.host, address.port))[1]


async def keep_renewing(tls: Trust, directory: Path) -> None:
    """Reloads the certificate whenever its files change, and keeps the old one if they are bad."""

    def renew() -> bool:
        return tls.renew(Credentials.read(directory))

    previous = reported = None
    while True:
        await asyncio.sleep(RENEWAL_POLL_SECONDS)
        try:
            if await asyncio.to_thread(renew):
                log.info("Took up the renewed certificate in %s", directory)
            previous = reported = None
        except TrustError as error:
            # Warn only the second time: the first may be a renewal that was read half-way.
            if str(error) == previous != reported:
                reported = previous
                log.warning("Keeping the last good certificate. In %s, %s", directory, error)
            previous = str(error)


class _Either(asyncio.Protocol):
    """Looks at a connection's first byte, and hands it over with or without TLS."""

    _tasks: Final[set[asyncio.Task[None]]] = set()

    def __init__(self, factory: Factory, tls: Trust) -> None:
        self._factory = factory
        self._tls = tls

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        # Bytes that a transport has read cannot be given back, so the socket is taken from it.
        connection = transport.get_extra_info("socket").dup()
        cast(asyncio.Transport, transport).abort()
        task = asyncio.create_task(self._hand_over(connection))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _hand_over(self, connection: socket.socket) -> None:
        accept = asyncio.get_running_loop().connect_accepted_socket
        try:
            if await _first_byte(connection) == _TLS_HANDSHAKE_RECORD:
                await accept(
                    self._factory,
                    connection,
                    ssl=self._tls.server,
                    ssl_handshake_timeout=TLS_HANDSHAKE_SECONDS,
                )
            else:
                await accept(self._factory, connection)
        except OSError:
            connection.close()


async def _first_byte(connection: socket.socket) -> bytes:
    loop, readable = asyncio.get_running_loop(), asyncio.Event()
    connection.setblocking(False)
    loop.add_reader(connection.fileno(), readable.set)
    try:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(readable.wait(), _SILENCE_SECONDS)
    finally:
        loop.remove_reader(connection.fileno())
    try:
        return connection.recv(1, socket.MSG_PEEK)
    except BlockingIOError:
        return b""
