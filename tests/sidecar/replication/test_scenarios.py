"""Particular failures, in the simulator."""

from dataclasses import replace
from itertools import permutations
from random import Random

import pytest

from tests.sidecar.replication.simulator import disks, faults
from tests.sidecar.replication.simulator.cluster import LIMITS, Cluster
from tests.sidecar.replication.simulator.disks import MAX_LOG_ENTRIES
from tests.sidecar.replication.simulator.schedule import check, heal
from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.layout import WITNESS, Phase, WriteAck
from zoolander_sidecar.replication.records import EntryType


def started(duplicates, write_ack=WriteAck.FIRST, proxies=2, seed=7):
    cluster = Cluster(Random(seed), duplicates, proxies, write_ack)
    heal(cluster)
    cluster.world.run(2)
    heal(cluster)
    cluster.copies = 0
    return cluster


def volumes(cluster):
    return {index: disk.durable.volume for index, disk in cluster.stores.items()}


def writes_during(cluster, seconds):
    before = cluster.history.writes
    cluster.world.run(seconds)
    return cluster.history.writes - before


def leader(cluster):
    return next(proxy for proxy in cluster.proxies if proxy.alive and proxy.replicator.sequencer)


def sequencer(cluster):
    return leader(cluster).replicator.sequencer


def voters(cluster):
    return sorted(member.duplicate for member in sequencer(cluster).roster.voters)


def pass_entries(cluster, count):
    """A link that stalls may bring about a takeover, so at times nobody leads."""
    goal = sequencer(cluster).acknowledged + count

    def passed():
        leading = (proxy.replicator.sequencer for proxy in cluster.proxies if proxy.alive)
        return any(each and each.acknowledged >= goal for each in leading)

    assert cluster.world.run(60, until=passed)


def replace_volume(cluster, index):
    cluster.volumes[index] = cluster.blank_volume(index)
    cluster.restart_agent(index)


@pytest.mark.parametrize(
    ("entries", "copies"), [(MAX_LOG_ENTRIES // 2, 0), (2 * MAX_LOG_ENTRIES, 1)]
)
@pytest.mark.parametrize("absent", ["store", "machine"])
def test_an_absence_is_caught_up_from_the_logs_as_far_as_they_go(absent, entries, copies):
    cluster = started(2)
    agent = cluster.agents[1]
    agent.crash_store(1000) if absent == "store" else agent.crash()
    pass_entries(cluster, entries)
    assert cluster.stores[1].durable.ticket.number < sequencer(cluster).tail.base
    assert voters(cluster) == [WITNESS, 0, 1]
    cluster.restart_agent(1)
    heal(cluster)
    assert cluster.copies == copies
    check(cluster)


@pytest.mark.parametrize(("replay_entries", "copies"), [(1000, 0), (10, 1)])
def test_an_empty_store_is_copied_rather_than_replay_a_long_history(replay_entries, copies):
    limits = replace(LIMITS, replay_entries=replay_entries, tail_entries=1000)
    cluster = Cluster(Random(7), 2, 2, WriteAck.FIRST, limits=limits)
    heal(cluster)
    pass_entries(cluster, 30)
    replace_volume(cluster, 1)
    cluster.agents[1].crash_store(1)
    heal(cluster)
    assert cluster.copies == copies
    check(cluster)


def empty_store(cluster, index, *, keeps_log):
    log = cluster.volumes[index].log
    cluster.volumes[index] = cluster.blank_volume(index)
    cluster.volumes[index].log = log if keeps_log else None
    cluster.restart_agent(index)


@pytest.fixture(params=range(10))
def young(request, monkeypatch):
    """A partition whose logs have its whole history, which its stores are not to replay."""
    monkeypatch.setattr(disks, "_ALWAYS_KEPT", 1000)
    limits = replace(LIMITS, replays_writes=False, replay_entries=1000, tail_entries=1000)
    cluster = Cluster(Random(request.param), 2, 2, WriteAck.FIRST, limits=limits)
    heal(cluster)
    pass_entries(cluster, 30)
    cluster.copies = 0
    return cluster


@pytest.mark.parametrize("keeps_log", [False, True])
def test_an_empty_store_that_is_not_to_replay_applies_nothing_before_its_copy(young, keeps_log):
    empty_store(young, 1, keeps_log=keeps_log)
    assert young.world.run(30, until=lambda: young.stores[1].durable.ticket.number)
    assert young.copies == 1
    heal(young)
    check(young)


def test_an_empty_store_replays_after_all_if_there_is_no_other_to_copy(young):
    young.agents[0].crash_store(1000)
    empty_store(young, 1, keeps_log=True)
    pass_entries(young, 5)
    assert young.copies == 0
    young.restart_agent(0)
    heal(young)
    check(young)


@pytest.mark.parametrize("seed", range(20))
def test_a_damaged_log_is_mended_with_no_copy(seed):
    cluster = started(2, seed=seed)
    cluster.agents[1].crash()
    cluster.volumes[1].log.damage(cluster.world.random)
    pass_entries(cluster, 20)
    cluster.restart_agent(1)
    heal(cluster)
    assert cluster.copies == 0
    check(cluster)


@pytest.mark.parametrize("seed", range(20))
def test_after_all_power_is_lost_nothing_is_copied(seed):
    cluster = started(3, seed=seed)
    cluster.agents[seed % 3].store_paused_until = cluster.world.now + 1
    cluster.world.run(0.5)
    faults.cut_all_power(cluster, cluster.world.random)
    heal(cluster)
    assert cluster.copies == 0
    check(cluster)


def test_two_stores_that_were_fenced_serve_when_the_third_machine_goes_dark():
    cluster = started(3)
    for index in (1, 2):
        cluster.agents[index].store_paused_until = cluster.world.now + 1.2
    cluster.world.run(1.2)
    assert [cluster.status_tracker()[index] for index in (1, 2)] == [Standing.FENCED] * 2
    cluster.agents[0].paused = True
    cluster.world.run(1)
    assert writes_during(cluster, 1) > 0


def test_an_election_waits_for_no_store():
    cluster = started(2)
    for index in (0, 1):
        cluster.agents[index].store_paused_until = cluster.world.now + 60
    cluster.world.run(0.2)
    before = sequencer(cluster).epoch
    leader(cluster).crash()
    cluster.world.run(2)
    assert sequencer(cluster).epoch > before
    assert sequencer(cluster).shipper.committed > sequencer(cluster).acknowledged == 0
    assert leader(cluster).replicator.status().stalled == "no store has applied the latest entries"


def test_the_status_says_when_the_logs_are_what_holds_writes_up():
    cluster = started(2)
    assert cluster.status().stalled is None
    for index in (WITNESS, 0):
        cluster.agents[index].disk_paused_until = cluster.world.now + 60
    cluster.world.run(2)
    assert cluster.status().stalled.startswith("too few voters")


@pytest.mark.parametrize(("duplicates", "kept"), [(2, 1), (3, 1), (4, 2)])
def test_a_minority_that_is_cut_off_stops_acknowledging_and_serving(duplicates, kept):
    cluster = started(duplicates)
    proxy = leader(cluster)
    faults.cut_off(cluster, [proxy, *(cluster.agents[index] for index in range(kept))], 4)
    cluster.world.run(1.5)
    before = proxy.commits.number
    cluster.world.run(2)
    assert (proxy.commits.number, proxy.commits.serving) == (before, False)
    heal(cluster)
    check(cluster)


def test_a_moves_rows_leave_memory_once_every_duplicate_has_applied_them():
    cluster = started(2)
    cluster.load, cluster.world.delay = 0, lambda: 0.01

    def holders():
        tails = [agent.follower.voter.log.tail for agent in cluster.agents.values()]
        return [bool(tail.get(number)) for tail in (sequencer(cluster).tail, *tails)]

    cluster.agents[1].store_paused_until = cluster.world.now + 0.4
    sequencer(cluster).append(EntryType.IMPORT, payload=b"r" * 1000)
    number = sequencer(cluster).tail.last
    cluster.world.run(0.3)
    assert holders() == [True] * 4
    cluster.world.run(1.5)
    assert (holders(), cluster.copies) == ([False] * 4, 0)
    check(cluster)


@pytest.mark.parametrize("write_ack", WriteAck)
def test_writes_go_on_when_one_of_two_stores_hangs_and_it_keeps_its_vote(write_ack):
    cluster = started(2, write_ack)
    cluster.agents[0].store_paused_until = cluster.world.now + 60
    cluster.world.run(2)
    assert cluster.status_tracker()[0] is Standing.FENCED
    assert writes_during(cluster, 2) > 0
    assert voters(cluster) == [WITNESS, 0, 1]


@pytest.mark.parametrize("whole_machine", [False, True])
@pytest.mark.parametrize(
    ("write_ack", "paused", "acknowledged"),
    [
        (WriteAck.FIRST, 2, True),
        (WriteAck.MAJORITY, 1, True),
        (WriteAck.MAJORITY, 2, False),
        (WriteAck.ALL, 1, False),
    ],
)
def test_write_ack_says_how_many_pauses_are_hidden(write_ack, paused, acknowledged, whole_machine):
    cluster = started(3, write_ack)
    cluster.world.delay = lambda: 0.005  # No chance pause of the others.
    cluster.world.run(0.5)
    cluster.load = 6
    for index in range(paused):
        cluster.agents[index].store_paused_until = cluster.world.now + 0.7
        cluster.agents[index].paused = whole_machine
    cluster.world.run(0.1)
    assert (writes_during(cluster, 0.3) > 0) is acknowledged


def test_a_duplicate_with_no_vote_serves_and_is_no_voter():
    cluster = started(3)
    cluster.without_vote = {2}
    cluster.publish()
    heal(cluster)
    assert voters(cluster) == [WITNESS, 0, 1]
    assert 2 in sequencer(cluster).in_sync


def test_a_second_duplicate_is_not_called_in_sync_until_the_witness_votes_too():
    cluster = started(1)
    cluster.wanted = 2
    cluster.world.run(5, until=lambda: WITNESS in cluster.agents)
    cluster.agents[WITNESS].crash()
    cluster.world.run(3)
    assert (voters(cluster), cluster.status_tracker()[1]) == ([0], Standing.CATCHING_UP)
    cluster.restart_agent(WITNESS)
    heal(cluster)
    assert voters(cluster) == [WITNESS, 0, 1]


def test_a_disk_that_is_lost_before_format_1s_voters_are_replaced_is_made_up_for():
    cluster = Cluster(Random(7), 2, 2, WriteAck.FIRST, upgraded=True)
    cluster.agents[WITNESS].crash()
    assert writes_during(cluster, 3) > 0
    assert not sequencer(cluster).roster.quorum.logged
    replace_volume(cluster, 1)
    cluster.restart_agent(WITNESS)
    heal(cluster)
    check(cluster)


def test_a_duplicate_that_two_peers_outvote_is_rebuilt():
    cluster = started(3)
    before = volumes(cluster)
    cluster.stores[0].digest ^= 1
    cluster.world.run(5)
    heal(cluster)
    after = volumes(cluster)
    assert [index for index in after if after[index] != before[index]] == [0]
    check(cluster)
    assert len({disk.digest for disk in cluster.stores.values()}) == 1


def test_where_two_disagree_one_is_fenced_and_neither_destroyed():
    cluster = started(2)
    before = volumes(cluster)
    cluster.stores[0].digest ^= 1
    cluster.world.run(5)
    (disputed,) = [i for i, s in cluster.status_tracker().items() if s is Standing.DISPUTED]
    assert cluster.status_tracker()[1 - disputed] is Standing.IN_SYNC
    untouched = cluster.stores[disputed].durable
    # The verdict outlives the sequencer, and a shrink does not take the disputed volume.
    faults.crash(cluster, leader(cluster), 0)
    cluster.wanted = 1
    assert writes_during(cluster, 10) > 0
    assert cluster.status_tracker()[disputed] is Standing.DISPUTED
    assert not cluster.agents[disputed].store.in_sync
    assert (volumes(cluster), cluster.stores[disputed].durable) == (before, untouched)
    # Deleting its volume settles the matter.
    cluster.wanted = 2
    replace_volume(cluster, disputed)
    heal(cluster)
    check(cluster)


def test_after_a_double_failure_the_partition_waits_until_loss_is_accepted():
    cluster = started(2)
    for index in (WITNESS, 0):
        replace_volume(cluster, index)
    cluster.world.run(0.5)
    assert writes_during(cluster, 5) == 0
    assert leader(cluster).replicator.status().waiting_for == (WITNESS, 0)
    for proxy in list(cluster.proxies):
        faults.crash(cluster, proxy, 0)
    assert writes_during(cluster, 5) == 0
    assert cluster.proxies[0].replicator.status().waiting_for == (WITNESS, 0)

    survivor = list(cluster.stores[1].entries)
    cluster.accept_loss()
    heal(cluster)
    assert writes_during(cluster, 2) > 0
    check(cluster)
    assert cluster.stores[0].entries[: len(survivor)] == survivor


def test_a_store_too_old_for_the_logs_is_kept_and_serves_only_once_loss_is_accepted():
    cluster = started(2)
    cluster.agents[1].crash_store(1000)
    pass_entries(cluster, 2 * MAX_LOG_ENTRIES)
    old = list(cluster.stores[1].entries)
    replace_volume(cluster, 0)
    cluster.restart_agent(1)
    cluster.world.run(1)
    assert writes_during(cluster, 5) == 0
    assert (leader(cluster).replicator.status().waiting_for, cluster.stores[1].entries) == (
        (0,),
        old,
    )
    cluster.accept_loss()
    heal(cluster)
    check(cluster)
    assert cluster.stores[0].entries[: len(old)] == old


def test_blank_volumes_never_stand_in_for_lost_ones():
    cluster = started(2)
    for index in list(cluster.agents):
        replace_volume(cluster, index)
    cluster.world.run(1)
    assert writes_during(cluster, 10) == 0
    assert not any(proxy.commits.serving for proxy in cluster.proxies)


def test_a_duplicate_is_not_released_while_one_that_stays_is_down():
    cluster = started(3)
    cluster.agents[0].crash_store(8)
    cluster.wanted = 2
    cluster.world.run(5)
    assert cluster.status_tracker()[2] is Standing.IN_SYNC
    heal(cluster)
    assert sorted(cluster.stores) == [0, 1]


def lose_volume_as_the_roster_changes(cluster, index):
    """Its disk hangs while it still looks well, so it never logs the new roster."""
    before = sequencer(cluster).roster.quorum
    cluster.agents[index].disk_paused_until = cluster.world.now + 60
    cluster.publish()
    leader(cluster).configure(cluster.layouts[-1])
    cluster.world.run(0.2)
    changed = sequencer(cluster).roster.quorum
    assert changed != before
    assert index in [member.duplicate for member in changed.members]
    replace_volume(cluster, index)
    faults.crash(cluster, leader(cluster), 0)


@pytest.mark.parametrize("write_ack", WriteAck)
def test_a_shrink_to_two_survives_the_loss_of_one_that_was_to_stay(write_ack):
    cluster = started(3, write_ack)
    cluster.wanted, cluster.phases[2] = 2, Phase.LEAVING
    lose_volume_as_the_roster_changes(cluster, 1)
    heal(cluster)
    check(cluster)


@pytest.mark.parametrize(("before", "after"), list(permutations(WriteAck, 2)))
def test_a_change_of_write_ack_survives_the_loss_of_one_of_two(before, after):
    cluster = started(2, before)
    cluster.write_ack = after
    lose_volume_as_the_roster_changes(cluster, 1)
    heal(cluster)
    check(cluster)


def test_a_duplicate_that_was_away_is_not_judged_by_the_word_of_one_outvoted():
    cluster = started(4)
    cluster.load = 0
    before = volumes(cluster)
    cluster.agents[3].crash_store(5)
    cluster.stores[0].digest ^= 1
    for _ in range(10):
        # The one that is wrong answers first.
        for index in (1, 2):
            cluster.agents[index].store_paused_until = cluster.world.now + 0.4
        cluster.world.run(0.4)
    heal(cluster)
    assert [index for index, volume in volumes(cluster).items() if volume != before[index]] == [0]


def test_stores_that_are_all_damaged_go_on_serving_and_none_is_copied_from():
    cluster = started(2)
    for agent in cluster.agents.values():
        agent.store.problem = "damaged"
    cluster.world.run(1)
    assert writes_during(cluster, 3) > 0
    assert cluster.copies == 0
    cluster.agents[0].store.problem = None
    assert cluster.world.run(5, until=lambda: cluster.copies)
    heal(cluster)
    check(cluster)
