"""Clients of real partitions see one tree, though their proxies hear of each partition late."""

import select
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count

import pytest

from tests.faults.rigs import killed
from tests.faults.stepping import STEPS, SteppingRig
from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.raw import RawClient
from tests.support.waiting import wait_until
from tests.support.zookeeper import ZooKeeperServer
from zoolander_sidecar.contract.layout import Sharding
from zoolander_sidecar.protocols.zookeeper.shards import shard_of

pytestmark = [pytest.mark.slow, pytest.mark.parallel]

SHARDING = Sharding(3)
ROUNDS = 25
CREATED, DELETED, CHANGED = 1, 2, 3
_numbers = count()


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with SteppingRig(tmp_path_factory.mktemp("stepping"), [1, 1, 1], SHARDING) as rig:
        rig.move_shards([1], 1)
        rig.move_shards([2], 2)
        yield rig


def new_tops(*ports):
    """One in each partition."""
    names = (f"/top-{number}" for number in _numbers)
    tops = [next(t for t in names if shard_of(t.encode(), SHARDING) == shard) for shard in range(3)]
    for port in ports:
        with RawClient(port) as client:
            client.ok(raw.MULTI, *raw.multi(*[(raw.CREATE, top, b"", raw.OPEN, 0) for top in tops]))
    return tops


def set_all(tops):
    return raw.MULTI, *raw.multi(*[(raw.SET_DATA, top, b"", -1) for top in tops])


@contextmanager
def writing(port, calls):
    """Sends the calls again and again, each time all at once."""
    stop = threading.Event()

    def write():
        with RawClient(port) as client:
            while not stop.is_set():
                for call in calls:
                    client.send(*call)
                assert [client.receive(call[0])[0] for call in calls] == [0] * len(calls)

    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(write)
        try:
            yield
        finally:
            stop.set()
            done.result()


def versions_read_in_order(client, tops):
    for top in tops:
        client.send(raw.EXISTS, top, False)
    return [client.receive(raw.EXISTS)[1].version for _ in tops]


@pytest.mark.parametrize("together", [True, False], ids=["in one multi", "one after another"])
def test_no_write_is_seen_before_those_that_came_with_it_or_before_it(rig, together):
    tops = new_tops(rig.client_ports[0])
    calls = [set_all(tops)] * 4 if together else [(raw.SET_DATA, top, b"", -1) for top in tops]
    gets = raw.multi(*[(raw.GET_DATA, top, False) for top in tops])
    with writing(rig.client_ports[0], calls), RawClient(rig.client_ports[1]) as reader:
        seen = set()
        while len(seen) < ROUNDS:
            order = (tops * 2 if together else tops)[::-1]
            versions = versions_read_in_order(reader, order)
            assert versions == sorted(versions)
            first, second, third = (s.version for _, (_, s) in reader.ok(raw.MULTI_READ, *gets))
            assert first >= second >= third >= first - (not together)
            seen.add(first)


@pytest.mark.parametrize("together", [True, False], ids=["in one multi", "one after another"])
def test_a_proxy_that_lags_in_one_partition_shows_no_effect_with_its_cause_cached(rig, together):
    effect, cause, _ = new_tops(rig.client_ports[0])
    with RawClient(rig.client_ports[0]) as writer, RawClient(rig.client_ports[1]) as reader:
        assert versions_read_in_order(reader, [cause]) == [0]
        with rig.deaf(rig.proxies[1], 1):
            for tops in [[cause, effect]] if together else [[cause], [effect]]:
                writer.ok(*set_all(tops))
            for top in (effect, cause):
                reader.send(raw.EXISTS, top, False)
            select.select([reader.socket], [], [], 0.3)  # A wrong answer would come at once.
        assert [reader.receive(raw.EXISTS)[1].version for _ in range(2)] == [1, 1]


def test_a_lagging_proxy_shows_nothing_of_a_dead_ones_multi_until_a_sync_brings_all_of_it(rig):
    tops = new_tops(rig.client_ports[0])
    with RawClient(rig.client_ports[0]) as doomed, RawClient(rig.client_ports[1]) as reader:
        reader.ok(raw.ADD_WATCH, "/", 1)
        assert versions_read_in_order(reader, tops) == [0, 0, 0]
        rig.stop_before("Release")
        with rig.deaf(rig.proxies[1], 0):
            doomed.send(*set_all(tops))
            assert rig.stopped_proxy() is rig.proxies[0]
            assert (versions_read_in_order(reader, tops[:1]), reader.events) == ([0], [])
            reader.send(raw.SYNC, "/")
        with killed(rig.proxies[0]):
            assert reader.receive(raw.SYNC) == (0, "/")
            assert reader.take_events() == [(CHANGED, top) for top in tops]
            assert versions_read_in_order(reader, tops) == [1, 1, 1]
    rig.wait_in_sync()


def test_a_watch_set_among_transactions_fires_once_and_its_event_is_true_of_the_next_read(rig):
    tops = new_tops(rig.client_ports[0])
    with (
        RawClient(rig.client_ports[0]) as writer,
        RawClient(rig.client_ports[1]) as watcher,
    ):
        for version in range(0, 2 * ROUNDS, 2):
            writer.send(*set_all(tops))
            seen = watcher.ok(raw.GET_DATA, tops[1], True)[1].version
            assert not watcher.events, "the event came before the reply that set its watch"
            assert writer.receive(raw.MULTI)[0] == 0
            if seen > version:
                writer.ok(*set_all(tops))
            wait_until(lambda: watcher.call(raw.PING) and watcher.events, pause_seconds=0.001)
            assert versions_read_in_order(watcher, tops[::-1]) == [seen + 1] * 3
            if seen == version:
                writer.ok(*set_all(tops))
            assert watcher.take_events() == [(CHANGED, tops[1])]


def test_pipelined_writes_keep_their_order_behind_one_that_meets_a_lock(rig):
    tops = new_tops(rig.client_ports[0])
    with (
        writing(rig.client_ports[0], [set_all(tops)] * 4),
        RawClient(rig.client_ports[1]) as client,
    ):
        own = client.ok(raw.CREATE, f"{tops[1]}/own", b"", raw.OPEN, 0)
        paths = [tops[1], own, own] * (ROUNDS // 2)
        for path in paths:
            client.send(raw.SET_DATA, path, b"", -1)
        zxids = [client.receive(raw.SET_DATA)[1].mzxid for _ in paths]
        assert zxids == sorted(set(zxids))
        assert client.ok(raw.EXISTS, own, False).version == paths.count(own)


def test_a_death_at_any_step_leaves_what_a_plain_server_has_with_or_without_the_multi(
    rig, tmp_path
):
    def told(client, tops):
        client.ok(raw.SYNC, "/")  # Its proxy may not have heard of another's write yet.
        stats = [client.call(raw.GET_CHILDREN2, top, False) for top in (*tops, f"{tops[1]}-new")]
        shown = [
            result and (result[0], result[1].version, result[1].cversion) for _, result in stats
        ]
        return shown, client.take_events()

    with ZooKeeperServer(tmp_path, plain=True) as plain:
        for step in STEPS:
            tops = new_tops(rig.client_ports[0], plain.port)
            multi = raw.multi(
                (raw.SET_DATA, tops[0], b"", 0),
                (raw.CREATE, f"{tops[1]}/child-", b"", raw.OPEN, 2),
                (raw.DELETE, tops[2], 0),
                (raw.CREATE, f"{tops[1]}-new", b"", raw.OPEN, 0),
            )
            with RawClient(rig.client_ports[1]) as ours, RawClient(plain.port) as theirs:
                for watcher in (ours, theirs):
                    watcher.ok(raw.ADD_WATCH, "/", 1)
                with RawClient(rig.client_ports[0]) as doomed:
                    assert told(ours, tops) == told(theirs, tops)
                    rig.stop_before(step)
                    doomed.send(raw.MULTI, *multi)
                    assert rig.stopped_proxy() is rig.proxies[0]
                    with killed(rig.proxies[0]):
                        if step in ("Release", "Conclude"):
                            theirs.ok(raw.MULTI, *multi)
                        assert told(ours, tops) == told(theirs, tops)
            rig.wait_in_sync()
