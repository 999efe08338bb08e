"""`zoolander run` with real stores, sidecars and clients."""

import json
import os
import re
import shutil
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from tests.support.local_run import LocalRun, conditions, process_state, zoolander
from tests.support.waiting import wait_until
from tests.support.zookeeper import four_letter_word

MAX_WRITES = 5000


def exactly(count):
    return {"duplicates": {"min": count, "max": count}}


@contextmanager
def writing(client, path):
    """Counts up in `path` by conditional writes, so a failed, lost or repeated one raises."""
    client.create(path, b"0")
    stop = threading.Event()

    def count_up():
        for version in range(MAX_WRITES):
            client.set(path, b"%d" % (version + 1), version=version)
            assert client.get(path)[0] == b"%d" % (version + 1)
            if stop.wait(0.02):
                return version + 1
        return MAX_WRITES

    with ThreadPoolExecutor(1) as pool:
        written = pool.submit(count_up)
        try:
            yield
        finally:
            stop.set()
        assert written.result() == client.get(path)[1].version


def accept_loss_advice(run):
    pattern = re.compile(r'(zoolander\.dev/accept-loss): "(.+)"')
    state = run.wait_for(lambda state: pattern.search(state["status"]["decision"]))
    assert conditions(state)["Ready"] == "False"
    return dict([pattern.search(state["status"]["decision"]).groups()])


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with LocalRun(tmp_path_factory.mktemp("run"), **exactly(2)) as run:
        yield run


@pytest.fixture
def run(shared):
    """A store of two duplicates that tests share, to spare each a start-up."""
    shared.edit(**exactly(2))
    state = shared.wait_for(
        lambda state: (
            state["spec"]["duplicates"]["max"] == 2
            and not state["spec"]["store"]["config"]
            and "fileProblem" not in state
        )
    )
    shared.settled(2, state["metadata"]["generation"])
    return shared


def test_status_lists_the_resource_and_every_process(run):
    state = json.loads(zoolander("status", "--dir", run.directory, "-o", "json").stdout)
    assert state["status"]["endpoint"].startswith(f"127.0.0.1:{run.port},")
    members = sorted((p["role"], p["duplicate"] or 0) for p in state["processes"])
    stores = [("store", 0), ("store", 1)]
    assert members == [("agent", 0), ("agent", 1), *[("proxy", 0)] * 2, *stores, ("witness", 0)]
    [witness] = [p for p in state["processes"] if p["role"] == "witness"]
    assert (witness["partition"], witness["duplicate"], state["status"]["nodes"]) == (0, None, 2)
    for volume in ("0-0", "0-1", "0-witness"):
        assert any((run.directory / "stores" / volume / "agent").iterdir())
    assert all(process_state(p["pid"]) for p in state["processes"])
    assert "2 in sync" in zoolander("status", "--dir", run.directory).stdout


def test_a_second_run_cannot_take_the_directory(run):
    second = zoolander("run", run.file, "--dir", run.directory, "--port", run.port)
    assert second.returncode == 1
    assert "another `zoolander run` is using" in second.stderr


def test_edits_grow_and_shrink_the_store_and_fail_no_write(run):
    with run.client() as client, writing(client, "/resized"):
        run.edit(**exactly(3))
        run.settled(3)
        run.edit(**exactly(1))
        run.settled(1)
        assert [volume.name for volume in (run.directory / "stores").iterdir()] == ["0-0"]
        run.edit(**exactly(2))
        run.settled(2)


def test_proxies_are_added_and_taken_away(run):
    for replicas in (3, 2):
        run.edit(**exactly(2), proxy={"replicas": replicas})
        state = run.wait_for(
            lambda state: sum(p["role"] == "proxy" for p in state["processes"]) == replicas  # noqa: B023
        )
        doors = run.settled(2, state["metadata"]["generation"])["status"]["endpoint"].split(",")
        assert len(doors) == replicas
        for door in doors:
            wait_until(lambda: four_letter_word(int(door.split(":")[1]), "isro") == "rw")  # noqa: B023


def test_a_killed_store_rejoins_and_fails_no_write(run):
    with run.client() as client, writing(client, "/killed"):
        killed = run.kill_store(0)
        run.wait_for(lambda state: conditions(state)["Degraded"] == "True")
        run.settled(2)
        assert run.pids("store")[0] != killed


def test_a_witness_that_hangs_is_named_and_one_that_lost_its_log_rejoins(run):
    def says_so(state):
        return any(c["reason"] == "WitnessOutOfSync" for c in state["status"]["conditions"])

    [witness] = run.pids("witness").values()
    with run.client() as client, writing(client, "/unwitnessed"):
        os.kill(witness, signal.SIGSTOP)
        try:
            assert conditions(run.wait_for(says_so))["Ready"] == "True"
            shutil.rmtree(run.directory / "stores" / "0-witness" / "agent")
        finally:
            os.kill(witness, signal.SIGKILL)
        run.settled(2)
        assert run.pids("witness")[None] != witness


def test_a_bad_edit_is_reported_and_leaves_the_store_alone(run):
    before = run.settled(2)
    run.edit(duplicates={"min": 1, "maxx": 1})
    after = run.wait_for(lambda state: "fileProblem" in state)
    assert "spec.duplicates.maxx: unknown field: did you mean max?" in after["fileProblem"]
    assert "did you mean max?" in run.log.read_text()
    assert (after["spec"], after["processes"]) == (before["spec"], before["processes"])
    with run.client() as client:
        assert client.create("/after-a-bad-edit") == "/after-a-bad-edit"


@pytest.mark.slow
def test_a_bad_config_stops_at_one_duplicate_and_a_good_one_reaches_all(run):
    def configured(**config):
        return {"store": {"kind": "zookeeper", "config": config}, **exactly(2)}

    first = run.pids("store")[0]
    with run.client() as client, writing(client, "/rolled"):
        run.edit(**configured(initLimit="often"))
        state = run.wait_for(lambda state: "store-0-1 exited" in state["status"]["decision"])
        assert run.pids("store")[0] == first
        run.edit(**configured(syncLimit=77))
        state = run.settled(2, state["metadata"]["generation"] + 1)
    ports = [p["port"] for p in state["processes"] if p["role"] == "store"]
    assert ["syncLimit=77" in four_letter_word(port, "conf") for port in ports] == [True] * 2


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=lambda how: how.name)
def test_ending_run_ends_every_process_and_a_new_run_has_all_the_data(run, how):
    with run.client() as client:
        paths = [client.create(f"/{how.name}-{n}", b"%d" % n) for n in range(20)]
        stored = [client.get(path) for path in paths]
    before = run.settled(2)

    assert run.stop(how) == (0 if how is signal.SIGINT else -how)
    wait_until(lambda: not any(process_state(p["pid"]) for p in before["processes"]))
    assert "nothing is running" in zoolander("status", "--dir", run.directory).stderr

    run.start()
    assert run.settled(2)["status"]["endpoint"] == before["status"]["endpoint"]
    with run.client() as client:
        assert [client.get(path) for path in paths] == stored


@pytest.mark.slow
def test_a_lost_layout_or_last_volume_waits_for_the_named_override(tmp_path):
    with LocalRun(tmp_path, **exactly(1)) as run:
        run.settled(1)
        with run.client() as client:
            client.create("/kept", b"1")

        run.stop()
        (run.directory / "layout.json").unlink()
        run.start()
        run.edit(annotations=accept_loss_advice(run), **exactly(1))
        run.settled(1)
        with run.client() as client:
            assert client.get("/kept")[0] == b"1"

        run.stop()
        shutil.rmtree(run.directory / "stores" / "0-0")
        run.start()
        run.edit(annotations=accept_loss_advice(run), **exactly(1))
        run.settled(1)
        with run.client() as client:
            assert client.exists("/kept") is None


@pytest.mark.slow
def test_large_writes_do_not_pile_up_in_a_small_heap(tmp_path, monkeypatch):
    monkeypatch.setenv("ZOOLANDER_STORE_HEAP", "96m")
    with LocalRun(tmp_path, **exactly(1)) as run:
        run.settled(1)
        store = run.pids("store")
        with run.client() as client:
            client.create("/large")
            for number in range(150):
                client.set("/large", bytes([number]) * 1_000_000)
        assert run.pids("store") == store


def test_a_port_in_use_is_named(tmp_path):
    run = LocalRun(tmp_path)
    with socket.create_server(("127.0.0.1", run.port)):
        refused = zoolander("run", run.file, "--dir", run.directory, "--port", run.port)
    assert refused.returncode == 1
    assert f"cannot listen on 127.0.0.1:{run.port}" in refused.stderr
