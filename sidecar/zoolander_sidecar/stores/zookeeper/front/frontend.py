"""All of a proxy's ZooKeeper clients, and what the partition's changes mean for them."""

import asyncio
from itertools import count
from typing import Final

from zoolander_sidecar.replication.records import Clock, Outcome, Purpose
from zoolander_sidecar.stores.interface import Route
from zoolander_sidecar.stores.zookeeper import acl
from zoolander_sidecar.stores.zookeeper.acl import Permission
from zoolander_sidecar.stores.zookeeper.commands import Lease, Sweep, decode_effect, encode
from zoolander_sidecar.stores.zookeeper.front.connection import Connection
from zoolander_sidecar.stores.zookeeper.front.leases import Leases, Timer
from zoolander_sidecar.stores.zookeeper.front.limits import ClientLimits
from zoolander_sidecar.stores.zookeeper.front.watches import Watches
from zoolander_sidecar.stores.zookeeper.front.words import Vitals

_CHECK_SECONDS: Final = 0.25


class ZooKeeperFrontend:
    def __init__(self, clock: Clock, limits: ClientLimits | None = None) -> None:
        self.clock = clock
        self.limits = limits or ClientLimits()
        self.route: Route | None = None
        self.watches: Watches[Connection] = Watches(self.limits)
        self._numbers = count(1)
        self._connections: set[Connection] = set()
        self._by_session: dict[int, Connection] = {}
        self._swept_at = self._checked_at = clock.now

    @property
    def connections(self) -> int:
        return len(self._connections)

    @property
    def zxid(self) -> int:
        return self.route.feed.stamp if self.route else 0

    def attach(self, route: Route) -> None:
        self.route, self._leases = route, Leases(route, self.clock)

    def accept(self) -> Connection:
        return Connection(self, next(self._numbers))

    def tick(self) -> None:
        route, now = self.route, self.clock.now
        if now - self._checked_at >= _CHECK_SECONDS:
            self._checked_at = now
            silent_seconds = route.feed.silent_seconds if route else 0.0
            for connection in list(self._connections):
                connection.check(silent_seconds)
        if route is None:
            return
        self._leases.tick()
        if now - self._swept_at >= self.limits.sweep_seconds and route.feed.serving:
            self._swept_at = now
            route.feed.submit(Purpose.WRITE, encode(Sweep()), lambda _: None)

    async def drain(self) -> None:
        for connection in list(self._connections):
            connection.finish()
        while self._connections:
            await asyncio.sleep(0.01)

    def changed(self, outcome: Outcome) -> None:
        if not outcome.keys:
            return
        effect, zxid = decode_effect(outcome.result), self.zxid
        if effect.displaced:
            self._leases.end(effect.displaced)
            if connection := self._by_session.get(effect.displaced):
                connection.displaced()
        for event_type, path, readers in effect.events:
            for connection in self.watches.fire(event_type, path):
                if acl.allows(readers, Permission.READ, connection.identities):
                    connection.send_event(event_type, path, zxid)

    def lost_track(self) -> None:
        # Clients deal with a lost connection: they set their watches again, and check their writes.
        for connection in list(self._connections):
            connection.drop()
        self._leases.lost_track()

    def admit(self, connection: Connection) -> bool:
        self._connections.add(connection)
        return len(self._connections) <= self.limits.connections

    def release(self, connection: Connection) -> None:
        self._connections.discard(connection)

    def start_lease(self, lease: Lease) -> Timer:
        return self._leases.start(lease)

    def bind(self, connection: Connection) -> None:
        self._by_session[connection.session] = connection

    def unbind(self, connection: Connection) -> None:
        self.watches.forget(connection)
        if self._by_session.get(connection.session) is connection:
            del self._by_session[connection.session]

    def vitals(self) -> Vitals:
        return Vitals(
            serving=self.route is not None and self.route.feed.serving,
            zxid=self.zxid,
            connections=self.connections,
            outstanding=sum(connection.outstanding for connection in self._connections),
            watches=len(self.watches),
        )
