"""Sends a copy of this agent's store, a part at a time, while the store goes on taking writes."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, closing
from typing import Final

from zoolander_sidecar.contract.shard_sets import unpack
from zoolander_sidecar.net.link import SocketLink
from zoolander_sidecar.protocols.errors import StoreError
from zoolander_sidecar.replication.messages import CopyFailed, CopyRequest
from zoolander_sidecar.replication.records import DurableState
from zoolander_sidecar.stores.interface import Backend

_POLL_SECONDS: Final = 0.002
_LINGER_SECONDS: Final = 1.0
"""The time that a CopyFailed gets to arrive, since closing a link drops its unsent messages."""

log = logging.getLogger(__name__)


class Sender:
    def __init__(
        self,
        link: SocketLink,
        backend: Backend,
        write_lane: asyncio.Lock,
        durable: Callable[[], DurableState | None],
    ) -> None:
        """The agent holds `write_lane` around each batch, and updates `durable` inside it."""
        self._link = link
        self._write_lane = write_lane
        self._durable = durable
        self._requests: asyncio.Queue[CopyRequest] = asyncio.Queue(maxsize=1)
        self.task = asyncio.create_task(self._send(backend))

    def request(self, request: CopyRequest) -> None:
        if self._requests.full():
            self._link.close("it asked for a part before it had the last")
        else:
            self._requests.put_nowait(request)

    async def _send(self, backend: Backend) -> None:
        request = await self._next_request()
        try:
            async with self._between_batches():
                export = backend.export(None if request.shards is None else unpack(request.shards))
            with closing(export):
                while True:
                    self._link.send(await export.next_part(self._between_batches, request.closing))
                    request = await self._next_request()
        except StoreError as error:
            log.warning("Gave up sending a copy: %s", error)
            self._link.send(CopyFailed(str(error)))
            await asyncio.sleep(_LINGER_SECONDS)
            self._link.close(str(error))

    async def _next_request(self) -> CopyRequest:
        """Returns the next request, once the store has applied its `need`.

        There is no timeout here: the receiver has one, and closes the link.
        """
        request = await self._requests.get()
        while (durable := self._durable()) is None or durable.ticket < request.need:
            await asyncio.sleep(_POLL_SECONDS)
        return request

    @asynccontextmanager
    async def _between_batches(self) -> AsyncIterator[DurableState]:
        async with self._write_lane:
            if (durable := self._durable()) is None:
                raise StoreError("the store is gone")
            yield durable
