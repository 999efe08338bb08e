"""Maps each kind of store to its implementation.

The imports are lazy so that a process loads only its own kind, which saves memory.
"""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Final

from zoolander_sidecar.contract.layout import Address, StoreKind
from zoolander_sidecar.meters import ServiceMeter
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.interface import Backend, Frontend, FrontendOptions


@dataclass(frozen=True, slots=True)
class Store:
    """The entry points of one kind of store."""

    frontend: Callable[[FrontendOptions, Router, Clock], Frontend]
    backend: Callable[[Sequence[Address], ServiceMeter], Backend]
    """Makes a backend from the addresses of the duplicate's members and the meter for reads."""
    serves: Callable[[Address], Awaitable[object]]
    """Probes one member of an ensemble. The result is truthy once it has joined the others."""
    limits: Limits


def _zookeeper() -> Store:
    from zoolander_sidecar.stores.zookeeper.agent.backend import ZooKeeperBackend
    from zoolander_sidecar.stores.zookeeper.agent.ensemble import mode_of
    from zoolander_sidecar.stores.zookeeper.proxy.frontend import ZooKeeperFrontend

    return Store(ZooKeeperFrontend, ZooKeeperBackend, mode_of, Limits())


def _cassandra() -> Store:
    from zoolander_sidecar.stores.cassandra.agent.backend import CassandraBackend
    from zoolander_sidecar.stores.cassandra.agent.ring import is_listening
    from zoolander_sidecar.stores.cassandra.proxy.frontend import CassandraFrontend

    return Store(
        lambda _, router, clock: CassandraFrontend(router, clock),
        CassandraBackend,
        is_listening,
        Limits(replays_writes=False),  # A guardrail may refuse today what it once accepted.
    )


LOADERS: Final = {StoreKind.ZOOKEEPER: _zookeeper, StoreKind.CASSANDRA: _cassandra}
