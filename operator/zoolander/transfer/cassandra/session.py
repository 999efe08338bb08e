"""Connects to a plain Cassandra through the agent's Store interface, so that its code is reused."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Final

from zoolander.errors import UserError
from zoolander.transfer.external import TIMEOUT_SECONDS, ExternalStore
from zoolander_sidecar.protocols.cassandra import wire
from zoolander_sidecar.protocols.cassandra.client.connection import Client
from zoolander_sidecar.protocols.cassandra.client.store import Store
from zoolander_sidecar.protocols.cassandra.commands import Reply
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.requests import Level
from zoolander_sidecar.protocols.cassandra.wire import Opcode
from zoolander_sidecar.protocols.errors import StoreError

_CONNECT_SECONDS: Final = 30.0
_STARTUP: Final = wire.SHORT.pack(1) + wire.string("CQL_VERSION") + wire.string("3.0.0")


class _Client(Client):
    """A connection that uses the user's TLS settings and credentials."""

    async def open(self, external: ExternalStore) -> None:
        address, loop = external.address, asyncio.get_running_loop()
        await loop.create_connection(lambda: self, address.host, address.port, ssl=external.tls)
        (reply := await self.call(Opcode.STARTUP, _STARTUP)).checked()
        self._framing.segmented = True
        if reply.opcode != Opcode.AUTHENTICATE:
            return
        if len(external.credentials) != 1:
            raise UserError(f"{address} asks for a password: give one by --credentials")
        proof = b"\0" + external.credentials[0].replace(b":", b"\0", 1)
        if (await self.call(Opcode.AUTH_RESPONSE, wire.value(proof))).failed:
            raise UserError(f"{address} does not accept the name and password of --credentials")


class Session(Store):
    """A Store that runs every statement at QUORUM, since a plain store may have many replicas."""

    def __init__(self, external: ExternalStore) -> None:
        super().__init__(external.address)
        self.own = self._client_of_user = _Client(self.lost.set)
        self.level = Level.QUORUM
        self._external = external

    async def connect(self) -> None:
        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                await self._client_of_user.open(self._external)
        except (OSError, StoreError, CqlError) as error:
            raise UserError(
                f"no Cassandra 5 answers at {self._external.address} "
                f"({str(error) or 'it is silent'}): check the address, and whether it needs "
                "--tls-ca"
            ) from error

    async def call(self, role: str, opcode: Opcode, body: bytes, using: str | None = None) -> Reply:
        async with asyncio.timeout(TIMEOUT_SECONDS):
            return await self.own.call(opcode, body)


@asynccontextmanager
async def connected(external: ExternalStore) -> AsyncIterator[Session]:
    """Opens a session, and turns the errors raised while it is in use into UserErrors."""
    session = Session(external)
    try:
        await session.connect()
        yield session
    except CqlError as error:
        raise UserError(f"the Cassandra at {external.address} refuses: {error}") from error
    except (StoreError, TimeoutError) as error:
        raise UserError(
            f"lost the Cassandra at {external.address} ({str(error) or 'it went silent'}): run "
            "this again to go on"
        ) from error
    finally:
        session.close()
