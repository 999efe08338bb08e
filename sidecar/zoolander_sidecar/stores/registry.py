"""The one place that names the kinds of store."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Final

from zoolander_sidecar.contract.layout import Address, StoreKind
from zoolander_sidecar.meters import ServiceMeter
from zoolander_sidecar.replication.records import Clock
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.cassandra.back.backend import CassandraBackend
from zoolander_sidecar.stores.cassandra.front.frontend import CassandraFrontend
from zoolander_sidecar.stores.interface import Backend, Frontend
from zoolander_sidecar.stores.zookeeper.back.backend import ZooKeeperBackend
from zoolander_sidecar.stores.zookeeper.front.frontend import ZooKeeperFrontend


@dataclass(frozen=True, slots=True)
class Store:
    frontend: Callable[[Router, Clock], Frontend]
    backend: Callable[[Sequence[Address], ServiceMeter], Backend]
    """Given its members' addresses, and the meter for reads."""


STORES: Final = {
    StoreKind.ZOOKEEPER: Store(ZooKeeperFrontend, ZooKeeperBackend),
    StoreKind.CASSANDRA: Store(CassandraFrontend, CassandraBackend),
}
