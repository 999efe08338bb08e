"""The loop on several partitions."""

import itertools
import re

import pytest
from msgspec.structs import replace

from tests.control.world import World
from zoolander.api.status import ConditionType
from zoolander.errors import UserError
from zoolander_sidecar.contract.layout import WITNESS

SHARDING = {"shards": 6}


def drive(world, count, steps=20, duplicates=2, **spec):
    spec = {"partitions": {"min": count, "max": count}, "sharding": SHARDING} | spec
    return world.drive(duplicates, steps, **spec)


def partitions_on_disk(world):
    return {partition for partition, _ in world.volumes}


def test_one_to_three_to_one_ends_the_same_wherever_the_loop_is_killed():
    for crash_after in itertools.count(1):
        world = World()
        world.crash_after = crash_after
        drive(world, 1, steps=6)
        assert drive(world, 3, steps=12)[-1].nodes == 6
        assert set(world.holders) == {0, 1, 2}
        assert list(world.stored.shards) == world.holders
        assert drive(world, 1, steps=12)[-1].nodes == 2
        assert (set(world.holders), partitions_on_disk(world)) == ({0}, {0})
        assert len(world.stored.partitions) == 1
        if world.actions < crash_after:
            break


def test_a_split_is_progressing_from_its_first_step_to_its_last_and_says_why():
    world = World()
    drive(world, 1)
    statuses = drive(world, 3)
    busy = [status.holds(ConditionType.PROGRESSING) for status in statuses]
    assert [flag for flag, _ in itertools.groupby(busy)] == [True, False]
    assert all(status.holds(ConditionType.READY) for status in statuses)
    assert any("min says so; moving 2 shards from partition 0 to" in s.decision for s in statuses)
    assert (statuses[-1].partitions, statuses[-1].recommendation.partitions) == (3, 3)


def test_sharding_and_partitions_can_be_added_in_one_edit():
    world = World()
    world.drive(2)
    drive(world, 2)
    assert sorted(world.holders) == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize("sharding", [None, {"shards": 7}, {"shards": 6, "pathDepth": 2}])
@pytest.mark.parametrize("layout_lost", [False, True])
def test_other_sharding_than_the_datas_is_refused(sharding, layout_lost):
    world = World()
    drive(world, 1)
    in_use = world.pushed
    if layout_lost:
        world.stored = None
    with pytest.raises(UserError, match=r"restore `sharding: \{shards: 6, pathDepth: 1\}`"):
        drive(world, 1, sharding=sharding)
    assert world.pushed == in_use


def test_a_move_that_is_no_longer_wanted_is_cancelled():
    world = World()
    world.moves_stall = True
    drive(world, 2)
    assert world.stored.moves
    drive(world, 1)
    assert list(world.ended.values()) == ["cancelled"]
    assert partitions_on_disk(world) == {0}


def test_a_partition_is_kept_until_its_shards_are_seen_in_their_new_home():
    world = World()
    drive(world, 2)
    drive(world, 1, steps=2)
    assert set(world.stored.shards) == {0}
    world.silent = {(0, 0), (0, 1)}
    drive(world, 1)
    assert (1, 0) in world.running
    world.silent = set()
    drive(world, 1)
    assert partitions_on_disk(world) == {0}


def test_a_partition_that_never_started_can_be_given_up():
    world = World()
    world.silent = {(1, 0), (1, 1)}
    assert "partition 1: starting duplicates 0 and 1" in drive(world, 2)[-1].decision
    drive(world, 1)
    assert partitions_on_disk(world) == {0}


def test_a_volume_that_the_layout_does_not_list_is_neither_used_nor_deleted():
    world = World()
    drive(world, 1)
    world.volumes[1, 0] = "a stranger's"
    assert "cannot open partition 1" in drive(world, 2)[-1].decision
    assert (world.volumes[1, 0], len(world.running)) == ("a stranger's", 3)


def test_paused_opens_and_moves_nothing():
    world = World()
    drive(world, 1)
    last = drive(world, 3, mode="paused")[-1]
    assert (last.partitions, last.recommendation.partitions) == (1, 3)
    assert not last.holds(ConditionType.PROGRESSING)


def test_a_roll_takes_one_voter_of_the_store_at_a_time_and_home_last():
    world = World()
    drive(world, 2)
    world.outdated = set(world.volumes)
    drive(world, 2, steps=1)
    world.silent = {(1, 1)}
    drive(world, 2)
    assert world.restarted == [(1, 1)]
    world.silent = set()
    drive(world, 2)
    assert world.restarted == [(1, 1), (1, 0), (1, WITNESS), (0, 1), (0, 0), (0, WITNESS)]


def test_a_lost_layout_is_made_again_from_what_the_partitions_hold_once_all_are_named():
    world = World()
    drive(world, 3)
    holders, volumes = list(world.holders), dict(world.volumes)
    world.stored = world.pushed = None
    world.silent = {(2, 0), (2, 1)}
    assert "waiting for partition 2" in drive(world, 3)[-1].decision
    world.silent = set()
    key, value = re.search(r'(\S+): "(.+)"', drive(world, 3)[-1].decision).groups()
    drive(world, 3, annotations={key: value.partition(",")[0]})
    assert not world.stored.founded
    assert drive(world, 3, annotations={key: value})[-1].holds(ConditionType.READY)
    assert (list(world.stored.shards), world.holders, world.volumes) == (holders, holders, volumes)


def test_an_old_layout_that_is_put_back_moves_and_deletes_nothing():
    world = World()
    drive(world, 1, partitions={"min": 1, "max": 2, "standby": 1})
    old = world.stored
    drive(world, 2)
    holders, world.stored = list(world.holders), old
    last = drive(world, 1)[-1]
    assert "holds other shards than the layout says" in last.decision
    assert last.holds(ConditionType.DEGRADED)
    assert not last.holds(ConditionType.PROGRESSING)
    assert (world.holders, partitions_on_disk(world)) == (holders, {0, 1})


def first_layout_with_a_move(world, count, **spec):
    while not world.stored.moves:
        drive(world, count, steps=1, **spec)
    return world.stored


def test_an_old_layout_whose_move_was_since_undone_comes_to_rest_as_the_data_is():
    world, spare = World(), {"partitions": {"min": 1, "max": 2, "standby": 1}}
    drive(world, 1, **spare)
    old = first_layout_with_a_move(world, 2)
    drive(world, 2)
    # Shards leave a standby only for lack of load, which these sidecars do not report.
    back = replace(old.moves[0], id=world.stored.version + 1, source=1, target=0)
    world.stored = replace(world.stored, version=back.id, moves=(back,))
    drive(world, 1, steps=2, mode="paused", **spare)
    world.stored = old
    last = drive(world, 1, **spare)[-1]
    assert (world.stored.moves, set(world.stored.shards), set(world.holders)) == ((), {0}, {0})
    assert not last.holds(ConditionType.PROGRESSING)
    assert not last.holds(ConditionType.DEGRADED)


def test_an_old_layout_whose_move_emptied_a_partition_that_is_gone_comes_to_rest():
    world = World()
    drive(world, 2)
    old = first_layout_with_a_move(world, 1)
    drive(world, 1)
    world.stored, world.lost = old, {1}
    last = drive(world, 1)[-1]
    assert (set(world.stored.shards), partitions_on_disk(world)) == ({0}, {0})
    assert not last.holds(ConditionType.PROGRESSING)


def test_an_old_layout_in_which_a_partition_was_retired_does_not_delete_its_successor():
    world = World()
    drive(world, 2)
    while not any(partition.retired for partition in world.stored.partitions):
        drive(world, 1, steps=1)
    old = world.stored
    drive(world, 1)
    drive(world, 2)
    world.stored = old
    drive(world, 1)
    assert partitions_on_disk(world) == {0, 1}
