"""A connection through the Python driver's prepared statements. Each value is a row."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Final

from cassandra import DriverException, RequestExecutionException, RequestValidationException
from cassandra.cluster import EXEC_PROFILE_DEFAULT, Cluster, ExecutionProfile, NoHostAvailable

from zoolander.errors import UserError
from zoolander.lab.load.connection import TIMEOUT_SECONDS, Done
from zoolander.lab.load.libraries import from_any_thread
from zoolander_sidecar.contract.layout import Address

_TABLE: Final = "zoolander_load.blobs"
_SCHEMA: Final = (
    "CREATE KEYSPACE IF NOT EXISTS zoolander_load "
    "WITH replication = {'class': 'SimpleStrategy', 'replication_factor': 1}",
    f"CREATE TABLE IF NOT EXISTS {_TABLE} "
    "(kind text, key int, value blob, PRIMARY KEY ((kind, key)))",
)
DRIVER_FAILURES: Final = (
    DriverException,
    NoHostAvailable,
    RequestExecutionException,
    RequestValidationException,
)


def execute(session: Any, statement: Any, done: Done) -> None:
    """Starts a bound statement, and reports its outcome on the running event loop."""
    report = from_any_thread(done)
    session.execute_async(statement).add_callbacks(lambda _: report(True), lambda _: report(False))


class DriverConnection:
    def __init__(self, hosts: str, group: str, new_value: Callable[[], bytes]) -> None:
        self._group, self._new_value = group, new_value
        self._address = Address.parse(hosts.partition(",")[0])
        self._cluster = Cluster(
            [self._address.host],
            port=self._address.port,
            connect_timeout=TIMEOUT_SECONDS,
            control_connection_timeout=TIMEOUT_SECONDS,
            execution_profiles={
                EXEC_PROFILE_DEFAULT: ExecutionProfile(request_timeout=TIMEOUT_SECONDS)
            },
        )
        with self._preparing():
            self._session = self._cluster.connect()
            for statement in _SCHEMA:
                self._session.execute(statement)
            where = "WHERE kind = ? AND key = ?"
            self._select = self._session.prepare(f"SELECT value FROM {_TABLE} {where}")
            self._update = self._session.prepare(f"UPDATE {_TABLE} SET value = ? {where}")

    def fill(self, values: Iterable[bytes]) -> None:
        with self._preparing():
            for key, value in enumerate(values):
                self._session.execute(self._update, (value, self._group, key))

    def send(self, key: int, writes: bool, done: Done) -> None:
        statement = self._write(key) if writes else self._select.bind((self._group, key))
        execute(self._session, statement, done)

    def close(self) -> None:
        self._cluster.shutdown()

    def _write(self, key: int) -> Any:
        return self._update.bind((self._new_value(), self._group, key))

    @contextlib.contextmanager
    def _preparing(self) -> Iterator[None]:
        try:
            yield
        except DRIVER_FAILURES as error:
            self.close()
            raise UserError(f"cannot prepare the load on {self._address}: {error!r}") from error
