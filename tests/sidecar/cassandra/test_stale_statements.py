"""No client goes on using what PREPARE told it before a change of schema."""

from contextlib import ExitStack

import pytest

from tests.sidecar.cassandra.raw import RawClient
from zoolander_sidecar.protocols.cassandra import requests, results, wire
from zoolander_sidecar.protocols.cassandra.catalog import ONE_REPLICA
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError
from zoolander_sidecar.protocols.cassandra.requests import BatchKind, Options
from zoolander_sidecar.protocols.cassandra.wire import INT, SHORT, Opcode, Reader

pytestmark = pytest.mark.slow

ONE = INT.pack(1)
SCHEMA = [
    f"CREATE KEYSPACE stale WITH {ONE_REPLICA}",
    "CREATE TYPE stale.inner (a int)",
    "CREATE TYPE stale.outer (i frozen<inner>)",
    "CREATE TABLE stale.t (k int, c int, v int, u list<frozen<outer>>, PRIMARY KEY (k, c))",
]


@pytest.fixture
def changers(rig, plain):
    """A client of a plain store, and one of proxy 0."""
    with RawClient(plain.port) as direct, rig.raw() as proxied:
        for client in (direct, proxied):
            for statement in SCHEMA:
                client.run(statement)
        yield direct, proxied
        for client in (direct, proxied):
            client.run("DROP KEYSPACE stale")


def prepare(client, text):
    flags = INT.pack(0) if client.version == 5 else b""
    reader = Reader(client.call(Opcode.PREPARE, wire.value(text.encode()) + flags)[INT.size :])
    return b"".join(wire.short_bytes(reader.short_bytes()) for _ in range(client.version - 3))


def execute(client, handle, *values):
    """The reply's body, or the error's code."""
    flags = INT.pack(1) if client.version == 5 else b"\1"
    try:
        return client.call(Opcode.EXECUTE, handle + SHORT.pack(1) + flags + wire.values(values))
    except CqlError as error:
        return error.code


def catch_up(client):
    client.run("SELECT k FROM stale.t WHERE k = 1", consistency=8)


def test_a_statement_whose_types_have_changed_is_unprepared_on_every_proxy(rig, plain, changers):
    again = ["DROP TABLE stale.t", "CREATE TABLE stale.t (k int PRIMARY KEY, v float)"]
    cases = [
        ("SELECT * FROM stale.t WHERE k = ?", [ONE], ["ALTER TABLE stale.t ADD w int"]),
        ("SELECT w FROM stale.t WHERE k = ?", [ONE], ["ALTER TABLE stale.t DROP w"]),
        ("SELECT u FROM stale.t WHERE k = ?", [ONE], ["ALTER TYPE stale.inner ADD b int"]),
        (
            "UPDATE stale.t SET u = ? WHERE k = ? AND c = 1",
            [None, ONE],
            ["ALTER TYPE stale.inner ADD d int"],
        ),
        ("SELECT v FROM stale.t WHERE k = ?", [ONE], again),
    ]
    with ExitStack() as stack:
        clients = [stack.enter_context(RawClient(plain.port, version)) for version in (4, 5)]
        for port, version in zip(rig.client_ports, (4, 5), strict=True):
            clients.append(stack.enter_context(RawClient(port, version)))
        with rig.raw(1) as other:
            catch_up(other)
        for text, values, changes in cases:
            handles = [prepare(client, text) for client in clients]
            for client, handle in zip(clients, handles, strict=True):
                assert isinstance(execute(client, handle, *values), bytes)
            for changer in changers:
                for change in changes:
                    changer.run(change)
            catch_up(clients[-1])
            for client, handle in zip(clients, handles, strict=True):
                assert execute(client, handle, *values) == Code.UNPREPARED, text


def test_a_batch_with_such_a_statement_writes_nothing(changers):
    for client in changers:
        handle = prepare(client, "UPDATE stale.t SET u = ?, v = 1 WHERE k = ? AND c = 1")
        client.run("ALTER TYPE stale.outer ADD j int")
        batch = requests.batch(BatchKind.LOGGED, [(handle, (None, ONE))], Options())
        with pytest.raises(CqlError) as raised:
            client.call(Opcode.BATCH, batch)
        assert raised.value.code == Code.UNPREPARED
        assert client.run("SELECT * FROM stale.t") == []


def test_a_change_elsewhere_leaves_a_statement_prepared(changers):
    for client in changers:
        handle = prepare(client, "SELECT * FROM stale.t WHERE k = ?")
        before = execute(client, handle, ONE)
        client.run("CREATE TYPE stale.unused (a int)")
        assert [execute(client, handle, ONE) for _ in range(2)] == [before, before]


def test_protocol_5_is_told_of_new_columns_though_another_has_prepared_again(changers):
    replies = []
    for client in changers:
        client.run("INSERT INTO stale.t (k, c, v) VALUES (1, 1, 1)")
        old = prepare(client, text := "SELECT * FROM stale.t WHERE k = ?")
        client.run("ALTER TABLE stale.t ADD w int")
        new = prepare(client, text)
        replies.append([execute(client, handle, ONE) for handle in (old, new)])
    assert replies[0] == replies[1]
    assert list(map(results.has_new_columns, replies[1])) == [True, False]
