"""Asks the server for znodes' bytes: at once while it is idle, and else many in one request."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Final

from zoolander_sidecar.stores.zookeeper import wire
from zoolander_sidecar.stores.zookeeper.back.servers import Fetcher
from zoolander_sidecar.stores.zookeeper.wire import Code, Op, Reader

MAX_OWED: Final = 2
"""Requests. One more than the server is working on keeps it busy."""
BATCH_BYTES: Final = 256 << 10
_ENVELOPE_BYTES: Final = 128
_GET_DATA: Final = wire.MULTI_HEADER.pack(Op.GET_DATA, False, -1)

Fetched = Callable[[bytes, bytes | None], None]
"""Given the path, and its bytes or else None."""


class Fetching:
    def __init__(self, server: Fetcher) -> None:
        self._server = server
        self._waiting: deque[tuple[bytes, int, Fetched]] = deque()
        self._owed = 0

    def fetch(self, path: bytes, length: int, fetched: Fetched) -> None:
        self._waiting.append((path, length, fetched))
        if self._owed < MAX_OWED:
            self._send()

    def _send(self) -> None:
        batch, steps, size = [], [], 0
        while self._waiting and size < BATCH_BYTES:
            path, length, fetched = self._waiting.popleft()
            batch.append((path, fetched))
            steps.append(_GET_DATA + wire.buffer(path) + b"\0")
            size += len(path) + length + _ENVELOPE_BYTES
        self._owed += 1
        body = b"".join(steps) + wire.MULTI_END
        self._server.send(Op.MULTI_READ, body, partial(self._answered, batch))

    def _answered(self, batch: list[tuple[bytes, Fetched]], code: int, reader: Reader) -> None:
        for path, fetched in batch:
            fetched(path, _next_data(reader) if code == Code.OK else None)
        self._owed -= 1
        while self._waiting and self._owed < MAX_OWED:
            self._send()


def _next_data(reader: Reader) -> bytes | None:
    if reader.next_op() != Op.GET_DATA:
        reader.int32()
        return None
    data = reader.buffer()
    reader.take(wire.STAT.size)
    return data
