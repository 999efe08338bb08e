"""Defines what the backend needs of a duplicate's ZooKeeper, whether one server or an ensemble."""

import asyncio
from typing import Protocol

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.protocols.zookeeper.client import Callback, Calls, Client
from zoolander_sidecar.protocols.zookeeper.wire import Op


class Fetcher(Protocol):
    def send(self, op: Op, body: bytes, callback: Callback) -> None:
        """Sends a read, whose reply reflects every write that has returned.

        If the servers are lost, the callback is never called.
        """


class Servers(Protocol):
    """The connections for writing to and reading from one duplicate."""

    @property
    def writer(self) -> Calls: ...
    @property
    def session(self) -> Client:
        """The session that `writer` uses now. It is replaced only once it is lost."""

    @property
    def reader(self) -> Fetcher: ...
    @property
    def members_down(self) -> tuple[int, ...]: ...

    async def connect(self) -> None: ...

    async def watch(self) -> None:
        """Keeps the connections alive, and raises StoreError once the servers are lost."""

    def close(self) -> None: ...


class OneServer:
    """Implements Servers for a single server, with one session for writes and one for reads."""

    members_down = ()

    def __init__(self, address: Address) -> None:
        # The server answers a session in order, so on a shared one reads would wait for fsyncs.
        self.writer, self.reader = Client(address), Client(address)
        self.session = self.writer

    async def connect(self) -> None:
        await self.writer.connect()
        await self.reader.connect()

    async def watch(self) -> None:
        async def fail_with(client: Client) -> None:
            await client.keep_alive()
            raise client.error()

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(fail_with(self.writer))
            tasks.create_task(fail_with(self.reader))

    def close(self) -> None:
        self.writer.close()
        self.reader.close()
