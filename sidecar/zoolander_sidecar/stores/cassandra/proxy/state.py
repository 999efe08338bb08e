"""The state that all of a proxy's Cassandra connections share."""

import asyncio
from typing import Generic, TypeVar

from zoolander_sidecar.protocols.cassandra.cql.pinning import Pinner
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.cassandra.proxy.cluster import Cluster
from zoolander_sidecar.stores.cassandra.proxy.limits import ClientLimits
from zoolander_sidecar.stores.cassandra.proxy.plans import Plans
from zoolander_sidecar.stores.cassandra.proxy.prepared import PreparedStatements
from zoolander_sidecar.stores.cassandra.proxy.session import Shared

C = TypeVar("C")
"""The type of a connection. It is a parameter because `connection` imports this module."""


class ProxyState(Generic[C]):
    """The router, limits and caches that connections use, and the set of open connections."""

    def __init__(self, router: Router, clock: Clock, limits: ClientLimits | None = None) -> None:
        self.router = router
        self.clock = clock
        self.limits = limits or ClientLimits()
        self.logins = asyncio.Semaphore(self.limits.logins)
        wall = clock.wall_microseconds
        pinner = Pinner(wall)
        self.shared = Shared(Cluster(router), PreparedStatements(), Plans(pinner), pinner, wall)
        self._connections: set[C] = set()

    @property
    def connections(self) -> int:
        return len(self._connections)

    def admit(self, connection: C) -> bool:
        """Registers the connection, and returns whether it is within the limit."""
        self._connections.add(connection)
        return len(self._connections) <= self.limits.connections

    def release(self, connection: C) -> None:
        self._connections.discard(connection)
