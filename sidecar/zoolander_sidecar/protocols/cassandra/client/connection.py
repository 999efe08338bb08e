"""One connection to a Cassandra.

It speaks protocol version 5, in which a request can set the time that Cassandra takes for now.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Final, cast

from mypy_extensions import mypyc_attr

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.protocols.cassandra import requests, wire
from zoolander_sidecar.protocols.cassandra.catalog import INTERNAL, STORE_PASSWORD
from zoolander_sidecar.protocols.cassandra.commands import Reply
from zoolander_sidecar.protocols.cassandra.cql.text import quoted
from zoolander_sidecar.protocols.cassandra.errors import FramingError
from zoolander_sidecar.protocols.cassandra.framing import WARNINGS, Envelope, Framing
from zoolander_sidecar.protocols.cassandra.wire import Opcode, Reader
from zoolander_sidecar.protocols.errors import StoreError

DRIVER_NAME: Final = "Zoolander agent"
MAX_IN_FLIGHT: Final = 1024
_MAX_REPLY_BYTES: Final = 1 << 30
_CONNECT_SECONDS: Final = 30.0

Replied = Callable[[Reply | None], None]
"""A callback for a reply. It is given None if the connection has closed."""


@mypyc_attr(allow_interpreted_subclasses=True)  # The transfers subclass it.
class Client(asyncio.Protocol):
    """Multiplexes requests over the streams of one connection."""

    def __init__(self, on_loss: Callable[[], None]) -> None:
        self.asks_password = False
        self.problem: str | None = None
        """Why the connection is closed, or None until it is."""
        self._on_loss = on_loss
        self._framing = Framing(_MAX_REPLY_BYTES)
        self._transport: asyncio.Transport | None = None
        self._free = list(range(MAX_IN_FLIGHT))
        self._waiting: deque[tuple[Opcode, bytes, Replied]] = deque()
        """The requests that wait for a free stream."""
        self._pending: dict[int, Replied] = {}
        self._unsent: list[bytes] = []

    @property
    def pending(self) -> int:
        return len(self._pending)

    async def connect(
        self, address: Address, role: str, signature: str, using: str | None = None
    ) -> None:
        """Connects and logs in. Raises CqlError if the role cannot log in.

        `signature` is sent as the driver's version, so that an agent can tell its own connections
        from another agent's. `using` is a keyspace to USE.
        """
        options = {"CQL_VERSION": "3.0.0", "DRIVER_NAME": DRIVER_NAME, "DRIVER_VERSION": signature}
        pairs = (wire.string(text) for pair in options.items() for text in pair)
        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                loop = asyncio.get_running_loop()
                await loop.create_connection(lambda: self, address.host, address.port)
                body = wire.SHORT.pack(len(options)) + b"".join(pairs)
                (reply := await self.call(Opcode.STARTUP, body)).checked()
                self._framing.segmented = True
                self.asks_password = reply.opcode == Opcode.AUTHENTICATE
                if self.asks_password:
                    proof = wire.value(f"\0{role}\0{STORE_PASSWORD}".encode())
                    (await self.call(Opcode.AUTH_RESPONSE, proof)).checked()
                if using:
                    use = requests.query(f"USE {quoted(using)}", requests.Options())
                    (await self.call(Opcode.QUERY, use)).checked()
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise StoreError(f"Cassandra does not answer at {address}") from error
            raise

    async def call(self, opcode: Opcode, body: bytes) -> Reply:
        future: asyncio.Future[Reply | None] = asyncio.get_running_loop().create_future()

        def replied(reply: Reply | None) -> None:
            if not future.done():
                future.set_result(reply)

        self.send(opcode, body, replied)
        if (reply := await future) is None:
            raise StoreError(self.problem)
        return reply

    def send(self, opcode: Opcode, body: bytes, replied: Replied) -> None:
        if self.problem:
            asyncio.get_running_loop().call_soon(replied, None)
        elif not self._free:
            self._waiting.append((opcode, body, replied))
        else:
            self._pending[stream := self._free.pop()] = replied
            if not self._unsent:
                asyncio.get_running_loop().call_soon(self._flush)
            self._unsent.append(self._framing.encode(Envelope(5, 0, stream, opcode, body)))

    def close(self, problem: str = "the connection to Cassandra was closed") -> None:
        self.problem = self.problem or problem
        if self._transport:
            self._transport.abort()
        unanswered = [*self._pending.values(), *[each[2] for each in self._waiting]]
        self._pending.clear()
        self._waiting.clear()
        for replied in unanswered:
            replied(None)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        unexpected = self.problem is None
        self.close("Cassandra closed the connection")
        if unexpected:
            self._on_loss()

    def data_received(self, data: bytes) -> None:
        self._framing.feed(data)
        try:
            while (envelope := self._framing.next()) is not None:
                if (replied := self._pending.pop(envelope.stream, None)) is not None:
                    self._free.append(envelope.stream)
                    if self._waiting:
                        self.send(*self._waiting.popleft())
                    replied(_reply(envelope))
        except FramingError as error:
            self.close(f"Cassandra's reply cannot be read: {error}")
            self._on_loss()

    def _flush(self) -> None:
        unsent, self._unsent = self._unsent, []
        if self._transport and not self._transport.is_closing():
            self._transport.write(self._framing.wrap(unsent))


def _reply(envelope: Envelope) -> Reply:
    if not envelope.flags & WARNINGS:
        return Reply(envelope.opcode, envelope.body)
    reader = Reader(envelope.body)
    shown = [warning for warning in reader.strings() if INTERNAL not in warning]
    return Reply(envelope.opcode, reader.rest(), warnings=wire.strings(shown) if shown else b"")
