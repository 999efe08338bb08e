"""Fetches znodes' data from the real server.

A fetch is sent at once if the server has room. Otherwise it is batched with others in a multiRead.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Final

from zoolander_sidecar.protocols.zookeeper import wire
from zoolander_sidecar.protocols.zookeeper.wire import Code, Op, Reader
from zoolander_sidecar.stores.zookeeper.agent.servers import Fetcher

MAX_PENDING: Final = 2
"""The max requests in flight. One more than the server is working on keeps it busy."""
BATCH_BYTES: Final = 256 << 10
_ENVELOPE_BYTES: Final = 128
_GET_DATA: Final = wire.MULTI_HEADER.pack(Op.GET_DATA, False, -1)

Fetched = Callable[[bytes, bytes | None], None]
"""Receives the path and its data, which is None if it is null or could not be read."""


class Fetching:
    """A queue of fetches in front of one Fetcher."""

    def __init__(self, server: Fetcher) -> None:
        self._server = server
        self._waiting: deque[tuple[bytes, int, Fetched]] = deque()
        self._pending = 0

    def fetch(self, path: bytes, length: int, fetched: Fetched) -> None:
        self._waiting.append((path, length, fetched))
        if self._pending < MAX_PENDING:
            self._send()

    def _send(self) -> None:
        batch, steps, size = [], [], 0
        while self._waiting and size < BATCH_BYTES:
            path, length, fetched = self._waiting.popleft()
            batch.append((path, fetched))
            steps.append(_GET_DATA + wire.buffer(path) + b"\0")
            size += len(path) + length + _ENVELOPE_BYTES
        self._pending += 1
        body = b"".join(steps) + wire.MULTI_END
        self._server.send(Op.MULTI_READ, body, partial(self._answered, batch))

    def _answered(self, batch: list[tuple[bytes, Fetched]], code: int, reader: Reader) -> None:
        for path, fetched in batch:
            fetched(path, _next_data(reader) if code == Code.OK else None)
        self._pending -= 1
        while self._waiting and self._pending < MAX_PENDING:
            self._send()


def _next_data(reader: Reader) -> bytes | None:
    if reader.next_op() != Op.GET_DATA:
        reader.int32()
        return None
    data = reader.buffer()
    reader.take(wire.STAT.size)
    return data
