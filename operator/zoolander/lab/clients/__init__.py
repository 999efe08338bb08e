"""Numbered values in a store, through that store's usual Python client with its usual settings."""

from collections.abc import Callable, Iterable
from typing import Protocol

from zoolander_sidecar.contract.layout import StoreKind

Done = Callable[[bool], None]
"""Told, from any thread, whether the access succeeded."""


class Client(Protocol):
    """`group` keeps one set of values apart from another. Failures to set up are UserErrors."""

    def fill(self, group: str, values: Iterable[bytes]) -> None: ...
    def read(self, group: str, key: int, done: Done) -> None: ...
    def write(self, group: str, key: int, value: bytes, done: Done) -> None: ...
    def close(self) -> None: ...


def connect(kind: StoreKind, hosts: str, sessions: int = 1) -> Client:
    """`hosts` is as in `status.endpoint`."""
    if kind is StoreKind.ZOOKEEPER:
        from zoolander.lab.clients.zookeeper import ZooKeeperClient

        return ZooKeeperClient(hosts, sessions)
    from zoolander.lab.clients.cassandra import CassandraClient

    return CassandraClient(hosts)
