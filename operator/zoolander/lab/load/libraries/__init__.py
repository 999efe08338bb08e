"""Connections through unmodified client libraries: kazoo in `zookeeper`, the driver in `cassandra`.

A library reconnects by itself, so a load through it outlasts a lost connection. It replies on
threads of its own, and each reply is handed to the generator's event loop to be timed.
"""

import asyncio
import contextlib
import itertools
from collections.abc import Callable, Iterable
from typing import Protocol

from zoolander.lab.load.connection import Connection, Done
from zoolander_sidecar.contract.layout import StoreKind


class LibraryConnection(Connection, Protocol):
    def fill(self, values: Iterable[bytes]) -> None:
        """Stores the values under the keys 0, 1, 2 and so on. It blocks, or raises UserError."""

    def close(self) -> None: ...


def connect(
    kind: StoreKind, hosts: str, group: str, new_value: Callable[[], bytes], sessions: int = 1
) -> LibraryConnection:
    """Connects to `hosts`, written as in `status.endpoint`, or raises UserError.

    `group` keeps one set of values apart from another. `new_value` makes each value that
    `send` writes. Only ZooKeeper has `sessions`, which take the accesses in turn.
    """
    if kind is StoreKind.ZOOKEEPER:
        from zoolander.lab.load.libraries.zookeeper import KazooConnection

        return KazooConnection(hosts, group, new_value, sessions)
    from zoolander.lab.load.libraries.cassandra import DriverConnection

    return DriverConnection(hosts, group, new_value)


def from_any_thread(done: Done) -> Callable[[bool], None]:
    """Wraps `done` so that any thread may call it. Only the first call reaches the running loop."""
    loop, calls = asyncio.get_running_loop(), itertools.count()

    def hand_over(succeeded: bool) -> None:
        if not next(calls):  # A driver that speculates reports each attempt's reply.
            with contextlib.suppress(RuntimeError):  # The load has ended, and closed its loop.
                loop.call_soon_threadsafe(done, succeeded)

    return hand_over
