"""Real stores die, lose their volumes and are damaged, and the data stays whole."""

import os
import shutil
import signal
import threading
from contextlib import contextmanager

import pytest

from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.raw import RawClient
from tests.support.contents import contents
from tests.support.rig import Rig, kazoo
from tests.support.waiting import wait_until
from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.layout import Phase

pytestmark = [pytest.mark.slow, pytest.mark.parallel]


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("healing"), duplicates=2) as running:
        yield running


@pytest.fixture(autouse=True)
def _healthy(rig):
    rig.wait_in_sync()


def assert_stores_agree(rig):
    with rig.client() as client:
        client.sync("/")
    serving = [rig.stores[i] for i, phase in rig.phases.items() if phase is Phase.SERVING]
    first, *others = (contents(store.port) for store in serving)
    assert all(other == first for other in others)


@contextmanager
def conditional_writes(rig, path, proxy=0):
    """Keeps a counter, and a churn of children, going. Any failed request fails the test."""
    stop, failures, count = threading.Event(), [], [0]

    def work(client):
        try:
            while not stop.is_set() and count[0] < 100_000:
                number = count[0]
                client.set(path, b"%d" % number, version=number)
                client.create(f"{path}/{number}", b"child")
                if number % 3:
                    client.delete(f"{path}/{number - 1}")
                assert client.get(path)[0] == b"%d" % number
                count[0] += 1
        except Exception as error:
            failures.append(error)

    def goes_on():
        target = count[0] + 10
        wait_until(lambda: failures or count[0] >= target)

    with rig.client(proxy) as client:
        client.create(path)
        thread = threading.Thread(target=work, args=(client,))
        thread.start()
        try:
            goes_on()
            yield goes_on
            goes_on()
        finally:
            stop.set()
            thread.join()
        assert not failures
        assert client.get(path)[1].version == count[0]


def volume(rig, index):
    return (status := rig.agents[index].status()) and status.volume


def test_a_new_duplicate_is_copied_online_and_released_when_it_leaves(rig):
    with rig.client() as client:
        client.create("/bulk", None)
        for batch in range(6):
            transaction = client.transaction()
            for number in range(200):
                transaction.create(f"/bulk/{batch}-{number}", b"%d" % number * 50)
            transaction.commit()
        client.create("/bulk/largest", b"x" * 1_000_000)
    with conditional_writes(rig, "/a-growing"):
        index = rig.add_duplicate()
        rig.wait_in_sync()
    assert_stores_agree(rig)
    with conditional_writes(rig, "/shrinking"):
        rig.phases[index] = Phase.LEAVING
        rig.publish()
        wait_until(lambda: rig.standings().get(index) is Standing.RELEASED)
        del rig.phases[index]
        rig.publish()
        rig.agents[index].kill()
        rig.stores[index].kill()


def test_a_killed_store_and_a_killed_agent_are_caught_up_with_no_copy(rig):
    before = volume(rig, 0), volume(rig, 1)
    with conditional_writes(rig, "/killed") as goes_on:
        for process, index in ((rig.stores[0], 0), (rig.agents[1], 1)):
            process.kill()
            wait_until(lambda index=index: rig.standings().get(index) is Standing.DOWN)
            goes_on()
            process.start()
            rig.wait_in_sync()
    assert (volume(rig, 0), volume(rig, 1)) == before
    assert_stores_agree(rig)


def test_an_idle_agent_says_why_its_store_is_down(rig):
    log, known = rig.agents[0].log, len(rig.agents[0].log.read_text())
    rig.stores[0].kill()
    said = wait_until(lambda: log.read_text()[known:].partition("The store is down: ")[2])
    rig.stores[0].start()
    assert said.startswith(f"ZooKeeper at 127.0.0.1:{rig.stores[0].port} closed the connection")


def test_a_paused_store_is_hidden_and_then_fenced(rig):
    with conditional_writes(rig, "/paused") as goes_on:
        os.kill(rig.stores[0].pid, signal.SIGSTOP)
        try:
            goes_on()
            wait_until(lambda: rig.standings().get(0) is Standing.FENCED)
        finally:
            os.kill(rig.stores[0].pid, signal.SIGCONT)
        rig.wait_in_sync()


def test_a_lost_volume_is_rebuilt(rig):
    with conditional_writes(rig, "/lost"):
        before = volume(rig, 0)
        rig.stores[0].kill()
        shutil.rmtree(rig.stores[0].directory)
        rig.stores[0].start()
        wait_until(lambda: volume(rig, 0) not in (None, before))
        rig.wait_in_sync()
    assert_stores_agree(rig)


def test_writes_through_the_other_proxy_survive_the_sequencers_death(rig):
    leader, _ = rig.sequencer()
    with conditional_writes(rig, "/fail-over", proxy=1 - leader):
        rig.proxies[leader].kill()
    rig.proxies[leader].start()


def test_a_dead_proxys_sessions_move_or_expire(rig):
    leader, _ = rig.sequencer()
    port, survivor = rig.client_ports[leader], rig.client_ports[1 - leader]
    with RawClient(port, timeout_ms=4000) as gone, RawClient(port) as moving:
        gone.ok(raw.CREATE, "/gone", b"", raw.OPEN, 1)
        moving.ok(raw.CREATE, "/moving", b"", raw.OPEN, 1)
        rig.proxies[leader].kill()
    with kazoo(survivor) as watcher:
        wait_until(lambda: not watcher.exists("/gone"))
        with RawClient(survivor, moving.session, moving.password) as moved:
            assert moved.ok(raw.GET_EPHEMERALS, "/") == ["/moving"]
            moved.ok(raw.CLOSE)
    rig.proxies[leader].start()


@pytest.mark.parametrize("damage", ["changed", "deleted"])
def test_a_store_changed_behind_the_agents_back_is_rebuilt(rig, damage):
    path, before = f"/{damage}", volume(rig, 1)
    with rig.client() as client:
        client.create(path, b"true")
        client.sync("/")
        with kazoo(rig.stores[1].port) as direct:
            direct.set(path, b"fake") if damage == "changed" else direct.delete(path)
        if damage == "deleted":
            client.set(path, b"true")

        def rebuilt():
            assert client.get(path)[0] == b"true"
            return volume(rig, 1) not in (None, before)

        wait_until(rebuilt)
    rig.wait_in_sync()
    assert_stores_agree(rig)


def test_a_log_that_is_damaged_in_its_middle_is_mended_from_a_peer_with_no_copy(rig):
    agent, before = rig.agents[1], volume(rig, 1)

    def segments_with(text):
        return [path for path in agent.directory.glob("log/*") if text in path.read_bytes()]

    with conditional_writes(rig, "/scratched") as goes_on:
        rig.stores[1].kill()  # So that the log's end is not in the store.
        with rig.client() as client:
            client.create("/needle", b"a needle in the log")
            goes_on()
            client.create("/straw", b"a later straw")
        # The other duplicate and the witness commit without this log, so it may lag.
        wait_until(lambda: segments_with(b"a later straw"))
        agent.kill()
        (segment,) = segments_with(b"a needle")
        segment.write_bytes(segment.read_bytes().replace(b"a needle", b"a noodle"))
        rig.stores[1].start()
        agent.start()
        rig.wait_in_sync()
    assert "The log is damaged" in agent.log.read_text()
    assert volume(rig, 1) == before
    assert_stores_agree(rig)


def test_a_rebuild_that_keeps_failing_says_why_and_keeps_the_old_data(rig):
    def reason():
        found = rig.sequencer()
        return found and found[1].duplicates[1].reason

    obstacle = rig.agents[1].directory / "copy.partial"
    obstacle.mkdir()
    with rig.client() as client, kazoo(rig.stores[1].port) as direct:
        client.create("/spoiled", b"true")
        client.sync("/")
        direct.set("/spoiled", b"fake")
        wait_until(lambda: client.get("/spoiled") and "Is a directory" in (reason() or ""))
        assert direct.get("/spoiled")[0] == b"fake"
    obstacle.rmdir()
    rig.wait_in_sync()
    assert_stores_agree(rig)


def test_after_everything_is_killed_the_one_furthest_ahead_carries_on(rig):
    with RawClient(rig.client_ports[0]) as client:
        os.kill(rig.stores[0].pid, signal.SIGSTOP)
        created = [client.ok(raw.CREATE2, f"/last-{n}", b"%d" % n, raw.OPEN, 0) for n in range(3)]
    everything = [*rig.proxies, *(x[index] for x in (rig.agents, rig.stores) for index in (0, 1))]
    for process in everything:
        process.kill()
    for process in everything:
        process.start()
    rig.wait_in_sync()
    with RawClient(rig.client_ports[1]) as client:
        for number, (path, stat) in enumerate(created):
            assert client.ok(raw.GET_DATA, path, False) == (b"%d" % number, stat)
    assert_stores_agree(rig)
