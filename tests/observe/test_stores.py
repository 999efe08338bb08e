"""The verdicts on plain stores, with real client libraries. Pauses are four times the bound."""

import contextlib
import json
import subprocess
import sys
import time

import pytest
from kazoo.client import KazooClient

from tests.observe.command import command, observing
from tests.support import cassandra
from tests.support.zookeeper import ZooKeeperServer

pytestmark = pytest.mark.slow

BOUND_SECONDS = 0.2
PAUSE_SECONDS = 0.8
ROUNDS = 4


@pytest.fixture(scope="module", params=["zookeeper", "cassandra"])
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def servers(kind, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        directories = [tmp_path_factory.mktemp(kind) for _ in range(2)]
        if kind == "zookeeper":
            yield [stack.enter_context(ZooKeeperServer(each, plain=True)) for each in directories]
        else:
            started = [stack.enter_context(cassandra.CassandraServer(each)) for each in directories]
            yield [server.wait_until_up() for server in started]


@contextlib.contextmanager
def client(kind, port, **options):
    """Gives a function that starts one read, and calls its argument when that is answered."""
    if kind == "zookeeper":
        zookeeper = KazooClient(f"127.0.0.1:{port}", timeout=30)
        zookeeper.start(60)
        try:
            yield lambda done: zookeeper.get_async("/").rawlink(done)
        finally:
            zookeeper.stop()
            zookeeper.close()
    else:
        with cassandra.session(port, **options) as session:
            read = session.prepare("SELECT * FROM system.local")
            yield lambda done: session.execute_async(read).add_callbacks(done, done)


def load(read, latencies, seconds):
    end = time.monotonic() + seconds
    while (sent := time.monotonic()) < end:
        read(lambda _, sent=sent: latencies.append(time.monotonic() - sent))
        time.sleep(0.01)


def pause(*servers):
    with contextlib.ExitStack() as stack:
        for server in servers:
            stack.enter_context(server.paused())
        time.sleep(PAUSE_SECONDS)
    time.sleep(PAUSE_SECONDS)


def test_a_calm_store_does_not_need_zoolander(kind, servers):
    with observing(kind, [servers[0].port], "--latency=2s") as observer:
        with client(kind, observer.port) as read:
            latencies = []
            while len(latencies) < 200:
                load(read, latencies, 0.5)
        found = observer.findings()
    assert (found["verdict"], found["observedLevel"]) == ("not-needed", 1)


def test_under_pauses_it_helps_and_its_level_is_the_clients(kind, servers, tmp_path):
    samples, latencies = tmp_path / "samples.csv", []
    with observing(kind, [servers[0].port], f"--save={samples}") as observer:
        with client(kind, observer.port) as read:
            for _ in range(ROUNDS):
                with servers[0].paused():
                    load(read, latencies, PAUSE_SECONDS)
                load(read, latencies, 2 * PAUSE_SECONDS)
        found = observer.findings()
    level = sum(each <= BOUND_SECONDS for each in latencies) / len(latencies)
    assert found["verdict"] == "helps", found
    assert found["observedLevel"] == pytest.approx(level, abs=0.05)
    assert found["observedLevel"] < 0.98 < found["predictedLevel"]
    predict = [sys.executable, "-m", "zoolander", "predict", f"--samples={samples}", "--rate=100"]
    ran = subprocess.run([*predict, "--latency=200ms", "-o", "json"], capture_output=True)
    assert json.loads(ran.stdout)["samples"] == found["accesses"]


@pytest.mark.parametrize(("together", "verdict"), [(True, "cannot-help"), (False, "helps")])
def test_the_probe_tells_whether_the_nodes_pause_together(kind, servers, together, verdict):
    ports = [server.port for server in servers]
    with observing(kind, ports, "--probe", "--probe-rate=100") as observer:
        for number in range(2 * ROUNDS if together else ROUNDS):
            pause(*(servers if together else [servers[number % 2]]))
        found = observer.findings()
    assert (found["verdict"], found["source"]) == (verdict, "probe"), found
    assert (found["commonShare"] > 0.5) == together


def test_probing_the_wrong_kind_of_store_is_named(kind, servers):
    other = "cassandra" if kind == "zookeeper" else "zookeeper"
    ran = subprocess.run(command(other, [servers[0].port], "--probe"), capture_output=True)
    assert ran.returncode == 1
    assert f"does not answer as a {other}" in ran.stderr.decode()


@pytest.mark.parametrize("kind", ["cassandra"], indirect=True)
@pytest.mark.parametrize("version", [3, 4, 5])
@pytest.mark.parametrize("compression", [False, "lz4"])
def test_cassandras_statements_are_timed_in_every_version(kind, servers, version, compression):
    with observing(kind, [servers[0].port]) as observer:
        options = {"protocol_version": version, "compression": compression}
        with cassandra.session(observer.port, **options) as session:
            for _ in range(300):
                assert session.execute("SELECT key FROM system.local").one() == ("local",)
        found = observer.findings()
    assert 300 <= found["accesses"] < 350  # The driver has some of its own.
    assert not any("untimed" in warning for warning in found["warnings"])
