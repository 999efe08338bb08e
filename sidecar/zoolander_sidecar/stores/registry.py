"""The one place that names the kinds of store."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Final

from zoolander_sidecar.contract.layout import Address, StoreKind
from zoolander_sidecar.meters import ServiceMeter
from zoolander_sidecar.replication.records import Clock
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.cassandra.back.backend import CassandraBackend
from zoolander_sidecar.stores.cassandra.back.ring import is_listening
from zoolander_sidecar.stores.cassandra.front.frontend import CassandraFrontend
from zoolander_sidecar.stores.interface import Backend, Frontend
from zoolander_sidecar.stores.zookeeper.back.backend import ZooKeeperBackend
from zoolander_sidecar.stores.zookeeper.back.ensemble import mode_of
from zoolander_sidecar.stores.zookeeper.front.frontend import ZooKeeperFrontend


@dataclass(frozen=True, slots=True)
class Store:
    frontend: Callable[[Router, Clock], Frontend]
    backend: Callable[[Sequence[Address], ServiceMeter], Backend]
    """Given its members' addresses, and the meter for reads."""
    serves: Callable[[Address], Awaitable[object]]
    """Whether one member has joined the others."""


STORES: Final = {
    StoreKind.ZOOKEEPER: Store(ZooKeeperFrontend, ZooKeeperBackend, mode_of),
    StoreKind.CASSANDRA: Store(CassandraFrontend, CassandraBackend, is_listening),
}
