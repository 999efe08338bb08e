"""The Frontend that serves all of a proxy's Cassandra clients."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

from zoolander_sidecar.contract.layout import Address, Layout
from zoolander_sidecar.protocols.cassandra import wire
from zoolander_sidecar.protocols.cassandra.commands import LISTS_LIVE_ROWS, decode_reply, encode
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.results import SCHEMA_CHANGE
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.records import Outcome
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.cassandra.proxy import loading, topology
from zoolander_sidecar.stores.cassandra.proxy.connection import Connection
from zoolander_sidecar.stores.cassandra.proxy.limits import ClientLimits
from zoolander_sidecar.stores.cassandra.proxy.multi_key_writes import keep_finishing
from zoolander_sidecar.stores.cassandra.proxy.state import ProxyState

_CHECK_SECONDS: Final = 1.0


class CassandraFrontend(ProxyState[Connection]):
    """Implements `stores.interface.Frontend`.

    It also sends schema and topology events to clients, and finishes abandoned logged batches.
    """

    copy_flags = LISTS_LIVE_ROWS

    def __init__(self, router: Router, clock: Clock, limits: ClientLimits | None = None) -> None:
        super().__init__(router, clock, limits)
        self._checked_at = clock.now
        self._client_addresses: set[Address] = set()
        self._finishing: asyncio.Task[None] | None = None
        router.clients_spread = True

    def configure(self, layout: Layout) -> None:
        """The layout has no settings for Cassandra's clients."""

    def accept(self) -> Connection:
        return Connection(self)

    async def load(self, batch: bytes) -> None:
        with _refusing():
            await loading.load(self.shared, batch)

    async def finish_acknowledged(self) -> None:
        """Does nothing, because a batch is acknowledged only once all its parts are applied."""

    async def describe(self) -> bytes:
        with _refusing():
            return encode(await loading.describe(self.shared))

    async def define(self, statement: str) -> None:
        with _refusing():
            await loading.define(self.shared, statement)

    def tick(self) -> None:
        if self._finishing is None:
            work = keep_finishing(self.shared.cluster, self.clock.wall_microseconds)
            self._finishing = asyncio.create_task(work)
        elif self._finishing.done():
            self._finishing.result()
        if (client_addresses := set(self.router.other_client_addresses)) != self._client_addresses:
            changed, self._client_addresses = (
                client_addresses ^ self._client_addresses,
                client_addresses,
            )
            for client_address in changed:
                self._announce(client_address, joined=client_address in client_addresses)
        if self.clock.now - self._checked_at >= _CHECK_SECONDS:
            self._checked_at = self.clock.now
            for connection in list(self._connections):
                connection.check()

    async def drain(self) -> None:
        for connection in list(self._connections):
            connection.finish()
        while self._connections:
            await asyncio.sleep(0.01)

    def changed(self, outcome: Outcome, stamp: int) -> None:
        if not outcome.notable:
            return
        reply = decode_reply(outcome.result)
        self.shared.cluster.heard_of(reply.schema)
        if reply.changes_schema:
            event = wire.string("SCHEMA_CHANGE") + reply.body.removeprefix(SCHEMA_CHANGE)
            for connection in self._connections:
                if connection.wants("SCHEMA_CHANGE"):
                    connection.send_event(event)

    def lost_track(self) -> None:
        self.shared.cluster.lost_track()
        if self._finishing:  # It may be waiting for a write that will never be answered.
            self._finishing.cancel()
            self._finishing = None
        for connection in list(self._connections):
            connection.lost_track()

    def _announce(self, client_address: Address, *, joined: bool) -> None:
        for connection in self._connections:
            if connection.wants("TOPOLOGY_CHANGE") or connection.wants("STATUS_CHANGE"):
                at = topology.as_called(
                    client_address, self.router.client_address, connection.called
                )
                for kind, event in topology.events(at, joined=joined).items() if at else ():
                    if connection.wants(kind):
                        connection.send_event(event)


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except CqlError as error:
        raise ValueError(str(error)) from error
