"""What tools and drivers read besides the data: estimates, traces, peers and older protocols."""

import datetime

import pytest
from cramjam import snappy

from cassandra.cluster import ConsistencyLevel
from cassandra.query import SimpleStatement
from tests.sidecar.cassandra.raw import STARTUP, RawClient
from tests.support.cassandra import session
from zoolander_sidecar.protocols.cassandra import requests, wire
from zoolander_sidecar.protocols.cassandra.catalog import INTERNAL, ONE_REPLICA
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.requests import Options
from zoolander_sidecar.protocols.cassandra.results import Rows
from zoolander_sidecar.protocols.cassandra.wire import INT, LONG, SHORT, Opcode

pytestmark = pytest.mark.usefixtures("client")


def query_in_3(text):
    return wire.value(text.encode()) + SHORT.pack(ConsistencyLevel.ONE) + b"\0"


def test_the_partitions_size_estimates_are_added_up(rig, client):
    insert = (
        "INSERT INTO system.size_estimates (keyspace_name, table_name, range_start, range_end, "
        "partitions_count, mean_partition_size) VALUES (?, 'guessed', '0', '1', ?, ?)"
    )
    for place, count, size in (((0, 0), 10, 100), ((0, 1), 10, 100), ((1, 0), 30, 500)):
        with rig.direct(*place) as store:
            for keyspace in (b"shop", INTERNAL.encode()):
                store.run(insert, keyspace, LONG.pack(count), LONG.pack(size))
    text = "SELECT range_end, partitions_count, mean_partition_size FROM system.size_estimates"
    found = client.run(f"{text} WHERE table_name = 'guessed' ALLOW FILTERING")
    assert found == [[b"1", LONG.pack(40), LONG.pack(400)]]


@pytest.mark.parametrize(
    "text",
    [
        "SELECT table_name FROM system_schema.tables",
        "SELECT JSON * FROM system_schema.columns",
        "SELECT count(*) FROM system_schema.columns WHERE table_name = 'journal' ALLOW FILTERING",
        f"SELECT count(*) FROM system_schema.tables WHERE keyspace_name = '{INTERNAL}'",
        f"SELECT table_name FROM system_schema.tables WHERE keyspace_name IN ('shop','{INTERNAL}')",
        "DESCRIBE FULL SCHEMA",
        "DESCRIBE TABLES",
    ],
)
def test_the_agents_keyspace_shows_nowhere(client, text):
    rows = client.run(text)
    assert rows == [[LONG.pack(0)]] if "count" in text else b"items" in repr(rows).encode()
    assert not [word for word in (INTERNAL, "journal", "shadow_") if word in repr(rows)]


def test_a_trace_is_read_through_any_proxy(rig):
    with session(rig.client_ports[0]) as cql:
        text = "SELECT name FROM shop.items WHERE id = 1"
        trace = cql.execute(SimpleStatement(text), trace=True).get_query_trace(60)
    assert trace.parameters == {"query": text}
    assert any("to partition" in event.description for event in trace.events)
    for proxy in (0, 1):
        with rig.raw(proxy) as client:
            asked = "SELECT request FROM system_traces.sessions WHERE session_id = ?"
            assert client.run(asked, trace.trace_id.bytes) == [[b"Execute CQL3 query"]]


def test_version_3_gets_the_same_bytes_as_from_cassandra(rig, plain):
    texts = (
        f"CREATE KEYSPACE three WITH {ONE_REPLICA}",
        "CREATE TABLE three.t (k smallint PRIMARY KEY, l set<date>, t time, b tinyint, d duration)",
        "INSERT INTO three.t (k, l, t, b, d) VALUES (1, {'2020-01-02'}, '03:04:05', 6, 7h)",
        "SELECT * FROM three.t",
    )
    select = wire.value(b"SELECT l FROM three.t WHERE k = ?")
    with RawClient(plain.port, version=3) as direct, rig.raw(version=3) as proxied:
        for text in texts:
            assert proxied.call(Opcode.QUERY, query_in_3(text)) == direct.call(
                Opcode.QUERY, query_in_3(text)
            )
        after_id = slice(INT.size + SHORT.size + 16, None)
        own, other = (each.call(Opcode.PREPARE, select)[after_id] for each in (proxied, direct))
        assert own == other
    with session(rig.client_ports[0], protocol_version=3) as cql:
        [(time,)] = cql.execute(cql.prepare("SELECT t FROM three.t WHERE k = ?"), [1])
        assert time.time() == datetime.time(3, 4, 5)


def test_snappy_is_spoken_below_version_5(rig, plain):
    startup = (
        SHORT.pack(2) + STARTUP[SHORT.size :] + wire.string("COMPRESSION") + wire.string("snappy")
    )
    long_query = query_in_3(f"SELECT (text) '{'x' * 5000}' AS x FROM system.local")
    answers = []
    for port in (plain.port, rig.client_ports[0]):
        with RawClient(port, version=4, start=False) as client:
            client.framing.snappy = True
            client.call(Opcode.STARTUP, startup)
            answers.append(client.call(Opcode.QUERY, long_query))
    assert answers[0] == answers[1]
    with rig.raw(start=False) as client, pytest.raises(CqlError, match="not supported in protocol"):
        client.call(Opcode.STARTUP, startup)


def test_a_snappy_frame_that_would_swell_past_the_limit_is_refused(rig):
    startup = (
        SHORT.pack(2) + STARTUP[SHORT.size :] + wire.string("COMPRESSION") + wire.string("snappy")
    )
    body = bytes(snappy.compress_raw(bytes(9 << 20)))
    with rig.raw(version=4, start=False) as client:
        client.call(Opcode.STARTUP, startup)
        client.socket.sendall(bytes([4, 1, 0, 1, Opcode.QUERY]) + wire.value(body))
        with pytest.raises(CqlError, match="the limit is"):
            client.receive()


@pytest.mark.parametrize(
    ("selection", "expected"),
    [
        ("native_port FROM system.peers_v2", "[({port},)]"),
        ("JSON native_port AS p FROM system.peers_v2", """[('{{"p": {port}}}',)]"""),
        ("peer_port + 1 FROM system.peers_v2 WHERE peer = '127.0.0.1'", "[({following},)]"),
        ("rack FROM system.peers_v2 WHERE peer = '10.0.0.1'", "[]"),
        ("count(*) FROM system.peers_v2", "[(1,)]"),
        ("peer FROM system.peers", "[]"),
    ],
)
def test_the_other_proxy_is_a_peer(rig, selection, expected):
    port = rig.client_ports[1]
    with session(rig.client_ports[0]) as cql:
        [host] = [h for h in cql.cluster.metadata.all_hosts() if h.endpoint.port != port]
        found = list(cql.execute(f"SELECT {selection}", host=host))
    assert str(found) == expected.format(port=port, following=port + 1)


def test_a_driver_that_was_given_one_proxy_goes_on_without_it(rig):
    with session(rig.client_ports[0]) as cql:
        rig.proxies[0].kill()
        try:
            cql.execute("INSERT INTO shop.items (id, name) VALUES (-300, 'alone')")
            assert list(cql.execute("SELECT name FROM shop.items WHERE id = -300")) == [("alone",)]
        finally:
            rig.proxies[0].start()


def test_a_write_through_one_proxy_is_read_through_another_that_has_yet_to_hear_of_it(rig):
    [key], leader = rig.keys_in(0), rig.sequencer_of(0)
    select = requests.query("SELECT name FROM shop.items WHERE id = ?", Options(values=(key,)))
    with rig.raw(leader) as writer, rig.raw(1 - leader) as reader:
        for turn in range(20):
            name = b"turn %d" % turn
            # It wakes to the read and to the news together, as does a duplicate that lags.
            with rig.proxies[1 - leader].paused(), rig.stores[0, turn % 2].paused():
                writer.run("UPDATE shop.items SET name = ? WHERE id = ?", name, key)
                reader.send(Opcode.QUERY, select)
            assert Rows.parse(reader.receive()).cells() == [[name]]
