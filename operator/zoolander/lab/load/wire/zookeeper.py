"""Speaks ZooKeeper's protocol, and spends no future, thread or decoding on an access."""

import asyncio
import contextlib
import itertools
import os
import struct
from collections import deque
from collections.abc import AsyncIterator, Iterable, Sequence
from typing import Final, cast

from zoolander.errors import UserError
from zoolander.lab.load.connection import TIMEOUT_SECONDS, VALUE_BYTES, Connection, Done
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.contract.zookeeper import DEFAULT_REQUEST_BYTES
from zoolander_sidecar.protocols.frames import FrameBuffer, FrameError, Outbox
from zoolander_sidecar.protocols.zookeeper import acl, wire
from zoolander_sidecar.protocols.zookeeper.wire import INT, Op

_SESSION_MS: Final = 40_000
_AT_ONCE: Final = 200
_NO_ERROR: Final = bytes(4)
_VALUE: Final = wire.buffer(os.urandom(VALUE_BYTES))


class _Session(asyncio.Protocol):
    """One session. ZooKeeper replies in order, so each reply belongs to the oldest open call."""

    def __init__(self, root: bytes) -> None:
        self.greeted: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        self._read = wire.REQUEST_HEADER.pack(1, Op.GET_DATA)
        self._write = wire.REQUEST_HEADER.pack(1, Op.SET_DATA)
        self._root = root
        self._frames = FrameBuffer(DEFAULT_REQUEST_BYTES)
        self._awaited: deque[Done] = deque([self.greeted.set_result])
        self._lost = False

    def send(self, key: int, writes: bool, done: Done) -> None:
        path = wire.buffer(b"%s/%d" % (self._root, key))
        if writes:
            self._submit(b"".join((self._write, path, _VALUE, b"\xff\xff\xff\xff")), done)
        else:
            self._submit(self._read + path + b"\0", done)

    def call(self, op: Op, body: bytes = b"") -> asyncio.Future[bool]:
        future: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        frame = wire.REQUEST_HEADER.pack(1, op) + body
        self._submit(frame, lambda fine: None if future.done() else future.set_result(fine))
        return future

    def _submit(self, frame: bytes, done: Done) -> None:
        if self._lost:
            asyncio.get_running_loop().call_soon(done, False)
        else:
            self._awaited.append(done)
            self._outbox.send(frame)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._outbox = Outbox(self.transport)
        self._outbox.send(struct.pack(">iqiq", 0, 0, _SESSION_MS, 0) + wire.buffer(bytes(16)))

    def connection_lost(self, exc: Exception | None) -> None:
        self._lost = True
        while self._awaited:
            with contextlib.suppress(asyncio.InvalidStateError):
                self._awaited.popleft()(False)

    def data_received(self, data: bytes) -> None:
        self._frames.feed(data)
        try:
            while (frame := self._frames.next()) is not None:
                self._awaited.popleft()(frame[12:16] == _NO_ERROR or not self.greeted.done())
        except (FrameError, IndexError):
            self.transport.abort()


class ZooKeeperTarget:
    """A `Target` whose values are the children of the znode `/name`."""

    def __init__(
        self, addresses: Sequence[Address], name: str, first_bytes: int = VALUE_BYTES
    ) -> None:
        """`first_bytes` is the size of each znode's value when it is created."""
        self._addresses = addresses
        self._first_value = wire.buffer(os.urandom(first_bytes))
        self._root = f"/{name}".encode()

    async def create(self, keys: int) -> None:
        paths = (self._root, *self._paths(keys))
        bodies = (wire.buffer(path) + self._first_value + acl.OPEN + INT.pack(0) for path in paths)
        if not await self._call_all(Op.CREATE, bodies):
            raise UserError(
                f"{self._addresses[0]} did not create the znodes: check the root's ACL, and its log"
            )

    async def remove(self, keys: int) -> None:
        paths = (*self._paths(keys), self._root)
        await self._call_all(Op.DELETE, (wire.buffer(path) + INT.pack(-1) for path in paths))

    @contextlib.asynccontextmanager
    async def connect(self, count: int) -> AsyncIterator[list[Connection]]:
        async with self._sessions(count) as sessions:
            yield list(sessions)

    def _paths(self, keys: int) -> list[bytes]:
        return [b"%s/%d" % (self._root, key) for key in range(keys)]

    async def _call_all(self, op: Op, bodies: Iterable[bytes]) -> bool:
        fine, remaining = True, iter(bodies)
        async with self._sessions(1) as (session,):
            while some := list(itertools.islice(remaining, _AT_ONCE)):
                calls = asyncio.gather(*(session.call(op, body) for body in some))
                fine &= all(await asyncio.wait_for(calls, TIMEOUT_SECONDS))
        return fine

    @contextlib.asynccontextmanager
    async def _sessions(self, count: int) -> AsyncIterator[list[_Session]]:
        sessions: list[_Session] = []
        try:
            for address in itertools.islice(itertools.cycle(self._addresses), count):
                sessions.append(await self._open(address))
            yield sessions
            closing = [session.call(Op.CLOSE_SESSION) for session in sessions]
            await asyncio.wait(closing, timeout=TIMEOUT_SECONDS)
        finally:
            for session in sessions:
                session.transport.abort()

    async def _open(self, address: Address) -> _Session:
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS):
                _, session = await asyncio.get_running_loop().create_connection(
                    lambda: _Session(self._root), address.host, address.port
                )
                if await asyncio.shield(session.greeted):
                    return session
        except OSError as error:
            raise UserError(f"cannot reach {address}: {error or 'it does not answer'}") from error
        raise UserError(f"{address} opens no session: is it a ZooKeeper that serves, without TLS?")
