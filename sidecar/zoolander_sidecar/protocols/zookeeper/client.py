"""A minimal asyncio client of a real ZooKeeper server, used by the agent and by transfers.

It is on the path of every access, and kazoo would add a thread and a future to each call. The agent
needs only a few calls, no watches and no reconnection. `create`, `set_data`, `delete` and `check`
each encode one step of a `multi`.
"""

import asyncio
import math
import struct
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from typing import Final, TypeVar, cast

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.protocols.errors import StoreError
from zoolander_sidecar.protocols.frames import FrameBuffer, FrameError, Outbox
from zoolander_sidecar.protocols.zookeeper import acl, wire
from zoolander_sidecar.protocols.zookeeper.wire import INT, Code, Op, Reader

CONNECT_SECONDS: Final = 10.0
PING_SECONDS: Final = 1.0
MAX_REPLY_BYTES: Final = 1 << 30
"""This is large because a wipe lists each parent's children, which all come in one reply."""
_SESSION_TIMEOUT_MS: Final = 40_000
_ANY_VERSION: Final = -1

Callback = Callable[[int, Reader], None]
"""Receives a reply's error code and body."""
Replies = list[tuple[int, Reader] | BaseException]
_T = TypeVar("_T")


def chunks(items: Sequence[_T], size: int = 512) -> Iterator[Sequence[_T]]:
    """Splits items into chunks. The default size suits one round of requests to the server."""
    return (items[start : start + size] for start in range(0, len(items), size))


def create(path: bytes, data: bytes | None) -> bytes:
    return _step(Op.CREATE, path) + wire.buffer(data) + acl.OPEN + INT.pack(0)


def set_data(path: bytes, data: bytes | None, version: int = _ANY_VERSION) -> bytes:
    return _step(Op.SET_DATA, path) + wire.buffer(data) + INT.pack(version)


def delete(path: bytes) -> bytes:
    return _step(Op.DELETE, path) + INT.pack(_ANY_VERSION)


def check(path: bytes) -> bytes:
    return _step(Op.CHECK, path) + INT.pack(_ANY_VERSION)


def _step(op: Op, path: bytes) -> bytes:
    return wire.MULTI_HEADER.pack(op, False, -1) + wire.buffer(path)


class Calls(ABC):
    """An interface for requests, which the server answers in the order in which they are
    awaited."""

    @abstractmethod
    def call(self, op: Op, body: bytes) -> Awaitable[tuple[int, Reader]]: ...

    async def read_all(self, op: Op, paths: Iterable[bytes]) -> list[Reader | None]:
        """Pipelined getData or getChildren. None stands for a znode that cannot be read."""
        calls = [self.call(op, wire.buffer(path) + b"\0") for path in paths]
        return [
            reader if code == Code.OK else None for code, reader in await asyncio.gather(*calls)
        ]

    async def multi(self, steps: Iterable[bytes]) -> tuple[int, int] | None:
        """Runs a transaction. Returns None on success, or the failed step's position and code."""
        code, reader = await self.call(Op.MULTI, b"".join(steps) + wire.MULTI_END)
        if code != Code.OK:
            raise StoreError(f"ZooKeeper refused a transaction: error {code}")
        position = 0
        while reader.next_op() == Op.ERROR:
            if code := reader.int32():
                return position, code
            position += 1
        return None


class Client(asyncio.Protocol, Calls):
    """One connection and its session. It cannot be used again once `lost` is set."""

    def __init__(self, address: Address) -> None:
        self.lost = asyncio.Event()
        self.zxid = 0
        """The real server's zxid in its latest reply. Zoolander's clients never see it."""
        self._address = address
        self._unanswered_pings = 0
        self._frames = FrameBuffer(MAX_REPLY_BYTES)
        self._transport: asyncio.Transport | None = None
        self._greeted = asyncio.Event()
        self._callbacks: deque[Callback] = deque()
        self._futures: set[asyncio.Future[tuple[int, Reader]]] = set()
        self._xid = 0

    @property
    def pending(self) -> int:
        return len(self._callbacks)

    async def connect(self) -> None:
        loop, (host, port) = asyncio.get_running_loop(), (self._address.host, self._address.port)
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                await loop.create_connection(lambda: self, host, port)
                await self._greeted.wait()
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise StoreError(f"ZooKeeper at {self._address} does not answer") from error
            raise
        if self.lost.is_set():
            raise StoreError(f"ZooKeeper at {self._address} is not serving yet")

    def close(self) -> None:
        if self._transport:
            self._transport.abort()

    def error(self) -> StoreError:
        return StoreError(f"ZooKeeper at {self._address} closed the connection")

    async def keep_alive(self, max_unanswered: float = math.inf) -> None:
        """Pings until the connection is lost, and closes it after `max_unanswered` pings in a
        row."""
        while not self.lost.is_set():
            if self._unanswered_pings >= max_unanswered:
                self.close()
            self._unanswered_pings += 1
            self._outbox.send(wire.REQUEST_HEADER.pack(wire.PING_XID, Op.PING))
            lost = asyncio.create_task(self.lost.wait())
            try:
                await asyncio.wait([lost], timeout=PING_SECONDS)
            finally:
                lost.cancel()

    def send(self, op: Op, body: bytes, callback: Callback) -> None:
        """Sends a request. If the connection is lost, the callback is never called."""
        self._xid = self._xid % 0x7FFFFFFF + 1
        self._callbacks.append(callback)
        self._outbox.send(wire.REQUEST_HEADER.pack(self._xid, op) + body)

    def call(self, op: Op, body: bytes) -> asyncio.Future[tuple[int, Reader]]:
        if self.lost.is_set():
            raise self.error()
        future: asyncio.Future[tuple[int, Reader]] = asyncio.get_running_loop().create_future()
        self._futures.add(future)

        def replied(code: int, reader: Reader) -> None:
            self._futures.discard(future)
            if not future.done():
                future.set_result((code, reader))

        self.send(op, body, replied)
        return future

    def read_now(self, paths: Iterable[bytes]) -> Awaitable[Replies]:
        """Queues a getData for each path before returning, so none sees this session's later
        writes.

        If the connection is lost, an error takes the place of each missing reply.
        """

        async def lost() -> tuple[int, Reader]:
            raise self.error()

        calls = [
            lost() if self.lost.is_set() else self.call(Op.GET_DATA, wire.buffer(path) + b"\0")
            for path in paths
        ]
        return asyncio.gather(*calls, return_exceptions=True)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._outbox = Outbox(self._transport)
        self._outbox.send(
            struct.pack(">iqiq", 0, 0, _SESSION_TIMEOUT_MS, 0) + wire.buffer(bytes(16))
        )

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost.set()
        self._greeted.set()
        for future in self._futures:
            if not future.done():
                future.set_exception(self.error())

    def data_received(self, data: bytes) -> None:
        self._unanswered_pings = 0
        self._frames.feed(data)
        try:
            while (frame := self._frames.next()) is not None:
                if not self._greeted.is_set():
                    self._greeted.set()
                    continue
                xid, zxid, code = wire.REPLY_HEADER.unpack_from(frame)
                if xid > 0:
                    self.zxid = zxid
                    self._callbacks.popleft()(code, Reader(frame, wire.REPLY_HEADER.size))
        except FrameError:
            self.close()
