"""Which writes take the short way, and which of them may run side by side."""

from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from random import Random

import pytest
from msgspec.structs import replace

from tests.sidecar.cassandra.raw import RawClient
from tests.support.waiting import wait_until
from zoolander_sidecar.protocols.cassandra import requests, tokens
from zoolander_sidecar.protocols.cassandra.catalog import Catalog, CellLayout, Column, Table
from zoolander_sidecar.protocols.cassandra.commands import Part, Write
from zoolander_sidecar.protocols.cassandra.cql.statements import Name
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError
from zoolander_sidecar.protocols.cassandra.requests import Options
from zoolander_sidecar.protocols.cassandra.wire import INT, UNSET, Opcode, number
from zoolander_sidecar.stores.cassandra.agent.merging import ReadyWrite, runs_of
from zoolander_sidecar.stores.cassandra.agent.mutation import Mutation
from zoolander_sidecar.stores.cassandra.agent.plain import PlainWrites
from zoolander_sidecar.stores.cassandra.agent.writing import waves_of

OTHERS = (
    Column("v", "int"),
    Column("s", "int", static=True),
    Column("z", "set<int>", CellLayout.SET),
)
TABLE = Table(Name("s", "t"), 1, (Column("k", "text"),), (Column("c", "int"),), OTHERS, 0, 600)
CATALOG = Catalog(listed=(TABLE, replace(TABLE, name=Name("s", "brief"), default_ttl=5)))
KEY, ONE, TWO = b"key", INT.pack(1), INT.pack(2)


def write(text, *values, keys=(KEY,)):
    return Write(0, "", (Part(Cql(text, values), keys),), None, 1, 1)


@pytest.mark.parametrize(
    "given",
    [
        write("INSERT INTO s.t (v, k, c) VALUES (?, ?, ?)", ONE, KEY, TWO),
        write("INSERT INTO s.t (k, c, s, v) VALUES ('key', ?, 3, ?)", TWO, UNSET),
        write("UPDATE s.t SET v = ?, s = 1 WHERE k = 'key' AND c IN (1, 2)", ONE),
    ],
)
def test_a_plain_write_records_what_the_general_way_would(given):
    plain, mutation = PlainWrites(CATALOG), Mutation(given.parts[0], CATALOG)
    assert not [*mutation.residues(1, 1), *mutation.selections(CellLayout.LIST, CellLayout.COUNTER)]
    rows = [mutation.known_row()] if mutation.marks else []
    assert [(t.table, t.key, t.rows) for t in plain.targets(given)] == [(TABLE, KEY, rows)]


@pytest.mark.parametrize(
    "given",
    [
        write("UPDATE s.t SET v = ? WHERE k = 'key' AND c = 1", None),
        write("UPDATE s.t SET v = null WHERE k = 'key' AND c = 1"),
        write("UPDATE s.t SET v = fromJson(?) WHERE k = 'key' AND c = 1", b"null"),
        write("UPDATE s.t SET z = {1} WHERE k = 'key' AND c = 1"),
        write("UPDATE s.t SET v = 1 WHERE k = 'key' AND c = 1 IF v = 2"),
        write("UPDATE s.t USING TTL 5 SET v = 1 WHERE k = 'key' AND c = 1"),
        write("UPDATE s.brief SET v = 1 WHERE k = 'key' AND c = 1"),
        write("INSERT INTO s.t (k, c) VALUES ('key', ?) USING TIMESTAMP 7", ONE),
        write("INSERT INTO s.t (k, c) VALUES ('key', 1 + 1)"),
        write("INSERT INTO s.t JSON ?", b'{"k": "key", "c": 1}'),
        write("DELETE v FROM s.t WHERE k = 'key' AND c = 1"),
    ],
    ids=lambda given: given.parts[0].statement.text,
)
def test_a_write_that_may_need_more_records_is_not_plain(given):
    assert PlainWrites(CATALOG).targets(given) is None


@pytest.mark.parametrize("seed", range(50))
def test_writes_to_one_key_keep_their_order_unless_both_commute(seed):
    random = Random(seed)
    keys = [tuple(random.sample([b"a", b"b", b"c"], random.randint(1, 2))) for _ in range(12)]
    commuting = [random.random() < 0.7 for _ in keys]
    waves = waves_of(keys, commuting)
    wave_of = {index: number for number, wave in enumerate(waves) for index in wave}
    assert sorted(wave_of) == list(range(len(keys)))
    for first, second in combinations(range(len(keys)), 2):
        if set(keys[first]) & set(keys[second]) and not (commuting[first] and commuting[second]):
            assert wave_of[first] < wave_of[second]
    assert len(waves_of(keys, [True] * len(keys))) == 1


def test_a_run_ends_at_any_other_write_to_its_key():
    plain, update = PlainWrites(CATALOG), "UPDATE s.t SET v = {} WHERE k = ? AND c = 1"
    kinds = [(1, b"a"), (1, b"b"), (2, b"a"), ("null", b"a"), (3, b"a"), (4, b"b"), (5, b"a")]
    writes = [write(update.format(value), key, keys=(key,)) for value, key in kinds]
    runs = runs_of([ReadyWrite(each, plain.targets(each)) for each in writes])
    assert runs == [[0, 2], [1, 5], [3], [4, 6]]


def test_each_write_of_a_run_keeps_its_own_timestamp_and_its_own_error(rig, client):
    client.run("CREATE TABLE run (k int, c int, v int, PRIMARY KEY (k, c))")
    [key] = rig.keys_in(1)
    texts = [
        "INSERT INTO run (k, c, v) VALUES (?, ?, ?);",
        "UPDATE run SET v = ? WHERE k = ? AND c = ?",
    ]
    for spoiled in (None, 5):
        with rig.stores[1, 0].paused():  # So that they gather into one round.
            for c in range(10):
                value, at = b"x" if c == spoiled else ONE, 100 * bool(spoiled) + c + 1
                values = (value, key, INT.pack(c)) if c % 2 else (key, INT.pack(c), value)
                options = Options(values=values, timestamp=at)
                client.send(Opcode.QUERY, requests.query(texts[c % 2], options))
            agent = rig.agents[1, 0]
            wait_until(lambda agent=agent: (s := agent.status()).reach[-1] >= s.applied + 10)
        failures = 0
        for _ in range(10):
            try:
                client.receive()
            except CqlError:
                failures += 1
        assert failures == bool(spoiled)
    stamps = [number(at) for (at,) in client.run("SELECT WRITETIME(v) FROM run")]
    assert stamps == [6 if c == 5 else 101 + c for c in range(10)]


def test_one_keys_concurrent_inserts_and_batches_keep_their_markers_through_a_move(rig, client):
    client.run("CREATE TABLE hot (k int, c int, v int, PRIMARY KEY (k, c))")
    insert = "INSERT INTO shop.hot (k, c, v) VALUES (1, ?, ?)"

    def work(number):
        with rig.raw() as own:
            for c in range(number * 30, number * 30 + 30, 3):
                own.run(insert, INT.pack(c), ONE)
                values = INT.pack(c + 1), ONE, INT.pack(c + 2), ONE
                own.run(f"BEGIN BATCH {insert} {insert} APPLY BATCH", *values)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(work, range(8)))
    shard = tokens.shard_of(ONE, rig.sharding)
    rig.move_shards([shard], 1 - rig.shards[shard])
    rows = ", ".join(map(str, range(240)))
    client.run(f"DELETE v FROM hot WHERE k = 1 AND c IN ({rows})")  # Only markers are left.
    assert client.run("SELECT c, v FROM hot") == [[INT.pack(c), None] for c in range(240)]


def test_an_insert_that_is_refused_gets_its_own_error_and_leaves_no_marker(rig, client, plain):
    table = "CREATE TABLE refusing.t (k int, c decimal, v int, PRIMARY KEY (k, c))"
    keyspace = "CREATE KEYSPACE refusing WITH replication = "
    keyspace += "{'class': 'SimpleStrategy', 'replication_factor': 1}"
    insert, row = "INSERT INTO refusing.t (k, v, c) VALUES (1, ?, ?)", ONE + b"\1"
    with RawClient(plain.port) as direct:
        for each in (client, direct):
            each.run(keyspace)
            each.run(table)
        for values in [(b"short", row), (ONE, b"x"), (ONE, UNSET), (ONE, bytes(70_000))]:
            assert (error := direct.outcome(insert, *values))[0] == Code.INVALID
            assert client.outcome(insert, *values) == error
        assert client.outcome(insert, ONE)[0] == direct.outcome(insert, ONE)[0] == Code.INVALID
        direct.run("DROP KEYSPACE refusing")
    client.run("UPDATE refusing.t SET v = 1 WHERE k = 1 AND c = ?", row)
    shard = tokens.shard_of(ONE, rig.sharding)
    rig.move_shards([shard], 1 - rig.shards[shard])
    client.run("DELETE v FROM refusing.t WHERE k = 1 AND c = ?", row)
    assert client.run("SELECT c FROM refusing.t") == []  # A marker would have kept the row.
    client.run("DROP KEYSPACE refusing")
