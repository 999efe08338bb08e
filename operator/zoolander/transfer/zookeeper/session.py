"""Opens a session with a plain ZooKeeper, and turns its failures into errors for the user."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress

from zoolander.errors import UserError
from zoolander.transfer.external import TIMEOUT_SECONDS, ExternalStore
from zoolander_sidecar.contract.zookeeper import DEFAULT_REQUEST_BYTES
from zoolander_sidecar.protocols.errors import StoreError
from zoolander_sidecar.protocols.zookeeper import wire
from zoolander_sidecar.protocols.zookeeper.acl import Identity
from zoolander_sidecar.protocols.zookeeper.client import CONNECT_SECONDS, Client
from zoolander_sidecar.protocols.zookeeper.wire import Op, Reader, RefusedError

Call = tuple[Op, bytes]


class Session(Client):
    """The agent's client, with TLS and credentials."""

    def __init__(self, external: ExternalStore) -> None:
        super().__init__(external.address)
        self.ip_identities: tuple[Identity, ...] = ()
        """The session's `ip` identity, which it has without credentials. It is set by `open`."""
        self.longest = 0
        """The size in bytes of the longest request in the latest `ask`."""
        self._external = external

    async def open(self, credentials: Iterable[bytes]) -> None:
        address, loop = self._external.address, asyncio.get_running_loop()
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                transport, _ = await loop.create_connection(
                    lambda: self, address.host, address.port, ssl=self._external.tls
                )
                await self._greeted.wait()
            if self.lost.is_set():
                raise ConnectionError("it closed the connection")
        except OSError as error:
            raise UserError(
                f"no ZooKeeper answers at {address} ({str(error) or 'it is silent'}): check the "
                "address, that it is serving, and whether it needs --tls-ca"
            ) from error
        self.ip_identities = (Identity(b"ip", transport.get_extra_info("sockname")[0].encode()),)
        for each in credentials:
            await self.ask((Op.AUTH, wire.INT.pack(0) + wire.buffer(b"digest") + wire.buffer(each)))

    async def ask(self, *calls: Call) -> list[tuple[int, Reader]]:
        """Sends the calls pipelined, and returns each reply's error code and body."""
        await asyncio.sleep(0)  # Even with no calls, a ping must get its turn.
        self.longest = max((wire.REQUEST_HEADER.size + len(body) for _, body in calls), default=0)
        async with asyncio.timeout(TIMEOUT_SECONDS):
            return await asyncio.gather(*(self.call(op, body) for op, body in calls))


@asynccontextmanager
async def connected(external: ExternalStore, *more_credentials: bytes) -> AsyncIterator[Session]:
    session, pings = Session(external), None
    try:
        await session.open((*external.credentials, *more_credentials))
        pings = asyncio.create_task(session.keep_alive())
        yield session
        with suppress(StoreError):
            await session.ask((Op.CLOSE_SESSION, b""))
    except (StoreError, TimeoutError, RefusedError) as error:
        if session.longest > DEFAULT_REQUEST_BYTES:
            raise UserError(
                f"lost the ZooKeeper at {external.address} on a request of {session.longest:,} "
                "bytes: see that its jute.maxbuffer is above that, and run this again to go on"
            ) from error
        raise UserError(
            f"lost the ZooKeeper at {external.address}: run this again to go on. If it happens "
            "again, that server's log says why"
        ) from error
    finally:
        if pings:
            pings.cancel()
        session.close()
