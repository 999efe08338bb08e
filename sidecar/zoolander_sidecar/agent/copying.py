"""Copies to and from this agent's store, a part at a time while the source goes on serving."""

import asyncio
import logging
from contextlib import closing
from typing import Final

from zoolander_sidecar.net.copy_link import CopyError, CopyLink
from zoolander_sidecar.net.handshake import Destination
from zoolander_sidecar.net.link import SocketLink
from zoolander_sidecar.replication.follower import Copy, Follower
from zoolander_sidecar.replication.messages import CopyPart, CopyRequest
from zoolander_sidecar.replication.ownership import unpack
from zoolander_sidecar.replication.records import DurableState, Ticket
from zoolander_sidecar.stores.interface import Backend, StoreError
from zoolander_sidecar.trust import Keys

_POLL_SECONDS: Final = 0.002

log = logging.getLogger(__name__)


class Sender:
    def __init__(
        self, link: SocketLink, backend: Backend, write_lane: asyncio.Lock, follower: Follower
    ) -> None:
        self._link = link
        self._write_lane = write_lane
        self._follower = follower
        self._requests: asyncio.Queue[CopyRequest] = asyncio.Queue(maxsize=1)
        self.task = asyncio.create_task(self._send(backend))

    def request(self, request: CopyRequest) -> None:
        if self._requests.full():
            self._link.close("it asked for a part before it had the last")
        else:
            self._requests.put_nowait(request)

    async def _send(self, backend: Backend) -> None:
        request = await self._requests.get()
        await self._reach(request.need)
        try:
            async with self._write_lane:
                export = backend.export(None if request.shards is None else unpack(request.shards))
            with closing(export):
                while True:
                    async with self._write_lane:
                        rows, level = await export.next_part()
                        closing_rows = export.closing_rows() if level and request.closing else b""
                        if (durable := self._follower.durable) is None:
                            raise StoreError("the store is gone")
                        final = durable if level else None
                        self._link.send(CopyPart(rows, final, closing_rows, durable.ticket))
                    request = await self._requests.get()
                    await self._reach(request.need)
        except StoreError as error:
            log.warning("Gave up sending a copy: %s", error)
            self._link.close(str(error))

    async def _reach(self, need: Ticket) -> None:
        """The receiver has a time limit, and closes the link."""
        while (durable := self._follower.durable) is None or durable.ticket < need:
            await asyncio.sleep(_POLL_SECONDS)


async def receive_copy(order: Copy, partition: int, keys: Keys, backend: Backend) -> DurableState:
    """Replace the store's data with the source's. Returns the durable state that it now holds."""
    try:
        with CopyLink(order.source, keys, Destination(partition, order.source_duplicate)) as link:
            # The old data goes only once the source is seen to be sending.
            part = await link.ask(CopyRequest())
            await backend.wipe(order.blank)
            await backend.ingest(part.rows)
            while part.durable is None:
                part = await link.ask(CopyRequest())
                await backend.ingest(part.rows)
    except CopyError as error:
        raise StoreError(str(error)) from error
    durable = order.blank.copied_from(part.durable)
    await backend.seal(durable)
    return durable
