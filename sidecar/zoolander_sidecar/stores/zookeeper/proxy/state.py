"""Holds what a proxy's ZooKeeper connections share: limits, watches, leases and counters."""

import asyncio
import logging
from collections import Counter
from collections.abc import Coroutine, Hashable
from typing import Any, Final, Generic, Protocol, TypeVar

from zoolander_sidecar.contract.zookeeper import ZooKeeperSettings
from zoolander_sidecar.protocols.users import Users
from zoolander_sidecar.protocols.zookeeper.commands import REVISION
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.interface import FrontendOptions
from zoolander_sidecar.stores.zookeeper.proxy.leases import Leases
from zoolander_sidecar.stores.zookeeper.proxy.limits import ClientLimits
from zoolander_sidecar.stores.zookeeper.proxy.traffic_stats import TrafficStats
from zoolander_sidecar.stores.zookeeper.proxy.transactions import Transactions
from zoolander_sidecar.stores.zookeeper.proxy.watches import Mode, Watches

_COMPLAINT_SECONDS: Final = 10.0
"""The min interval between two log lines about the same kind of trouble with clients."""

log = logging.getLogger(__name__)


class ClientConnection(Hashable, Protocol):
    """What the shared state needs of a connection."""

    host: str
    session: int
    has_socket: bool

    @property
    def outstanding(self) -> int: ...

    def drop(self) -> None: ...


C = TypeVar("C", bound=ClientConnection)


class ProxyState(Generic[C]):
    def __init__(self, options: FrontendOptions, router: Router, clock: Clock) -> None:
        self.options = options
        self.users = Users(options.users) if options.users else None
        self.router = router
        router.is_causal, router.needed_commands = True, REVISION
        self.clock = clock
        self.limits = ClientLimits.following(ZooKeeperSettings())
        self.watches: Watches[C] = Watches(self.limits)
        self.transactions = Transactions(router, self.spawn)
        self.leases = Leases(self.transactions, clock)
        self.traffic = TrafficStats()
        self.failed_logins = self.refused_connections = 0
        self._connections: dict[C, None] = {}
        """All connections, including those whose client has left but whose calls are unfinished."""
        self._per_host: Counter[str] = Counter()
        self._complained_at: dict[str, float] = {}
        self._by_session: dict[int, C] = {}
        self._operations: set[asyncio.Task[None]] = set()

    @property
    def connections(self) -> int:
        return len(self._connections)

    @property
    def clients(self) -> list[C]:
        return [connection for connection in self._connections if connection.has_socket]

    @property
    def outstanding(self) -> int:
        return sum(connection.outstanding for connection in self._connections)

    def spawn(self, operation: Coroutine[Any, Any, None]) -> None:
        """Runs an operation in a task that outlives its connection, so nothing is left half
        done."""
        self._start(operation)

    def admit(self, connection: C) -> bool:
        host, per_host = connection.host, self.limits.settings.max_connections_per_address
        if len(self._connections) >= self.limits.connections:
            reason = f"this proxy has {len(self._connections)}: see maxCnxns and `ulimit -Hn`"
        elif 0 < per_host <= self._per_host[host]:
            reason = f"its address has {per_host}: see maxClientCnxns"
        else:
            self._connections[connection] = None
            self._per_host[host] += 1
            return True
        self.refused_connections += 1
        self.log_throttled("Refusing a connection", host, reason)
        return False

    def release(self, connection: C) -> None:
        if connection in self._connections:
            del self._connections[connection]
            self._per_host[connection.host] -= 1
            if not self._per_host[connection.host]:
                del self._per_host[connection.host]

    def bind(self, connection: C) -> None:
        self._by_session[connection.session] = connection

    def unbind(self, connection: C) -> None:
        self.watches.forget(connection)
        if self._by_session.get(connection.session) is connection:
            del self._by_session[connection.session]

    def restore_watch(self, connection: C, path: bytes, mode: Mode) -> None:
        """Restores a watch. If that exceeds a limit, it expires the session with too many watches.

        Disconnecting is not enough: the client would keep returning with the same watches.
        """
        if (largest := self.watches.restore(connection, path, mode)) is not None:
            reason = f"there is no room for the watches of session {largest.session:#x}"
            self.log_throttled("Expiring a session", largest.host, reason)
            self.leases.expire(largest.session)
            largest.drop()

    def log_throttled(self, action: str, client: str, reason: str) -> None:
        now = self.clock.now
        if now - self._complained_at.get(action, -_COMPLAINT_SECONDS) >= _COMPLAINT_SECONDS:
            self._complained_at[action] = now
            log.warning("%s, from %s: %s", action, client, reason)

    def _start(self, operation: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(operation)
        self._operations.add(task)
        task.add_done_callback(self._operations.discard)
        return task
