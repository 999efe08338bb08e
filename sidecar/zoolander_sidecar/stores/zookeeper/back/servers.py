"""What the backend needs of a duplicate's ZooKeeper, be that one server or an ensemble."""

import asyncio
from typing import Protocol

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.stores.zookeeper.back.client import Callback, Calls, Client
from zoolander_sidecar.stores.zookeeper.wire import Op


class Fetcher(Protocol):
    def send(self, op: Op, body: bytes, callback: Callback) -> None:
        """The reply shows every write that has returned. If the servers are lost, none comes."""


class Servers(Protocol):
    @property
    def writer(self) -> Calls: ...
    @property
    def session(self) -> Client:
        """The one that `writer` uses now. It takes another only once this one is lost."""

    @property
    def reader(self) -> Fetcher: ...
    @property
    def members_down(self) -> tuple[int, ...]: ...

    async def connect(self) -> None: ...

    async def watch(self) -> None:
        """Raises StoreError once they are lost."""

    def close(self) -> None: ...


class OneServer:
    members_down = ()

    def __init__(self, address: Address) -> None:
        # The server answers each session in order: on one, reads would wait for writes' fsyncs.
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
