"""Unmodified drivers see the proxies as a Cassandra's nodes."""

import contextlib
import math
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from cassandra import ConsistencyLevel, Unauthorized
from cassandra.cluster import NoHostAvailable
from cassandra.query import UNSET_VALUE, BatchStatement, SimpleStatement
from cassandra.util import Duration
from tests.compatibility.java import JavaClient
from tests.support.cassandra import session
from tests.support.waiting import wait_until
from zoolander.lab.load.background import Load, Workload
from zoolander.local.jars import pinned_jars

HERE = Path(__file__).parent
pytestmark = pytest.mark.usefixtures("client")


@pytest.mark.parametrize(
    "options",
    [{}, {"compression": False}, {"protocol_version": 4}],
    ids=["default: v5 with LZ4", "v5 plain", "v4 with LZ4"],
)
def test_the_python_driver(rig, options):
    with session(rig.client_ports[0], **options) as cql:
        assert cql.cluster.protocol_version == options.get("protocol_version", 5)
        cql.set_keyspace("shop")
        insert = cql.prepare("INSERT INTO items (id, name, span) VALUES (:id, :name, :span)")
        large = "larger than a segment " * 20_000
        for number in range(100, 110):
            cql.execute(insert, {"id": number, "name": large, "span": Duration(1, 2, 3)})
        batch = BatchStatement(consistency_level=ConsistencyLevel.QUORUM)
        batch.add(insert, (100, "renamed", UNSET_VALUE))
        batch.add("UPDATE items SET name = %s WHERE id = %s", ("renamed", 100))
        cql.execute(batch)

        rows = cql.execute(SimpleStatement("SELECT id, name, span FROM items", fetch_size=4))
        assert len(rows.current_rows) == 4
        found = {number: rest for number, *rest in rows if number >= 100}
        expected = {n: [large, Duration(1, 2, 3)] for n in range(101, 110)}
        assert found == expected | {100: ["renamed", Duration(1, 2, 3)]}
        select = cql.prepare("SELECT span FROM items WHERE id IN ?")
        assert list(cql.execute(select, [[101, 102]])) == [(Duration(1, 2, 3),)] * 2


def test_a_driver_learns_of_no_store_and_of_no_record_of_the_agents(rig):
    port = rig.client_ports[1]
    with session(port) as cql:
        metadata = cql.cluster.metadata
        assert {(h.address, h.endpoint.port) for h in metadata.all_hosts()} == {
            ("127.0.0.1", each) for each in rig.client_ports
        }
        assert not [name for name in metadata.keyspaces if "zoolander" in name]
        local = cql.prepare("SELECT rpc_port, rpc_address AS at FROM system.local WHERE key = ?")
        for host in metadata.all_hosts():
            found = list(cql.execute(local, ["local"], host=host))
            assert found == [(host.endpoint.port, "127.0.0.1")]
        everything = str(list(cql.execute('SELECT JSON * FROM "system" . LOCAL LIMIT 1')))
        assert "datacenter1" in everything
        assert not [store for store in rig.stores.values() if f": {store.port}" in everything]
        for table in ("zoolander_internal.journal", "system_views.clients"):
            with pytest.raises(Unauthorized):
                cql.execute(f"SELECT * FROM {table}")


def test_a_change_of_schema_reaches_other_proxies_clients_and_prepared_statements(rig, client):
    with session(rig.client_ports[1]) as cql:
        client.run("CREATE TABLE altered (id int PRIMARY KEY)")
        client.run("INSERT INTO altered (id) VALUES (1)")
        select = cql.prepare("SELECT * FROM shop.altered")
        client.run("ALTER TABLE altered ADD note text")
        tables = cql.cluster.metadata.keyspaces["shop"].tables
        wait_until(lambda: "altered" in tables and "note" in tables["altered"].columns)
        wait_until(lambda: list(cql.execute(select)) == [(1, None)])


def test_a_prepared_statement_outlives_its_proxy(rig):
    with session(rig.client_ports[1], reprepare_on_up=False) as cql:
        select = cql.prepare("SELECT count(*) FROM shop.items WHERE id = ?")
        rig.proxies[1].kill()
        rig.proxies[1].start()
        rig.wait_in_sync()

        def once_connected():
            with contextlib.suppress(NoHostAvailable):
                return list(cql.execute(select, [-1]))

        assert wait_until(once_connected) == [(0,)]


def test_the_java_driver(rig, client):
    client.run("TRUNCATE items")
    jars = pinned_jars(
        "cassandra-java-driver", tomllib.loads((HERE / "java_driver.toml").read_text())
    )
    with JavaClient(jars, HERE / "Shop.java", str(rig.client_ports[0])) as java:
        found = java.expect("found ").removeprefix("found ").split("|")
    nodes = str(sorted(rig.client_ports))
    assert found == ["V5", "21", "item 3", "false", nodes, "true", "true"]


def test_cqlsh(rig, tmp_path):
    script = (
        "USE shop; INSERT INTO items (id, name) VALUES (200, 'typed by hand'); "
        "SELECT name FROM items WHERE id = 200; DESCRIBE KEYSPACES; DESCRIBE TABLE items;"
    )
    cqlsh = [Path(sys.executable).with_name("cqlsh"), "127.0.0.1", str(rig.client_ports[0])]
    done = subprocess.run(
        [*cqlsh, "-e", script], capture_output=True, text=True, env={"HOME": tmp_path}, timeout=120
    )
    assert done.returncode == 0, done.stderr
    assert "typed by hand" in done.stdout
    assert "CREATE TABLE shop.items" in done.stdout
    assert "zoolander" not in done.stdout


def test_the_load_of_the_demo_and_of_calibrate_runs(rig):
    workload = Workload(rate_per_second=50, write_share=0.5, keys=3, store=rig.kind)
    with Load(f"127.0.0.1:{rig.client_ports[0]}", workload, seed=1, limit_seconds=60) as load:
        wait_until(lambda: len(load.between(0, math.inf)) >= 20)
        load.finish(timeout_seconds=60)
        assert not any(access.failed for access in load.between(0, math.inf))
