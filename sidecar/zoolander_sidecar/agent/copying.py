"""A copy of one duplicate's data to another, a part at a time while the source goes on serving."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import closing
from typing import Final

from zoolander_sidecar.net.handshake import Destination
from zoolander_sidecar.net.link import SocketLink, call
from zoolander_sidecar.replication.follower import Copy
from zoolander_sidecar.replication.messages import CopyPart, CopyRequest, Message
from zoolander_sidecar.replication.records import Ledger
from zoolander_sidecar.stores.interface import Backend, StoreError

PART_SECONDS: Final = 60.0
"""The longest wait for a part."""

log = logging.getLogger(__name__)


class Sender:
    """The source's end. One part is in flight at a time, which paces the copy."""

    def __init__(
        self,
        link: SocketLink,
        backend: Backend,
        write_lane: asyncio.Lock,
        ledger: Callable[[], Ledger | None],
    ) -> None:
        self.wanted = asyncio.Event()
        self.task = asyncio.create_task(self._send(link, backend, write_lane, ledger))

    async def _send(
        self,
        link: SocketLink,
        backend: Backend,
        write_lane: asyncio.Lock,
        ledger: Callable[[], Ledger | None],
    ) -> None:
        try:
            async with write_lane:
                export = backend.export()
            with closing(export):
                last = False
                while not last:
                    await self.wanted.wait()
                    self.wanted.clear()
                    async with write_lane:
                        rows, last = await export.next_part()
                        link.send(CopyPart(rows, ledger() if last else None))
        except StoreError as error:
            log.warning("Gave up sending a copy: %s", error)
            link.close(str(error))


class _Receiver:
    def __init__(self) -> None:
        self.parts: asyncio.Queue[tuple[SocketLink, CopyPart] | str] = asyncio.Queue()

    def opened(self, link: SocketLink) -> None:
        link.send(CopyRequest())

    def received(self, link: SocketLink, message: Message) -> None:
        if isinstance(message, CopyPart):
            self.parts.put_nowait((link, message))

    def closed(self, link: SocketLink) -> None:
        pass


async def receive_copy(order: Copy, partition: int, secret: bytes, backend: Backend) -> Ledger:
    """Replace the store's data with the source's. Returns the ledger that it now holds."""
    receiver = _Receiver()

    async def hold_link() -> None:
        whom = Destination(partition, order.source_duplicate)
        receiver.parts.put_nowait(await call(order.source, secret, whom, receiver))

    async def next_part() -> tuple[SocketLink, CopyPart]:
        try:
            async with asyncio.timeout(PART_SECONDS):
                arrival = await receiver.parts.get()
        except TimeoutError:
            arrival = "it went silent"
        if isinstance(arrival, str):
            raise StoreError(f"the copy from duplicate {order.source_duplicate} failed: {arrival}")
        return arrival

    task = asyncio.create_task(hold_link())
    try:
        # The old data goes only once the source is seen to be sending.
        link, part = await next_part()
        await backend.wipe(order.blank)
        while True:
            await backend.ingest(part.rows)
            if source := part.ledger:
                break
            link.send(CopyRequest())
            link, part = await next_part()
    finally:
        task.cancel()
    ledger = order.blank.copied_from(source)
    await backend.seal(ledger)
    return ledger
