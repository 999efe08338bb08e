"""The two ends of a rebuild in one event loop, over a real link, with no sequencer."""

import asyncio
import time
from contextlib import asynccontextmanager

from zoolander_sidecar.agent.copying import Sender
from zoolander_sidecar.agent.rebuild import Rebuilder
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.contract.shard_sets import pack
from zoolander_sidecar.net.link import LinkServer
from zoolander_sidecar.net.sockets import listen
from zoolander_sidecar.protocols.trust import Keys
from zoolander_sidecar.replication.jobs import Batch
from zoolander_sidecar.replication.ownership import ShardOwnership
from zoolander_sidecar.replication.records import DurableState, Entry, EntryType, Ticket

KEYS = Keys(b"secret")
BLANK = DurableState("rebuilt", has_log=True)
ORIGIN = 1


def rebuilder(directory):
    return Rebuilder(directory, 0, KEYS)


class Source:
    """Applies writes and serves copies as an agent does."""

    def __init__(self, backend, durable):
        self.backend, self.durable = backend, durable
        self.lane = asyncio.Lock()
        self.requests = 0
        self.before_part = None
        """Awaited with the link, before each request is passed on."""
        self._senders = {}
        self._tasks = []

    async def found(self):
        ownership = ShardOwnership(1, None, pack(-1))
        await self._apply([{"entry_type": EntryType.NOOP, "ownership": ownership}])

    async def write(self, *payloads):
        """Returns their outcomes."""
        return await self._apply([{"entry_type": EntryType.WRITE, "payload": p} for p in payloads])

    async def fetch_into(self, directory):
        async with self._serving() as address:
            await rebuilder(directory).fetch(0, address, BLANK)

    def opened(self, link):
        self._senders[link] = Sender(link, self.backend, self.lane, lambda: self.durable)

    def received(self, link, request):
        async def pass_on():
            if self.before_part:
                await self.before_part(link)
            self._senders[link].request(request)

        self.requests += 1
        self._tasks.append(asyncio.create_task(pass_on()))

    def closed(self, link):
        self._senders[link].task.cancel()

    @asynccontextmanager
    async def _serving(self):
        server = await listen(LinkServer(KEYS.secret, lambda _: self), "127.0.0.1", 0, None)
        try:
            yield Address(*server.sockets[0].getsockname())
        finally:
            server.close()
            await asyncio.gather(*self._tasks)

    async def _apply(self, fields):
        outcomes = []
        while left := fields[len(outcomes) :]:
            async with self.lane:
                first = self.durable.ticket.number + 1
                stamp = max(self.durable.stamp + 1, time.time_ns() // 1000)
                entries = [
                    Entry(Ticket(1, first + n), stamp + n, origin=ORIGIN, **each)
                    for n, each in enumerate(left)
                ]
                done = await self.backend.apply(Batch(entries, self.durable))
                self.durable = self.durable.after(entries[: len(done)])
                self.backend.release_reads()
            outcomes += done
        return outcomes


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.001)
