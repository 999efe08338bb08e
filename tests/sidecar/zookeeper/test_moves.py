"""Shards move between real partitions under load, and clients cannot tell."""

import os
import signal

import pytest

from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.raw import Long, RawClient
from tests.sidecar.zookeeper.workload import checked_workload
from tests.support.sharded_rig import ShardedRig
from tests.support.waiting import wait_until
from zoolander_sidecar.contract.admin import MoveStage
from zoolander_sidecar.contract.layout import Sharding
from zoolander_sidecar.protocols.zookeeper.shards import shard_of

pytestmark = [pytest.mark.slow, pytest.mark.parallel]

SHARDING = Sharding(6)
ALL = list(range(SHARDING.shards))


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """It has data before it has sharding."""
    with ShardedRig(tmp_path_factory.mktemp("moves"), [2, 2], None) as rig:
        with RawClient(rig.client_ports[0]) as client:
            for top in range(12):
                creates = [(raw.CREATE, f"/bulk-{top}", None, raw.OPEN, 0)] + [
                    (raw.CREATE, f"/bulk-{top}/{n}", b"x" * 100, raw.OPEN, 0) for n in range(100)
                ]
                client.ok(raw.MULTI, *raw.multi(*creates))
        with checked_workload(rig.client_ports[0], "sharded-later"):
            rig.shard(SHARDING)
            rig.wait_in_sync()
        yield rig


@pytest.fixture(autouse=True)
def _healthy(rig):
    rig.wait_in_sync()


def gather_in(rig, target):
    for source in set(rig.shards) - {target}:
        rig.move_shards([shard for shard in ALL if rig.shards[shard] == source], target)


def stored_tops(rig, partition):
    with RawClient(rig.stores[partition, 0].port) as direct:
        return set(direct.ok(raw.GET_CHILDREN, "/", False)) - {"zookeeper"}


def test_one_to_three_partitions_and_back(rig):
    with checked_workload(rig.client_ports[0], "resize") as workload:
        rig.add_partition(2, 1)
        rig.wait_in_sync()
        rig.move_shards([0, 1, 2, 3], 1)
        rig.move_shards([2, 3], 2)
        workload.goes_on()
        with RawClient(rig.client_ports[1]) as client:
            client.ok(raw.SYNC, "/")
            assert client.ok(raw.COUNT_CHILDREN, "/bulk-3") == 100
        for partition in range(3):
            homes = {
                rig.shards[shard_of(b"/" + t.encode(), SHARDING)]
                for t in stored_tops(rig, partition)
            }
            assert homes == {partition}
        gather_in(rig, 0)
        assert rig.agents[2, 0].status().shards == ()
        rig.remove_partition(2)
        rig.agents[2, 0].kill()
        rig.stores[2, 0].kill()
    wait_until(lambda: not stored_tops(rig, 1))


def test_a_cancelled_move_leaves_the_shards_where_they_were(rig):
    gather_in(rig, 0)
    with checked_workload(rig.client_ports[1], "cancelled"):
        rig.start_move(ALL, 1, bytes_per_second=1)
        wait_until(lambda: stored_tops(rig, 1))
        rig.cancel_move()
        assert not rig.finish_move()
    wait_until(lambda: not stored_tops(rig, 1))


@pytest.mark.parametrize("stage", [MoveStage.COPYING, MoveStage.HOLDING, MoveStage.CLEANING])
@pytest.mark.parametrize("victim", ["source", "target", "sequencer"])
def test_a_move_survives_a_death_at_each_step(rig, victim, stage):
    gather_in(rig, source := rig.shards[0])
    target = 1 - source
    mover = rig.sequencer_of(target)
    with checked_workload(rig.client_ports[1 - mover], f"{victim}-{stage}"):
        rig.start_move(ALL, target, bytes_per_second=300_000)
        stop_at(rig, rig.proxies[mover], stage)
        side = source if victim == "source" else target
        dying = (
            [rig.proxies[mover]]
            if victim == "sequencer"
            else [x[side, 1] for x in (rig.agents, rig.stores)]
        )
        for process in dying:
            process.kill()
        if victim != "sequencer":
            os.kill(rig.proxies[mover].pid, signal.SIGCONT)
        assert rig.finish_move()
        for process in dying:
            process.start()
        rig.wait_in_sync()


def stop_at(rig, mover, stage):
    """Stops the proxy that carries the move, as soon as it logs that it has come to `stage`."""
    line = f"Move {rig.move.id} is {stage}".encode()
    with mover.log.open("rb") as log:
        seen = b""

        def logged():
            nonlocal seen
            return line in (seen := seen + log.read())

        wait_until(logged, pause_seconds=0.001)
        os.kill(mover.pid, signal.SIGSTOP)


def test_watches_are_restored_across_partitions(rig):
    gather_in(rig, 0)
    rig.move_shards([0, 1, 2], 1)
    paths = [f"/bulk-{top}/0" for top in range(12)]
    with RawClient(rig.client_ports[0]) as before, RawClient(rig.client_ports[1]) as other:
        before.ok(raw.SYNC, "/")
        for path in paths[:6]:
            other.ok(raw.SET_DATA, path, b"missed", -1)
        with RawClient(rig.client_ports[1], before.session, before.password) as after:
            after.ok(raw.SET_WATCHES, Long(before.zxid), paths, [], [])
            assert sorted(path for _, path in after.take_events()) == sorted(paths[:6])
            for path in paths:
                other.ok(raw.SET_DATA, path, b"seen", -1)
            assert sorted(path for _, path in after.take_events()) == sorted(paths[6:])
