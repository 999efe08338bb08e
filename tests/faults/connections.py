"""The same few registers in either store. A connection retries nothing.

Every write has a value of its own and leaves it in the store as a receipt, so that the end of a run
shows how many times each took effect. `name` keeps one set of registers apart from another.
"""

from collections import Counter
from contextlib import contextmanager
from itertools import count

from cassandra import OperationTimedOut, Timeout, Unavailable
from cassandra.cluster import EXEC_PROFILE_DEFAULT, Cluster, ExecutionProfile, NoHostAvailable
from cassandra.connection import ConnectionException
from cassandra.policies import FallthroughRetryPolicy, HostFilterPolicy, RoundRobinPolicy
from cassandra.query import tuple_factory

from tests.faults.history import Outcome
from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.raw import RawClient
from zoolander_sidecar.contract.layout import StoreKind

REGISTERS = 4
_BAD_VERSION = -103
_NO_ANSWER = (OperationTimedOut, NoHostAvailable, ConnectionException, Timeout, Unavailable)


class ZooKeeperConnection:
    """A register is a znode, and its children are the receipts."""

    writes_any_version = True

    def __init__(self, endpoint, name, timeout_seconds, previous=None):
        """It takes up the session of the `previous` connection, unless that has expired."""
        host, port = endpoint
        session = (previous.session, previous.password) if previous and previous.session else ()
        self._client = RawClient(port, *session, host=host, timeout_seconds=timeout_seconds)
        self.session, self.password = self._client.session, self._client.password
        self._root = f"/{name}"

    def close(self):
        self._client.hang_up()

    def create_registers(self):
        for path in ("", "/added", *(f"/{key}" for key in range(REGISTERS))):
            self._client.ok(raw.CREATE, self._root + path, b"", raw.OPEN, 0)

    def read(self, key):
        data, stat = self._client.ok(raw.GET_DATA, f"{self._root}/{key}", False)
        return data.decode(), stat.version

    def write(self, key, value, expected):
        outcome, (version,) = self.write_several(value, {key: expected})
        return outcome, version

    def read_several(self, keys):
        steps = raw.multi(*[(raw.GET_DATA, f"{self._root}/{key}", False) for key in keys])
        results = self._client.ok(raw.MULTI_READ, *steps)
        return [(data.decode(), stat.version) for _, (data, stat) in results]

    def write_several(self, value, expected):
        """`expected` has a version for each key. Returns the outcome, and the new versions."""
        steps = raw.multi(
            *[(raw.SET_DATA, f"{self._root}/{key}", value, v) for key, v in expected.items()],
            (raw.CREATE, f"{self._root}/{max(expected)}/{value}", b"", raw.OPEN, 0),
        )
        *results, _ = (result for _, result in self._client.ok(raw.MULTI, *steps))
        if _BAD_VERSION in results:
            return Outcome.BAD_VERSION, [0] * len(results)
        return Outcome.OK, [stat.version for stat in results]

    def add(self, _, value):
        """A sequential znode, of which each repetition would make another."""
        self._client.ok(raw.CREATE, f"{self._root}/added/{value}_", b"", raw.OPEN, 2)

    def receipts(self):
        self._client.ok(raw.SYNC, "/")
        return Counter(
            child.partition("_")[0]
            for parent in ("added", *range(REGISTERS))
            for child in self._client.ok(raw.GET_CHILDREN, f"{self._root}/{parent}", False)
        )


class CassandraConnection:
    """A register is a partition's static columns, and its rows are the receipts."""

    writes_any_version = False
    """CQL cannot raise a version that it was not told."""
    _sessions = count(1)

    def __init__(self, endpoint, name, timeout_seconds, previous=None):
        host, port = endpoint
        profile = ExecutionProfile(
            load_balancing_policy=self._balancing(port),
            retry_policy=FallthroughRetryPolicy(),
            request_timeout=timeout_seconds,
            row_factory=tuple_factory,
        )
        self._cluster = Cluster(
            [host],
            port=port,
            protocol_version=5,
            execution_profiles={EXEC_PROFILE_DEFAULT: profile},
            connect_timeout=timeout_seconds,
            control_connection_timeout=timeout_seconds,
            schema_metadata_enabled=False,
            token_metadata_enabled=False,
        )
        self.session, self._name = next(self._sessions), name
        self._prepared = {}
        with _as_connection_error():
            self._cql = self._cluster.connect()

    def _balancing(self, port):
        """The driver finds the other proxies, and uses each in turn."""
        return RoundRobinPolicy()

    def close(self):
        self._cluster.shutdown()

    def create_registers(self):
        for definition in (
            "KEYSPACE IF NOT EXISTS faults WITH replication = {'class': 'SimpleStrategy'}",
            "TABLE IF NOT EXISTS faults.registers (name text, key int, value text STATIC, "
            "version int STATIC, receipt text, PRIMARY KEY ((name, key), receipt))",
            "TABLE IF NOT EXISTS faults.counters (name text, key int, receipt text, n counter, "
            "PRIMARY KEY ((name, key), receipt))",
            "TABLE IF NOT EXISTS faults.lists (name text, key int, receipts list<text>, "
            "PRIMARY KEY ((name, key)))",
        ):
            self._cql.execute(f"CREATE {definition}")
        for key in range(REGISTERS):
            self._run(f"UPDATE faults.registers SET value = '', version = 0 {_WHERE}", key)

    def read(self, key):
        [row] = self._run(f"SELECT value, version FROM faults.registers {_WHERE} LIMIT 1", key)
        return row

    def write(self, key, value, expected):
        [(applied, *_)] = self._run(
            "BEGIN BATCH "
            f"UPDATE faults.registers SET value = :value, version = :next {_WHERE} "
            "IF version = :expected; "
            "INSERT INTO faults.registers (name, key, receipt) VALUES (:name, :key, :value); "
            "APPLY BATCH",
            key,
            value=value,
            expected=expected,
            next=expected + 1,
        )
        return (Outcome.OK, expected + 1) if applied else (Outcome.BAD_VERSION, 0)

    def add(self, key, value):
        """An increment or an append: the two writes that Cassandra cannot safely repeat."""
        if key % 2:
            text = f"UPDATE faults.counters SET n = n + 1 {_WHERE} AND receipt = :value"
            self._run(text, key, value=value)
        else:
            text = f"UPDATE faults.lists SET receipts = receipts + :added {_WHERE}"
            self._run(text, key, added=[value])

    def receipts(self):
        found = Counter()
        for key in range(REGISTERS):
            # A write's reply comes after all earlier writes, whatever the consistency.
            self.write(key, "never", expected=-2)
            rows = self._run(f"SELECT receipt FROM faults.registers {_WHERE}", key)
            found.update(receipt for (receipt,) in rows if receipt)
            found.update(dict(self._run(f"SELECT receipt, n FROM faults.counters {_WHERE}", key)))
            for (receipts,) in self._run(f"SELECT receipts FROM faults.lists {_WHERE}", key):
                found.update(receipts)
        return found

    def _run(self, text, key, **values):
        with _as_connection_error():
            if text not in self._prepared:
                self._prepared[text] = self._cql.prepare(text)
            values |= {"name": self._name, "key": key}
            return list(self._cql.execute(self._prepared[text], values))


class PinnedCassandraConnection(CassandraConnection):
    """Keeps to the proxy that it was given, as a ZooKeeper client does."""

    def _balancing(self, port):
        return HostFilterPolicy(RoundRobinPolicy(), lambda host: host.endpoint.port == port)


_WHERE = "WHERE name = :name AND key = :key"


@contextmanager
def _as_connection_error():
    try:
        yield
    except _NO_ANSWER as error:
        raise ConnectionError(repr(error)) from error


CONNECTIONS = {StoreKind.ZOOKEEPER: ZooKeeperConnection, StoreKind.CASSANDRA: CassandraConnection}
PINNED_CONNECTIONS = CONNECTIONS | {StoreKind.CASSANDRA: PinnedCassandraConnection}
