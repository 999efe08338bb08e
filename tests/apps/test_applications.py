"""Applications go on, with right answers, through a change of schema, a split and a proxy's death.

Each is given one proxy, and is fetched from its language's registry.
"""

import json
import os
import shutil
import socket
import subprocess
import sys
from itertools import count
from pathlib import Path

import pytest

from tests.sidecar.cassandra.rigs import CassandraRig
from tests.support.line_client import LineClient
from tests.support.place import Loopback
from tests.support.ports import free_port
from tests.support.waiting import wait_until
from zoolander.local.jars import pinned_jars
from zoolander_sidecar.contract.admin import MoveStage
from zoolander_sidecar.contract.layout import Sharding
from zoolander_sidecar.protocols.cassandra.catalog import ONE_REPLICA

pytestmark = [pytest.mark.apps, pytest.mark.timeout(1200)]
HERE = Path(__file__).parent
ROWS_PER_ROUND = 8
PYSPARK = "pyspark==3.5.6"
CONNECTOR = {
    "com.datastax.spark:spark-cassandra-connector-assembly_2.12:3.5.1": (
        "d9ad7f7eec75b256a809b2f7df9b20a5f1d44e2dc5a54082a7f7ead27a8b9ab0"
    )
}


class PodsRig(CassandraRig):
    """As in pods, the proxies have the same port at different addresses."""

    def new_door(self):
        place = Loopback()
        place.host = f"127.0.0.{1 + len(self.proxies)}"
        return place, self.client_ports[0] if self.proxies else free_port()


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with PodsRig(tmp_path_factory.mktemp("rig"), [1, 1], Sharding(8)) as rig:
        yield rig


def gocql(directory, *arguments):
    subprocess.run(["go", "build", "-o", directory / "app"], cwd=HERE / "gocql", check=True)
    return LineClient([directory / "app", *arguments])


def node(directory, *arguments):
    shutil.copytree(HERE / "node", directory, dirs_exist_ok=True)
    subprocess.run(["npm", "ci", "--ignore-scripts", "--no-audit"], cwd=directory, check=True)
    return LineClient(["node", directory / "app.js", *arguments])


def spark(directory, *arguments):
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--target", directory, PYSPARK]
    subprocess.run(pip, check=True)
    [connector] = pinned_jars("spark-cassandra-connector", CONNECTOR)
    home = {"PYTHONPATH": str(directory), "SPARK_HOME": str(directory / "pyspark")}
    # The connector looks up each node's name, which is not to leave this machine.
    (hosts := directory / "hosts").write_text(
        f"127.0.0.1 localhost {socket.gethostname()}\n127.0.0.2 other\n"
    )
    home["JAVA_TOOL_OPTIONS"] = f"-Djdk.net.hosts.file={hosts}"
    command = [sys.executable, "-P", HERE / "spark_app.py", *arguments, connector]
    return LineClient(command, env=os.environ | home | {"SPARK_LOCAL_IP": "127.0.0.1"})


def rows_of(app, turn):
    app.tell(turn)
    return json.loads(app.expect("rows [").removeprefix("rows "))


@pytest.mark.parametrize("start", [pytest.param(gocql, marks=pytest.mark.slow), node, spark])
def test_an_application_goes_on(rig, tmp_path, start):
    keyspace, rounds, expected = f"app_{start.__name__}", count(), {}
    if moved := [shard for shard, partition in enumerate(rig.shards) if partition]:
        rig.move_shards(moved, 0)
    with rig.raw(host="127.0.0.2") as admin:
        admin.run(f"CREATE KEYSPACE {keyspace} WITH {ONE_REPLICA}")
        admin.run(f"USE {keyspace}")
        admin.run("CREATE TABLE accounts (id int PRIMARY KEY, balance int)")

        def check(app):
            first = next(rounds) * ROWS_PER_ROUND
            for number in range(first, first + ROWS_PER_ROUND):
                expected[number] = {"id": number, "balance": 10 * number}
                if start is spark:  # It only reads.
                    admin.run(f"INSERT INTO accounts JSON '{json.dumps(expected[number])}'")
            rows = rows_of(app, first // ROWS_PER_ROUND)
            # gocql gives a null as a zero.
            found = [{k: v for k, v in row.items() if v or k != "age"} for row in rows]
            assert sorted(found, key=lambda row: row["id"]) == list(expected.values())

        with start(tmp_path, "127.0.0.1", str(rig.client_ports[0]), keyspace) as app:
            app.expect("ready")
            check(app)

            admin.run("ALTER TABLE accounts ADD age int")  # It comes before `balance` in a row.
            admin.run("UPDATE accounts SET age = 41 WHERE id = 1")
            expected[1]["age"] = 41
            if start is spark:  # It names the columns, of which its driver hears a second later.
                wait_until(lambda: "age" in rows_of(app, 0)[0])
            check(app)

            rig.start_move([1, 2, 5, 7], 1)
            check(app)
            while MoveStage.DONE not in rig.move_stages():
                check(app)
            assert rig.finish_move()
            check(app)

            before = rig.proxies[1].status().connections
            rig.proxies[0].kill()
            try:
                # Spark's driver never recovers from a job that starts with no control connection.
                if start is spark:
                    wait_until(lambda: rig.proxies[1].status().connections > before)
                rig.sequencer_of(0), rig.sequencer_of(1)
                check(app)
            finally:
                rig.proxies[0].start()
            rig.wait_in_sync()
            check(app)
