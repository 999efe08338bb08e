"""Queues and time series can be copied, and leave the agent's own tables bounded."""

import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.sidecar.cassandra.rigs import CassandraRig
from tests.support.waiting import wait_until
from zoolander_sidecar.contract import metrics
from zoolander_sidecar.contract.layout import Sharding
from zoolander_sidecar.protocols.cassandra import tokens
from zoolander_sidecar.protocols.cassandra.catalog import INTERNAL, LAST_SECOND, ONE_REPLICA
from zoolander_sidecar.protocols.cassandra.errors import Code
from zoolander_sidecar.protocols.cassandra.wire import INT, LONG, collection

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]
STRICT = {"tombstone_failure_threshold": "200", "tombstone_warn_threshold": "100"}
KEY = INT.pack(1)


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    with CassandraRig(tmp_path_factory.mktemp("strict"), [2, 1], Sharding(4), STRICT) as rig:
        with rig.raw() as client:
            client.run(f"CREATE KEYSPACE q WITH {ONE_REPLICA}")
        yield rig


def insert(client, table, rows, using="", **options):
    for start in range(0, len(rows), 100):
        each = (
            f"INSERT INTO q.{table} (k, c, v) VALUES (1, {c}, {c}) {using}"
            for c in rows[start : start + 100]
        )
        client.run(f"BEGIN UNLOGGED BATCH {' '.join(each)} APPLY BATCH", **options)


def markers(store):
    listed = f"SELECT table_name FROM system_schema.tables WHERE keyspace_name = '{INTERNAL}'"
    shadows = [name.decode() for (name,) in store.run(listed) if name.startswith(b"shadow_")]
    text = "SELECT id FROM {}.{} WHERE key = ? AND kind = 0"
    return sum(len(store.run(text.format(INTERNAL, s), KEY, now=LAST_SECOND)) for s in shadows)


def test_a_large_deletions_markers_are_swept_and_the_others_stay(strict):
    with strict.raw() as client, strict.direct(0, 0) as store:
        client.run("CREATE TABLE q.swept (k int, c int, v int, PRIMARY KEY (k, c))")
        insert(client, "swept", range(2500))
        client.run("DELETE FROM q.swept WHERE k = 1 AND c < 2490")
        client.run("UPDATE q.swept SET v = 0 WHERE k = 1 AND c = 2000")  # Back, with no marker.
        wait_until(lambda: markers(store) == 10, 120)
        client.run("DROP TABLE q.swept")


def test_truncating_again_does_not_lengthen_the_history(strict):
    count = f"SELECT count(*) FROM {INTERNAL}.history"
    with strict.raw() as client, strict.direct(1, 0) as store:
        client.run("CREATE TABLE q.emptied (k int, c int, v int, PRIMARY KEY (k, c))")
        client.run("TRUNCATE q.emptied")
        before = store.run(count)
        for _ in range(3):
            insert(client, "emptied", [1])
            client.run("TRUNCATE q.emptied")
        assert store.run(count) == before
        insert(client, "emptied", [2])


def test_rows_behind_more_tombstones_than_the_threshold_are_rebuilt_and_moved(strict):
    now, shard = int(time.time()), tokens.shard_of(KEY, strict.sharding)
    with strict.raw() as client:
        for table in ("queue", "series"):
            client.run(
                f"CREATE TABLE q.{table} (k int, c int, v int, l list<int>, PRIMARY KEY (k, c))"
            )
        client.run("CREATE TABLE q.keys (k int PRIMARY KEY)")
        insert(client, "queue", range(500))
        insert(client, "queue", range(500, 505), "USING TTL 5000")
        for start in range(0, 490, 70):
            gone = collection(map(INT.pack, range(start, start + 70)))
            client.run("DELETE FROM q.queue WHERE k = 1 AND c IN ?", gone)
        insert(client, "series", range(400), "USING TTL 10", now=now - 100)
        insert(client, "series", range(400, 410), "USING TTL 5000")
        client.run("UPDATE q.series USING TTL 5000 SET l += [1] WHERE k = 1 AND c = 999")
        for table in ("queue", "series"):
            assert client.outcome(f"SELECT * FROM q.{table}")[0] == Code.READ_FAILURE

        def contents(reader):
            text = "SELECT c, v, l, TTL(v), WRITETIME(v) FROM q.{} WHERE k = 1 AND c >= {}"
            tables = (("queue", 490), ("series", 400))
            return [reader.run(text.format(*each), now=now + 1000) for each in tables]

        expected = contents(client)
        assert list(map(len, expected)) == [15, 11]
        strict.replace_volume(0, 1)
        strict.wait_in_sync()
        strict.wait_until_applied(0)
        with strict.direct(0, 1) as rebuilt:
            assert contents(rebuilt) == expected
            assert rebuilt.run("SELECT c FROM q.emptied") == client.run("SELECT c FROM q.emptied")
        for target in (1, 0):
            strict.move_shards([shard], target)
            assert contents(client) == expected
            client.run("DELETE FROM q.queue WHERE k = 1 AND c = ?", expected[0].pop(0)[0])


def test_a_shards_size_is_measured_and_a_move_frees_its_source(strict):
    shard = tokens.shard_of(KEY, strict.sharding)
    with strict.raw() as client:
        client.run("CREATE TABLE q.heavy (k int, c int, v blob, PRIMARY KEY (k, c))")
        for c in range(100):
            client.run("INSERT INTO q.heavy (k, c, v) VALUES (1, ?, ?)", INT.pack(c), bytes(10_000))

        def sizes():
            families = text_string_to_metric_families(strict.agents[0, 0].metrics())
            found = [s for f in families for s in f.samples if s.name == metrics.SHARD_BYTES]
            return {int(sample.labels["shard"]): sample.value for sample in found}

        wait_until(lambda: 900_000 < sizes().get(shard, 0) < 1_200_000, 120)
        assert all(size < 50_000 for other, size in sizes().items() if other != shard)
        strict.move_shards([shard], 1)
        strict.publish(tidy_after_seconds=0)

        def is_freed(duplicate):
            tables = strict.stores[0, duplicate].directory / "data" / "tables" / "q"
            with strict.direct(0, duplicate) as store:
                rows = store.outcome("SELECT c FROM q.heavy")[1]
            return rows == [] and not list(tables.glob("heavy-*/**/*-Data.db"))

        wait_until(lambda: is_freed(0) and is_freed(1), 240)
        strict.wait_in_sync()
        assert client.run("SELECT count(*) FROM q.heavy") == [[LONG.pack(100)]]
