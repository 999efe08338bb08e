"""What would make duplicates differ is pinned down, refused or noticed."""

import time

import pytest

from tests.support.waiting import wait_until
from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.protocols.cassandra import tokens
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError
from zoolander_sidecar.protocols.cassandra.wire import INT, LONG

pytestmark = pytest.mark.slow


def move_over(rig, key):
    """Moves the key's shard to the other partition."""
    shard = tokens.shard_of(key, rig.sharding)
    rig.move_shards([shard], 1 - rig.shards[shard])


def test_the_clock_and_chance_give_every_duplicate_the_same_values(rig, client):
    client.run(
        "CREATE TABLE drawn (k int, id timeuuid, u uuid, at timestamp, day date, time time, "
        "l list<timeuuid>, PRIMARY KEY (k, id))"
    )
    [key] = rig.keys_in(0)
    for _ in range(3):
        client.run(
            "INSERT INTO drawn (k, id, u, at, day, time, l) VALUES (?, now(), system.uuid(), "
            "currentTimestamp() - 1h, current_date(), currentTime(), [now(), now()]) USING TTL 900",
            key,
        )
    rig.wait_until_applied(0)
    now = int(time.time())
    text = "SELECT id, u, at, day, time, l, WRITETIME(u), TTL(u) FROM shop.drawn"
    with rig.direct(0, 0) as one, rig.direct(0, 1) as other:
        rows = one.run(text, now=now)
        assert rows == other.run(text, now=now)
    assert len({row[1] for row in rows}) == 3
    recent = "SELECT count(*) FROM drawn WHERE k = ? AND id > minTimeuuid(currentTimestamp() - 10m)"
    assert client.run(recent, key) == [[LONG.pack(3)]]


def test_the_word_now_is_refused_as_a_timestamp_and_taken_as_text(client):
    client.run("CREATE TABLE dated (k int PRIMARY KEY, now text, at timestamp, l list<timestamp>)")
    for text, *values in (
        ("INSERT INTO dated (k, now, at) VALUES (1, 'now', 'NOW')",),
        ("UPDATE dated SET l = l + ['now'] WHERE k = 1",),
        ("UPDATE dated SET now = 'late' WHERE k = 1 IF at < 'now'",),
        ("UPDATE dated SET at = fromJson(?) WHERE k = 1", b'"now"'),
        ("INSERT INTO dated JSON ?", b'{"k": 1, "l": ["n\\u006Fw"]}'),
    ):
        with pytest.raises(CqlError, match="use currentTimestamp"):
            client.run(text, *values)
    client.run("INSERT INTO dated (k, now, at) VALUES (1, 'now', '2020-01-01')")
    client.run("INSERT INTO dated JSON ?", b'{"k": 2, "now": "now"}')
    assert client.run("SELECT now FROM dated") == [[b"now"]] * 2


def test_a_key_that_is_drawn_at_random_is_routed_by_the_value_drawn(client):
    client.run("CREATE TABLE tickets (id uuid PRIMARY KEY)")
    for _ in range(20):
        client.run("INSERT INTO tickets (id) VALUES (uuid())")
    assert len(client.run("SELECT id FROM tickets")) == 20


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("SELECT * FROM items WHERE id = 1 + 1", "arithmetic in a partition key"),
        ("""INSERT INTO items JSON '{"ID": 1, "id": 2}'""", "one column in two ways"),
        ("ALTER TABLE items RENAME id TO key", "cannot rename"),
        ("CREATE MATERIALIZED VIEW v AS SELECT * FROM items PRIMARY KEY (id)", "cannot keep"),
        ("CREATE TABLE old (k int PRIMARY KEY, v int) WITH COMPACT STORAGE", "cannot copy"),
        (f"CREATE INDEX {'n' * 500} ON items (id)", "would have 500"),
        (f"CREATE CUSTOM INDEX IF NOT EXISTS {'n' * 201} ON items (id) USING 'sai'", "have 201"),
        (f"CREATE INDEX IF NOT EXISTS ON items (KEYS({'c' * 300}))", "would have 310"),
        ("CREATE TRIGGER t ON items USING 'Audit'", "cannot keep"),
    ],
    ids=lambda text: text[:60],
)
def test_what_cannot_be_done_right_is_refused_with_the_reason(client, text, why):
    with pytest.raises(CqlError, match=why) as refusal:
        client.run(text)
    assert refusal.value.code == Code.INVALID


def test_a_deleted_rows_counters_count_again_wherever_they_move(rig, client):
    client.run("CREATE TABLE visits (k int PRIMARY KEY, n counter)")
    [key] = rig.keys_in(0)
    for step in (5, 3, 1):
        client.run(f"UPDATE visits SET n = n + {step} WHERE k = ?", key, timestamp=step)
        move_over(rig, key)
        assert client.run("SELECT n FROM visits") == [[LONG.pack(step)]]
        client.run("DELETE FROM visits WHERE k = ?", key)
    move_over(rig, key)
    assert client.run("SELECT * FROM visits") == []


def test_a_counter_deleted_by_name_stays_deleted_wherever_it_moves_and_says_so(rig, client):
    client.run("CREATE TABLE scores (k int PRIMARY KEY, n counter, o counter)")
    [key] = rig.keys_in(0)
    client.run("UPDATE scores SET n = n + 5 WHERE k = ?", key)
    client.run("DELETE n FROM scores WHERE k = ?", key)
    move_over(rig, key)
    client.run("UPDATE scores SET n = n + 1, o = o + 2 WHERE k = ?", key)
    assert "The counter n has been deleted" in client.warnings[0]
    assert client.run("SELECT n, o FROM scores") == [[None, LONG.pack(2)]]


def test_a_hosts_name_is_refused_as_an_address_and_taken_as_text(client):
    client.run("CREATE TYPE origin (at inet, name text)")
    client.run("CREATE TABLE calls (k int PRIMARY KEY, a inet, t text, day date, o origin)")
    for text, *values in (
        ("INSERT INTO calls (k, day, t, a) VALUES (1, '2020-01-02', 'word', 'localhost')",),
        ("UPDATE calls SET o = {at: 'localhost'} WHERE k = 1",),
        ("UPDATE calls SET t = 'x' WHERE k = 1 IF a = 'localhost'",),
        ("UPDATE calls SET a = fromJson(?) WHERE k = 1", b'"localhost"'),
        ("INSERT INTO calls JSON ?", b'{"k": 1, "o": {"name": "x", "at": "localhost"}}'),
    ):
        with pytest.raises(CqlError, match="write its address"):
            client.run(text, *values)
    client.run("INSERT INTO calls (k, a, t, o) VALUES (1, '::1', 'localhost', {at: '127.0.0.1'})")
    client.run("INSERT INTO calls JSON ?", b'{"k": 2, "t": "localhost", "o": {"at": "::1"}}')
    assert client.run("SELECT t FROM calls") == [[b"localhost"]] * 2


def test_rows_deleted_long_ago_do_not_return_with_their_shard(rig, client):
    # With no grace, the tombstones are forgotten at once, and the old rows are all that is left.
    client.run(
        "CREATE TABLE graceless (k int, c int, s int static, v int, z set<int>, "
        "PRIMARY KEY (k, c)) WITH gc_grace_seconds = 0"
    )
    keys = rig.keys_in(0, 40)
    kept, gone, *_ = (
        k for k in keys if len({tokens.shard_of(x, rig.sharding) for x in (k, keys[0])}) == 1
    )
    rows = " ".join(
        f"INSERT INTO graceless (k, c, s, v, z) VALUES (?, {c}, 1, 1, {{1, 2}})" for c in range(200)
    )
    for key in (kept, gone):
        client.run(f"BEGIN BATCH {rows} APPLY BATCH", *[key] * 200)
    move_over(rig, kept)
    client.run("DELETE FROM graceless WHERE k = ?", gone)
    client.run("DELETE FROM graceless WHERE k = ? AND c > 10 AND c < 150", kept)
    client.run("DELETE FROM graceless WHERE k = ? AND c IN (0, 199)", kept)
    client.run("UPDATE graceless SET v = null, z = z - {1}, s = null WHERE k = ? AND c = 5", kept)
    client.run("UPDATE graceless SET v = null, z = null WHERE k = ? AND c = 160", kept)
    text = "SELECT k, c, s, v, z, WRITETIME(v), WRITETIME(z) FROM graceless"
    before = client.run(text)
    move_over(rig, kept)
    assert len(before) == 59
    assert client.run(text) == before


def test_truncating_and_dropping_reach_every_partition_and_the_rows_of_moved_shards(rig, client):
    client.run("CREATE TABLE emptied (k int PRIMARY KEY, v int)")
    keys = rig.keys_in(0) + rig.keys_in(1)
    for key in keys:
        client.run("INSERT INTO emptied (k, v) VALUES (?, 1)", key)
    move_over(rig, keys[0])
    client.run("ALTER TABLE emptied DROP v")
    client.run("ALTER TABLE emptied ADD v int")
    assert client.run("SELECT v FROM emptied") == [[None]] * 2
    client.run("TRUNCATE emptied")
    move_over(rig, keys[0])
    rig.wait_until_applied(0)
    for place in rig.stores:
        with rig.direct(*place) as store:
            assert store.run("SELECT * FROM shop.emptied") == []


def test_a_duplicate_that_answers_otherwise_is_taken_out_of_service(rig, client):
    client.run("CREATE TABLE meddled (k int PRIMARY KEY)")
    [key] = rig.keys_in(0)
    rig.wait_until_applied(0)
    with rig.direct(0, 1) as store:
        store.run("INSERT INTO shop.meddled (k) VALUES (?)", key)
    with rig.stores[0, 1].paused():
        assert client.run("DELETE FROM meddled WHERE k = ? IF EXISTS", key) == [[b"\0"]]

    def standing():
        reports = (p for s in rig.statuses().values() for p in s.partitions if p.index == 0)
        return {d.index: d.standing for report in reports for d in report.duplicates}

    wait_until(lambda: standing() == {0: Standing.IN_SYNC, 1: Standing.DISPUTED})
    rig.replace_volume(0, 1)
    rig.wait_in_sync()
    rig.wait_until_applied(0)
    with rig.direct(0, 1) as store:
        assert store.run("SELECT * FROM shop.meddled") == []


def test_a_value_exempt_from_the_default_ttl_stays_so_when_it_moves(rig, client):
    client.run(
        "CREATE TABLE lasting (k int PRIMARY KEY, v tuple<int, int>) WITH default_time_to_live = 90"
    )
    [key] = rig.keys_in(0)
    client.run("UPDATE lasting USING TTL 0 SET v = (1, null) WHERE k = ?", key)
    move_over(rig, key)
    assert client.run("SELECT k, TTL(v) FROM lasting") == [[key, None]]


def test_no_row_lies_at_the_lowest_token(rig, client):
    for key in rig.keys_in(0) + rig.keys_in(1):
        client.run("INSERT INTO items (id) VALUES (?)", key)
    lowest = "SELECT id FROM items WHERE token(id) < ?"
    assert client.run(lowest, LONG.pack(tokens.FIRST_TOKEN + 1)) == []


def test_a_column_is_dropped_at_one_time_on_every_duplicate_whatever_its_name(rig, client):
    client.run("ALTER TABLE items ADD masked int")
    client.run("ALTER TABLE items DROP masked")
    rig.wait_until_applied(0)
    text = "SELECT dropped_time FROM system_schema.dropped_columns WHERE keyspace_name = 'shop'"
    with rig.direct(0, 0) as one, rig.direct(1, 0) as other:
        assert one.run(text) == other.run(text)


def test_an_increment_of_no_rows_is_not_taken_for_one_of_a_deleted_counter(client):
    client.run("CREATE TABLE tallies (k int, c int, n counter, PRIMARY KEY (k, c))")
    client.run("UPDATE tallies SET n = n + 1 WHERE k = 1 AND c IN ()")
    client.run("UPDATE tallies SET n = n + 1 WHERE k = 1 AND c IN ?", INT.pack(0))
    assert client.run("SELECT * FROM tallies") == []
