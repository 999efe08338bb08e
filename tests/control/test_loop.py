"""The loop against a fake platform and fake sidecars that check the order of its actions."""

import asyncio
import contextlib
import itertools

import pytest
from msgspec.structs import replace

from tests.support.resources import document
from zoolander.api.load import parse_resource
from zoolander.api.status import ConditionType
from zoolander.control import loop
from zoolander.control.platform import LayoutConflict, Node, Sidecar, Survey
from zoolander_sidecar.contract.admin import (
    AgentStatus,
    DuplicateStatus,
    PartitionStatus,
    ProxyStatus,
    Standing,
)
from zoolander_sidecar.contract.layout import Address, Phase

NOWHERE = Address("127.0.0.1", 1)
STEPS = 12


class Crash(Exception):
    pass


class World:
    """The Platform, the admin client and the source of readings in one."""

    def __init__(self):
        self.stored = self.pushed = None
        self.volumes, self.running = {}, 0
        self.names = (f"volume-{n}" for n in itertools.count())
        self.actions, self.crash_after, self.conflicts = 0, None, 0

    def acted(self):
        self.actions += 1
        if self.actions == self.crash_after:
            raise Crash

    def phase(self, index, layout):
        return {d.index: d.phase for d in layout.partitions[0].duplicates}.get(index)

    async def load_layout(self):
        return self.stored

    async def save_layout(self, layout, *, replacing):
        if self.conflicts:
            self.conflicts -= 1
            raise LayoutConflict
        assert replacing == self.stored
        assert layout.version > (replacing.version if replacing else 0)
        for index in self.volumes:
            assert self.phase(index, layout), "dropped before its volume was gone"
            if self.phase(index, layout) is Phase.RETIRED:
                assert self.phase(index, self.pushed) is not Phase.SERVING, "never released"
        self.stored = layout
        self.acted()

    async def agent_address(self, partition, duplicate):
        return Address("127.0.0.1", 1 + duplicate)

    async def survey(self, spec):
        nodes = tuple(
            Node(0, i, Sidecar(str(i), NOWHERE, NOWHERE) if i < self.running else None)
            for i in self.volumes
        )
        return Survey("endpoint", b"secret", (Sidecar("proxy", NOWHERE, NOWHERE),), 1, nodes)

    async def provide(self, spec, duplicates):
        for index in range(duplicates[0], self.running):
            assert self.phase(index, self.stored) is Phase.RETIRED
        self.running = duplicates[0]
        for index in range(self.running):
            assert self.phase(index, self.stored) in (Phase.SERVING, Phase.LEAVING)
            self.volumes.setdefault(index, next(self.names))
        self.acted()

    async def delete_volume(self, partition, duplicate):
        assert self.phase(duplicate, self.stored) is Phase.RETIRED
        assert duplicate >= self.running
        self.volumes.pop(duplicate)
        self.acted()

    async def put_layout(self, proxy, secret, layout):
        assert layout == self.stored, "pushed before it was durable"
        self.pushed = layout
        self.acted()

    async def status(self, sidecar, secret, kind):
        serving = bool(self.pushed and self.pushed.partitions[0].seed)
        if kind is AgentStatus:
            return AgentStatus(
                partition=0,
                duplicate=int(sidecar.name),
                volume=self.volumes[int(sidecar.name)],
                generation=int(serving),
                epoch=1,
                applied=0,
                in_sync=serving,
            )
        standings = {Phase.SERVING: Standing.IN_SYNC, Phase.LEAVING: Standing.RELEASED}
        duplicates = tuple(
            DuplicateStatus(index=d.index, standing=standings[d.phase], lag=0)
            for d in (self.pushed.partitions[0].duplicates if serving else ())
            if d.phase in standings
        )
        report = PartitionStatus(
            index=0, serving=serving, sequencer=serving, epoch=1, committed=0, duplicates=duplicates
        )
        version = self.pushed.version if self.pushed else 0
        return ProxyStatus(layout_version=version, connections=0, partitions=(report,))

    async def read(self, targets, now):
        return {}

    async def close(self):
        pass

    def drive(self, count, steps=STEPS, **spec):
        """The statuses of that many steps. A crash costs a step and all that the loop knew."""
        resource = parse_resource(document(duplicates={"min": count, "max": count}, **spec))

        async def take_steps():
            statuses, control = [], loop.ControlLoop(self, self)
            for _ in range(steps):
                with contextlib.suppress(Crash):
                    statuses.append(await control.step(resource))
                    continue
                control = loop.ControlLoop(self, self)
            return statuses

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(loop, "AdminClient", lambda: self)
            return asyncio.run(take_steps())


def test_a_new_store_is_founded_and_then_left_alone():
    world = World()
    first, *_, last = world.drive(2)
    assert (first.holds(ConditionType.READY), first.holds(ConditionType.PROGRESSING)) == (
        False,
        True,
    )
    assert {c.type: c.status for c in last.conditions} == {
        "Ready": "True",
        "Progressing": "False",
        "Degraded": "False",
        "ObjectiveMet": "Unknown",
    }
    assert (last.duplicates, last.nodes, world.stored.version) == (2, 2, 2)


def test_resizes_end_the_same_wherever_the_loop_is_killed():
    for crash_after in itertools.count(1):
        world = World()
        world.crash_after = crash_after
        world.drive(3)
        before = dict(world.volumes)
        assert world.drive(1)[-1].duplicates == 1
        assert world.drive(2)[-1].duplicates == 2
        assert world.volumes.keys() == {0, 1}
        assert world.volumes[0] == before[0]
        assert world.volumes[1] != before[1]
        if world.actions < crash_after:
            break
    assert crash_after > 3 * STEPS


@pytest.mark.parametrize("steps_down", range(1, 5))
def test_down_and_straight_up_again_never_reuses_a_retired_volume(steps_down):
    world = World()
    world.drive(2)
    old = world.volumes[1]
    world.drive(1, steps_down)
    taken_back = world.phase(1, world.stored) is Phase.LEAVING
    assert world.drive(2)[-1].duplicates == 2
    assert (world.volumes[1] == old) == taken_back


def test_a_conflicting_save_is_decided_again():
    world = World()
    world.drive(1)
    world.conflicts = 2
    world.drive(2, steps=1)
    assert world.running == 2


def test_a_resize_says_why_until_it_is_done():
    world = World()
    world.drive(1)
    growing, settled = world.drive(2, steps=2)
    assert growing.decision.endswith("duplicates.min says so; adding duplicate 1.")
    assert growing.holds(ConditionType.PROGRESSING)
    assert not settled.holds(ConditionType.PROGRESSING)


def test_paused_recommends_and_does_not_resize():
    world = World()
    world.drive(1)
    last = world.drive(3, mode="paused")[-1]
    assert (last.duplicates, last.recommendation.duplicates) == (1, 3)
    assert last.decision.startswith("Recommending 3 duplicates, but mode is paused: ")


def test_changed_settings_reach_the_proxies():
    world = World()
    world.drive(1)
    world.drive(1, 1, objective={"percentile": 99, "latency": "5ms"}, writeAck="all")
    assert (world.pushed.latency_seconds, world.pushed.write_ack) == (0.005, "all")


def test_a_lost_layout_neither_founds_anew_nor_displaces_the_one_in_use():
    world = World()
    world.drive(3)
    in_use, world.stored = world.pushed, None
    last = world.drive(1)[-1]
    assert (world.stored.partitions[0].seed, world.pushed, len(world.volumes)) == (None, in_use, 3)
    assert 'zoolander.dev/accept-loss: "volume-0@2"' in last.decision


def test_a_restored_layout_overtakes_the_proxies():
    world = World()
    world.drive(1)
    world.pushed = replace(world.pushed, version=50)
    world.drive(1)
    assert world.pushed.version == 51
