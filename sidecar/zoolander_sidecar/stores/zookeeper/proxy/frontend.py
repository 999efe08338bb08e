"""Implements the Frontend interface for ZooKeeper."""

import asyncio
from itertools import count
from typing import Final

from zoolander_sidecar.contract.layout import Layout
from zoolander_sidecar.protocols.zookeeper import acl
from zoolander_sidecar.protocols.zookeeper.acl import Permission
from zoolander_sidecar.protocols.zookeeper.commands import WriteLimits, decode_effect
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.records import Outcome
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.interface import FrontendOptions
from zoolander_sidecar.stores.zookeeper.proxy import loading, multistep
from zoolander_sidecar.stores.zookeeper.proxy.authentication import rules_of
from zoolander_sidecar.stores.zookeeper.proxy.connection import Connection
from zoolander_sidecar.stores.zookeeper.proxy.four_letter_words import FourLetterWords
from zoolander_sidecar.stores.zookeeper.proxy.limits import ClientLimits
from zoolander_sidecar.stores.zookeeper.proxy.state import ProxyState

_CHECK_SECONDS: Final = 0.25
_NO_SCHEMA: Final = "a ZooKeeper has no schema"


class ZooKeeperFrontend(ProxyState[Connection]):
    """Accepts connections, runs the timers, and turns committed effects into watch events."""

    copy_flags = 0

    def __init__(self, options: FrontendOptions, router: Router, clock: Clock) -> None:
        super().__init__(options, router, clock)
        self._numbers = count(1)
        self._sweep: asyncio.Task[None] | None = None
        self._swept_at = self._checked_at = clock.now
        self.words = FourLetterWords(self)

    def configure(self, layout: Layout) -> None:
        settings, former = layout.zookeeper, self.limits.settings
        self.limits = self.watches.limits = ClientLimits.following(settings)
        self.transactions.write_limits = WriteLimits(
            settings.request_bytes, settings.capacity_bytes
        )
        if rules_of(settings) != rules_of(former):
            for connection in self.clients:
                connection.finish()  # The client must authenticate again, under the new rules.

    def accept(self) -> Connection:
        return Connection(self, next(self._numbers), self.words.answer)

    async def load(self, batch: bytes) -> None:
        await loading.load(self.router, self.transactions.write_limits, batch)

    async def finish_acknowledged(self) -> None:
        await multistep.finish_decided(self.transactions)

    async def describe(self) -> bytes:
        raise ValueError(_NO_SCHEMA)

    async def define(self, statement: str) -> None:
        raise ValueError(_NO_SCHEMA)

    def tick(self) -> None:
        now = self.clock.now
        if now - self._checked_at >= _CHECK_SECONDS:
            self._checked_at = now
            for connection in list(self._connections):
                connection.check()
        self.leases.tick()
        is_due = (now - self._swept_at) * 1000 >= self.limits.settings.sweep_ms
        if is_due and self._sweep not in self._operations and self.router.serving:
            self._swept_at, self._sweep = now, self._start(multistep.sweep(self.transactions))

    async def drain(self) -> None:
        for connection in list(self._connections):
            connection.finish()
        while self._connections or self._operations:
            await asyncio.sleep(0.01)

    def changed(self, outcome: Outcome, stamp: int) -> None:
        if not outcome.notable:
            return
        effect = decode_effect(outcome.result)
        self.transactions.changed(effect)
        if effect.displaced:
            self.leases.end(effect.displaced)
            if connection := self._by_session.get(effect.displaced):
                connection.displaced()
        for event_type, path, readers in effect.events:
            for connection in self.watches.fire(event_type, path):
                if acl.allows(readers, Permission.READ, connection.identities):
                    connection.send_event(event_type, path, stamp)

    def lost_track(self) -> None:
        # Clients deal with a lost connection: they set their watches again, and check their writes.
        for connection in list(self._connections):
            connection.drop()
        for operation in self._operations:
            operation.cancel()
        self.leases.lost_track()
        self.transactions.locks.lost_track()
