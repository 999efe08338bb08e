"""Values as rows, through the Python driver's prepared statements."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Final

from cassandra import DriverException, RequestExecutionException, RequestValidationException
from cassandra.cluster import EXEC_PROFILE_DEFAULT, Cluster, ExecutionProfile, NoHostAvailable

from zoolander.errors import UserError
from zoolander_sidecar.contract.layout import Address

_PATIENCE_SECONDS: Final = 60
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


class CassandraClient:
    def __init__(self, hosts: str) -> None:
        self._address = Address.parse(hosts.partition(",")[0])
        self._cluster = Cluster(
            [self._address.host],
            port=self._address.port,
            connect_timeout=_PATIENCE_SECONDS,
            control_connection_timeout=_PATIENCE_SECONDS,
            execution_profiles={
                EXEC_PROFILE_DEFAULT: ExecutionProfile(request_timeout=_PATIENCE_SECONDS)
            },
        )
        with self._preparing():
            self._session = self._cluster.connect()
            for statement in _SCHEMA:
                self._session.execute(statement)
            where = "WHERE kind = ? AND key = ?"
            self._select = self._session.prepare(f"SELECT value FROM {_TABLE} {where}")
            self._update = self._session.prepare(f"UPDATE {_TABLE} SET value = ? {where}")

    def fill(self, group: str, values: Iterable[bytes]) -> None:
        with self._preparing():
            for key, value in enumerate(values):
                self._session.execute(self._update, (value, group, key))

    def read(self, group: str, key: int, done: Callable[[bool], None]) -> None:
        self._send(self._select, (group, key), done)

    def write(self, group: str, key: int, value: bytes, done: Callable[[bool], None]) -> None:
        self._send(self._update, (value, group, key), done)

    def close(self) -> None:
        self._cluster.shutdown()

    def _send(
        self, statement: Any, values: tuple[object, ...], done: Callable[[bool], None]
    ) -> None:
        future = self._session.execute_async(statement, values)
        future.add_callbacks(lambda _: done(True), lambda _: done(False))

    @contextlib.contextmanager
    def _preparing(self) -> Iterator[None]:
        try:
            yield
        except DRIVER_FAILURES as error:
            self.close()
            raise UserError(f"cannot prepare the load on {self._address}: {error!r}") from error
