"""The control loop splits and merges real stores, and clients cannot tell."""

import asyncio
import contextlib
import time

import pytest

from tests.sidecar.zookeeper.workload import checked_workload
from tests.support.local_run import LocalRun, conditions
from tests.support.ports import free_port
from tests.support.resources import document
from zoolander.api.load import parse_resource
from zoolander.api.status import ConditionType
from zoolander.control.loop import ControlLoop
from zoolander.lab.load.accesses import tally
from zoolander.lab.load.background import Load, Workload
from zoolander.local.certificates import LocalTls
from zoolander.local.directory import StoreDirectory
from zoolander.local.platform import LocalPlatform
from zoolander.local.zookeeper import ZooKeeper

pytestmark = pytest.mark.slow

ONE_EACH = {"duplicates": {"min": 1, "max": 1}}
LIMIT_SECONDS = 200


class Killed(Exception):
    pass


class FatalPlatform(LocalPlatform):
    """Kills the loop between saving any layout and acting on it."""

    deaths = 0

    async def save_layout(self, layout, *, replacing):
        await super().save_layout(layout, replacing=replacing)
        self.deaths += 1
        raise Killed


class RecordingPlatform(LocalPlatform):
    """Keeps every layout that lists a move, as a backup might."""

    backups = ()

    async def save_layout(self, layout, *, replacing):
        await super().save_layout(layout, replacing=replacing)
        self.backups += (layout,) if layout.moves else ()


async def resize(platform, count):
    """No loop lives for more than one step, so one dies at every stage of every move."""
    bounds = {"min": count, "max": count}
    resource = parse_resource(document(sharding={"shards": 6}, partitions=bounds, **ONE_EACH))
    deadline = time.monotonic() + LIMIT_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(Killed):
            async with ControlLoop(platform) as loop:
                status = await loop.step(resource)
            settled = not status.holds(ConditionType.PROGRESSING)
            if status.holds(ConditionType.READY) and settled and status.partitions == count:
                return await platform.load_layout()
        await asyncio.sleep(0.2)
    raise AssertionError(status)


def test_one_to_three_to_one_with_the_loop_killed_at_every_step(tmp_path):
    directory, port = StoreDirectory(tmp_path), free_port()
    with directory.claim("carts") as group, asyncio.Runner() as runner:
        no_tls = LocalTls(parse_resource(document()), beside=tmp_path)
        platform = FatalPlatform(directory, group, ZooKeeper.find(), port, no_tls)
        runner.run(resize(platform, 1))
        with checked_workload(port, "resized") as workload:
            assert set(runner.run(resize(platform, 3)).shards) == {0, 1, 2}
            workload.goes_on()
            assert set(runner.run(resize(platform, 1)).shards) == {0}
        assert directory.volumes() == {(0, 0)}
        assert platform.deaths >= 12


def test_a_restored_layout_that_lists_a_finished_move_comes_to_rest(tmp_path):
    directory = StoreDirectory(tmp_path)
    with directory.claim("carts") as group, asyncio.Runner() as runner:
        no_tls = LocalTls(parse_resource(document()), beside=tmp_path)
        platform = RecordingPlatform(directory, group, ZooKeeper.find(), free_port(), no_tls)
        runner.run(resize(platform, 1))
        latest = runner.run(resize(platform, 3))

        # Its source has been in another move since.
        directory.save_layout(platform.backups[0])
        assert not runner.run(resize(platform, 3)).moves
        directory.save_layout(latest)
        runner.run(resize(platform, 1))

        # Its source has been removed since.
        directory.save_layout(platform.backups[-1])
        assert set(runner.run(resize(platform, 1)).shards) == {0}


def test_load_alone_splits_the_store_and_merges_it_again(tmp_path):
    # The calibration gives a partition a capacity that a small machine can exceed with ease.
    objective = {"percentile": 90, "latency": "5s"}
    calibration = {"format": 1, "duplicates": 1, "capacity": {"reads": 150, "writes": 150}}
    spec = {
        "objective": objective | {"window": "3s"},
        "calibration": objective | calibration,
        "sharding": {"shards": 16, "pathDepth": 2},
        "partitions": {"max": 2},
        "proxy": {"cache": "0"},  # Or it answers most reads, and the stores have 40 a second.
    }

    def settled_at(count):
        return lambda state: (
            state["status"]["partitions"] == count and conditions(state)["Progressing"] == "False"
        )

    def load(rate):
        # Making a key takes a few accesses. With many keys, that burst alone could split the store.
        workload = Workload(rate_per_second=rate, keys=16, sessions=1)
        return Load(f"127.0.0.1:{run.port}", workload, seed=rate, limit_seconds=LIMIT_SECONDS)

    with LocalRun(tmp_path, **spec, **ONE_EACH) as run:
        run.settled(1)
        with load(30) as light:
            assert settled_at(1)(run.wait_for(lambda state: "predictedLevel" in state["status"]))
            with load(170) as heavy:
                run.wait_for(settled_at(2))
                heavy.finish(timeout_seconds=60)
            state = run.wait_for(settled_at(1))
            light.finish(timeout_seconds=60)
        assert state["metadata"]["generation"] == 1
        assert "Merging to 1 partition" in run.log.read_text()
        now = time.monotonic()
        assert [tally(each.between(0, now), 5, now).failed for each in (light, heavy)] == [0, 0]
