"""Real Cassandras, plain and managed. They are slow to start, so the tests share them."""

import asyncio
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import count, takewhile

import aiohttp
import pytest

from tests.sidecar.cassandra.raw import RawClient
from tests.support.cassandra import CassandraServer
from tests.support.local_run import LocalRun, zoolander
from tests.support.waiting import wait_until
from tests.transfer.commands import at, refused, running, settle, sized, transfer
from tests.transfer.terminator import behind_tls
from zoolander.transfer import access
from zoolander.transfer.archive import Archive
from zoolander.transfer.cassandra.dialect import CASSANDRA
from zoolander.transfer.cassandra.items import ROWS
from zoolander.transfer.cassandra.managed import ManagedCassandra
from zoolander.transfer.progress import Progress
from zoolander.transfer.proxy import Proxy
from zoolander.transfer.spool import Spool
from zoolander_sidecar.contract.layout import StoreKind
from zoolander_sidecar.protocols.cassandra import wire
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.records import Cell, Image, Row, Selection
from zoolander_sidecar.protocols.cassandra.wire import INT, Opcode, number

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]

KIND = {"store": {"kind": "cassandra"}}
SHARDED = KIND | {"sharding": {"shards": 8}}
REPLICATION = "WITH replication = {'class': 'SimpleStrategy', 'replication_factor': 1}"
SCALARS = {
    "ascii": "'a'",
    "bigint": "-9223372036854775808",
    "blob": "0x",
    "boolean": "true",
    "date": "'1066-10-14'",
    "decimal": "1.500",
    "double": "NaN",
    "duration": "1mo2d3ns",
    "float": "-Infinity",
    "inet": "'::1'",
    "int": "blobAsInt(0x)",
    "smallint": "7",
    "text": "'it''s 名前; ?'",
    "time": "'23:59:59.999999999'",
    "timestamp": "0",
    "timeuuid": "now()",
    "tinyint": "-128",
    "uuid": "uuid()",
    "varint": "1" + "0" * 40,
    "tuple<int, text>": "(1, null)",
    "vector<float, 2>": "[1.0, 2.0]",
    "frozen<map<int, list<text>>>": "{1: ['a', 'a']}",
}
ODD = '"Odd"."Mixed"'
TABLES = {
    '"Odd".scalars': [f"c{at}" for at in range(len(SCALARS))],
    ODD: ['"a ""b"" ü"', '"select"', "l", "s", "m", "u", "shared"],
    '"Odd".keys': [],
    '"Odd".blobs': ["v"],
    '"Odd".counts': [],
}


def client(server):
    opened = RawClient(server.port)
    if isinstance(server, CassandraServer):
        opened.call(Opcode.AUTH_RESPONSE, wire.value(b"\0cassandra\0cassandra"))
    return opened


def fill(run):
    columns = ", ".join(f"c{at} {name}" for at, name in enumerate(SCALARS))
    for statement in (
        f'KEYSPACE "Odd" {REPLICATION}',
        'TYPE "Odd".zinner (x int)',
        'TYPE "Odd"."Outer" ("A b" text, inner frozen<zinner>)',
        f'TABLE "Odd".scalars (k int PRIMARY KEY, {columns})',
        f'TABLE {ODD} ("K 1" text, k2 int, c decimal, "a ""b"" ü" text, "select" int, '
        'l list<text>, s set<int>, m map<text, int>, u "Outer", shared list<int> STATIC, '
        "PRIMARY KEY ((\"K 1\", k2), c)) WITH CLUSTERING ORDER BY (c DESC) AND comment = 'it''s'",
        f'INDEX "ByValue" ON {ODD} ("select")',
        'TABLE "Odd".keys (k text, c int, PRIMARY KEY (k, c))',
        'TABLE "Odd".blobs (k int PRIMARY KEY, v blob) WITH default_time_to_live = 99999',
        'TABLE "Odd".counts (k int, c int, n counter, all counter STATIC, PRIMARY KEY (k, c))',
    ):
        run(f"CREATE {statement}")
    named = ", ".join(TABLES['"Odd".scalars'])
    run(f'INSERT INTO "Odd".scalars (k, {named}) VALUES (1, {", ".join(SCALARS.values())})')
    run('INSERT INTO "Odd".scalars (k) VALUES (2)')
    for n in range(24):
        key = f"\"K 1\" = 'ü{n % 8}' AND k2 = {n % 2}"
        for using, change in (
            (f"TIMESTAMP {n - 5}", "\"a \"\"b\"\" ü\" = '', l = l + ['x', 'y'], s = s + {1}"),
            (f"TTL {9000 + n}", f"\"select\" = {n % 3}, l = l + ['x'], u.\"A b\" = 'f'"),
            ("TTL 0", "s = s + {2}, m = m + {'': 0}, u.inner = {x: 1}, shared = shared + [1]"),
        ):
            run(f"UPDATE {ODD} USING {using} SET {change} WHERE {key} AND c = {n}.50")
        run(f'UPDATE "Odd".counts SET n = n - {n}, all = all + 1 WHERE k = {n % 5} AND c = {n}')
    run(f"UPDATE {ODD} SET shared = [9] WHERE \"K 1\" = 'no rows' AND k2 = 0")
    for n in range(150):
        run(f"INSERT INTO \"Odd\".keys (k, c) VALUES ('{'wide' if n % 10 else n}', {n})")
    for n, size in enumerate((0, 1 << 20, 7 << 20)):
        blob = random.Random(n).randbytes(size)
        run(f'INSERT INTO "Odd".blobs (k, v) VALUES ({n}, ?) USING TTL {n * 5000}', blob)


def contents(server, now):
    """The schema, every value with its write time and TTL, and what the index finds."""
    with client(server) as opened:
        found = {"schema": opened.run('DESCRIBE KEYSPACE "Odd"')}
        for table, columns in TABLES.items():
            found[table] = opened.run(f"SELECT * FROM {table}", now=now, page_size=2000)
            if times := ", ".join(f"WRITETIME({c}), TTL({c})" for c in columns):
                found[table] += opened.run(f"SELECT {times} FROM {table}", now=now)

        def indexed():
            with suppress(CqlError):  # A plain store refuses while it builds the index.
                return opened.run(f'SELECT c FROM {ODD} WHERE "select" = 1')

        return found | {"indexed": wait_until(indexed)}


@pytest.fixture(scope="module")
def _servers(tmp_path_factory):
    guarded = {"authenticator": "PasswordAuthenticator"}
    with ExitStack() as stack, pytest.MonkeyPatch.context() as patch:
        patch.setenv("ZOOLANDER_CREDENTIALS", "cassandra:cassandra")
        plain = stack.enter_context(CassandraServer(tmp_path_factory.mktemp("plain"), guarded))
        first, second = (
            stack.enter_context(LocalRun(tmp_path_factory.mktemp("run"), **sized(1, **spec)))
            for spec in (SHARDED, KIND)
        )
        plain.wait_until_up()

        def has_its_role():
            with suppress(CqlError), client(plain):
                return True

        wait_until(has_its_role, pause_seconds=0.5)
        for run in (first, second):
            settle(run, 1)
        yield plain, first, second


@pytest.fixture
def servers(_servers):
    """A plain store, a sharded one and an unsharded one, with no keyspaces."""
    for server in _servers:
        with client(server) as opened:
            for keyspace in ('"Odd"', "shop"):
                opened.run(f"DROP KEYSPACE IF EXISTS {keyspace}")
    return _servers


def shop(server, table):
    opened = client(server)
    opened.run(f"CREATE KEYSPACE shop {REPLICATION}")
    opened.run(f"CREATE TABLE shop.t ({table})")
    return opened


def test_import_resize_backup_restore_and_export_change_nothing(servers, tmp_path):
    plain, first, second = servers
    with client(plain) as opened:
        fill(opened.run)
    original = contents(plain, now := int(time.time()))
    transfer("import", "--from", at(plain), "--dir", first.directory)
    first.edit(**sized(2, **SHARDED))
    settle(first, 2)
    assert contents(first, now) == original
    assert transfer("import", "--from", at(plain), "--dir", first.directory)["written"] == 0
    transfer("backup", "--to", tmp_path / "file", "--dir", first.directory)
    transfer("restore", "--from", tmp_path / "file", "--dir", second.directory)
    with client(plain) as opened:
        opened.run('DROP KEYSPACE "Odd"')
    with behind_tls(plain, tmp_path) as (address, options):
        transfer("export", "--to", address, "--dir", second.directory, *options)
    assert contents(plain, now) == original


def test_other_rows_are_refused_untouched_unless_they_are_to_be_overwritten(servers, tmp_path):
    plain, store, _ = servers
    restore = ("restore", "--from", tmp_path / "file", "--dir", store.directory)
    everything = "SELECT k, v, WRITETIME(v) FROM shop.t"
    with (
        shop(store, "k text PRIMARY KEY, v int") as ours,
        shop(plain, "k int PRIMARY KEY") as other,
    ):
        for key in ("changed", "deleted"):
            ours.run(f"INSERT INTO shop.t (k, v) VALUES ('{key}', 1)")
        backed_up = ours.run(everything)
        transfer("backup", "--to", tmp_path / "file", "--dir", store.directory)

        ours.run("DELETE FROM shop.t WHERE k = 'deleted'")
        hidden = zoolander(*restore)
        assert hidden.returncode == 1
        assert """the row ('deleted') of "shop"."t" is missing""" in hidden.stdout

        ours.run("UPDATE shop.t SET v = 2 WHERE k = 'changed'")
        before = ours.run(everything)
        assert """the row ('changed') of "shop"."t" differs""" in refused(*restore)
        assert ours.run(everything) == before
        transfer(*restore, "--overwrite")
        assert ours.run(everything) == backed_up

        export = ("export", "--to", at(plain), "--dir", store.directory)
        assert 'table "shop"."t" differs' in refused(*export)
        transfer(*export, "--overwrite")
        assert other.run(everything) == backed_up


def test_a_killed_import_and_a_killed_export_double_no_count_and_no_element(servers):
    plain, store, _ = servers
    queries = ("SELECT * FROM shop.t", "SELECT k, l, WRITETIME(l) FROM shop.u")
    with shop(plain, "k int PRIMARY KEY, n counter") as opened:
        opened.run("CREATE TABLE shop.u (k int PRIMARY KEY, l list<int>)")
        for key in map(INT.pack, range(400)):
            opened.run("UPDATE shop.t SET n = n + 5 WHERE k = ?", key)
            opened.run("UPDATE shop.u SET l = l + [1, 1] WHERE k = ?", key)
        original = list(map(opened.run, queries))
    for verb, filled in (
        (("import", "--from", at(plain)), store),
        (("export", "--to", at(plain)), plain),
    ):
        with client(filled) as opened:
            opened.run("DROP KEYSPACE IF EXISTS shop")

            def begun(opened=opened):
                with suppress(CqlError):
                    return opened.run("SELECT k FROM shop.t LIMIT 1")

            with running(*verb, "--dir", store.directory):
                wait_until(begun, pause_seconds=0.01)
            report = transfer(*verb, "--dir", store.directory)
            assert 0 < report["written"] < 800
            assert list(map(opened.run, queries)) == original


def test_a_row_that_a_client_writes_after_the_comparison_is_not_replaced(servers):
    _, store, _ = servers

    async def load(way, keys):
        async with aiohttp.ClientSession() as session:
            managed = ManagedCassandra(Proxy(session, way), Progress())
            table = (await managed.tables())["shop", "t"]
            row = Row((), {"v": [Cell(b"", b"loaded", 1 << 60, 0)]})
            selections = (Selection(table.name, key) for key in keys)
            await managed.settle(
                [Image(s, table.created_version, int(time.time()), [row]) for s in selections]
            )

    with shop(store, "k text PRIMARY KEY, v text") as opened, access.local(store.directory) as way:
        opened.run("INSERT INTO shop.t (k, v) VALUES ('taken', 'written')")
        asyncio.run(load(way, (b"taken", b"free")))
        assert dict(opened.run("SELECT * FROM shop.t")) == {
            b"taken": b"written",
            b"free": b"loaded",
        }


def test_a_wrong_password_is_refused_and_not_shown(servers, monkeypatch):
    plain, store, _ = servers
    monkeypatch.setenv("ZOOLANDER_CREDENTIALS", "cassandra:hunter2")
    message = refused("import", "--from", at(plain), "--dir", store.directory)
    assert "does not accept" in message
    assert "hunter2" not in message


def test_backups_under_writes_and_moves_have_each_key_as_of_one_moment(servers, tmp_path):
    _, store, _ = servers
    keys, stop, acknowledged = range(8), threading.Event(), {}
    with shop(store, "k int, c int, turn int STATIC, PRIMARY KEY (k, c)") as opened:
        for key in keys:
            rows = "; ".join(f"INSERT INTO shop.t (k, c) VALUES ({key}, {c})" for c in range(30))
            turn = f"UPDATE shop.t SET turn = 0 WHERE k = {key}"
            opened.run(f"BEGIN UNLOGGED BATCH {rows}; {turn}; APPLY BATCH")

    def write():
        """Slides each key's thirty rows on by one, deleting by a range and by a row in turn."""
        with client(store) as opened:
            for step in takewhile(lambda _: not stop.is_set(), count(len(keys))):
                turn, key = divmod(step, len(keys))
                opened.run(
                    f"BEGIN BATCH INSERT INTO shop.t (k, c, turn) VALUES ({key}, {turn + 29}, "
                    f"{turn}); DELETE FROM shop.t WHERE k = {key} AND c {'<=' if key % 2 else '='} "
                    f"{turn - 1}; APPLY BATCH"
                )
                acknowledged[key] = turn

    def check_a_backup():
        floor, file = dict(acknowledged), tmp_path / "file"
        transfer("backup", "--to", file, "--overwrite", "--dir", store.directory)
        with Spool(CASSANDRA.decode) as spool:
            asyncio.run(Archive(file, StoreKind.CASSANDRA, Progress()).read(spool))
            found = [item for _, item in spool.items(ROWS)]
        for key in keys:
            own = [item for item in found if item.key == (INT.pack(key),)]
            [turn] = (number(item.row.cells["turn"][0].value) for item in own if item.static)
            rows = sorted(number(item.row.clustering[0]) for item in own if not item.static)
            assert rows == list(range(turn, turn + 30))
            assert turn >= floor.get(key, 0)

    partitions = 3 - store.wait_for(lambda _: True)["status"]["partitions"]
    with ThreadPoolExecutor() as pool:
        writer = pool.submit(write)
        try:
            check_a_backup()
            store.edit(**sized(partitions, **SHARDED))
            resized = pool.submit(settle, store, partitions)
            while not resized.done():
                check_a_backup()
            resized.result()
        finally:
            stop.set()
        writer.result()


def test_a_backup_brings_back_roles_passwords_and_permissions(servers, tmp_path):
    def logged_in(run, role, password):
        opened = RawClient(run.port)
        opened.log_in(role, password)
        return opened

    guards = {"authenticator": "PasswordAuthenticator", "authorizer": "CassandraAuthorizer"}
    spec, backup = sized(1, store={"kind": "cassandra", "config": guards}), tmp_path / "backup"
    listings = ("LIST ROLES OF clerk", "LIST ALL PERMISSIONS OF clerk")
    with LocalRun(tmp_path, **spec) as run:
        settle(run, 1)
        with logged_in(run, "cassandra", "cassandra") as admin:
            for statement in (
                f"CREATE KEYSPACE shop {REPLICATION}",
                "CREATE TABLE shop.t (k int PRIMARY KEY)",
                "INSERT INTO shop.t (k) VALUES (1)",
                'CREATE ROLE "Night/Staff"',
                "CREATE ROLE clerk WITH LOGIN = true AND PASSWORD = 'secret'",
                'GRANT "Night/Staff" TO clerk',
                'GRANT SELECT ON shop.t TO "Night/Staff"',
                "GRANT CREATE ON KEYSPACE shop TO clerk",
                "GRANT ALTER ON ALL TABLES IN KEYSPACE shop TO clerk",
                'GRANT ALTER ON ROLE "Night/Staff" TO clerk',
                "ALTER ROLE cassandra WITH PASSWORD = 'changed'",
            ):
                admin.run(statement)
            before = [admin.run(listing) for listing in listings]
            transfer("backup", "--to", backup, "--dir", run.directory)
            for statement in ("DROP KEYSPACE shop", "DROP ROLE clerk", 'DROP ROLE "Night/Staff"'):
                admin.run(statement)
            admin.run("ALTER ROLE cassandra WITH PASSWORD = 'later'")
        restore = ("restore", "--from", backup, "--dir", run.directory)
        assert "the login 'cassandra' differs" in refused(*restore)
        transfer(*restore, "--overwrite")
        with logged_in(run, "cassandra", "changed") as admin:
            assert [admin.run(listing) for listing in listings] == before
        with logged_in(run, "clerk", "secret") as clerk:
            assert clerk.run("SELECT k FROM shop.t") == [[INT.pack(1)]]
            with pytest.raises(CqlError, match="no MODIFY permission"):
                clerk.run("DELETE FROM shop.t WHERE k = 1")
    # A store with no authenticator takes the rest.
    assert transfer("restore", "--from", backup, "--dir", servers[2].directory)["written"] == 3
