"""Particular failures, in the simulator."""

from itertools import permutations
from random import Random

import pytest
from msgspec.structs import replace

from tests.sidecar.replication.simulator.agent import Agent
from tests.sidecar.replication.simulator.cluster import Cluster
from tests.sidecar.replication.simulator.proxy import Proxy
from tests.sidecar.replication.simulator.schedule import check, heal
from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.layout import Phase, Seed, WriteAck
from zoolander_sidecar.replication.records import EntryType


def started(duplicates, write_ack=WriteAck.FIRST):
    cluster = Cluster(Random(7), duplicates, 2, write_ack)
    heal(cluster)
    cluster.world.run(2)
    heal(cluster)
    return cluster


def volumes(cluster):
    return {index: disk.durable.volume for index, disk in cluster.disks.items()}


def writes_during(cluster, seconds):
    before = cluster.history.writes
    cluster.world.run(seconds)
    return cluster.history.writes - before


def sequencer(cluster):
    return next(proxy for proxy in cluster.proxies if proxy.replicator.sequencer)


def test_a_short_absence_is_caught_up_and_a_long_one_rebuilt():
    cluster = started(2)
    before = volumes(cluster)
    cluster.agents[1].crash_store(0.3)
    cluster.world.run(0.2)
    heal(cluster)
    assert volumes(cluster) == before
    cluster.agents[1].crash_store(10)
    cluster.world.run(1)
    heal(cluster)
    assert volumes(cluster)[1] != before[1]
    check(cluster)


def test_a_moves_rows_leave_the_logs_once_every_duplicate_has_applied_them():
    cluster = started(2)
    before, proxy = volumes(cluster), sequencer(cluster)

    def holders():
        tails = [agent.follower._tail for agent in cluster.agents.values()]
        return [bool(log.get(number)) for log in (proxy.replicator.sequencer.log, *tails)]

    cluster.agents[1].store_paused_until = cluster.world.now + 0.3
    proxy.replicator.sequencer.append(EntryType.IMPORT, payload=b"r" * 1000)
    number = proxy.replicator.sequencer.log.last.number
    cluster.world.run(0.25)
    assert holders() == [True, True, False]
    cluster.world.run(0.4)
    assert holders() == [False, False, False]
    assert volumes(cluster) == before
    check(cluster)


@pytest.mark.parametrize("write_ack", WriteAck)
def test_writes_go_on_when_one_of_two_duplicates_hangs(write_ack):
    cluster = started(2, write_ack)
    cluster.agents[0].store_paused_until = cluster.world.now + 60
    cluster.world.run(2)
    assert cluster.standings()[0] is Standing.FENCED
    assert writes_during(cluster, 2) > 0


@pytest.mark.parametrize(
    ("write_ack", "paused", "acknowledged"),
    [
        (WriteAck.FIRST, 2, True),
        (WriteAck.MAJORITY, 1, True),
        (WriteAck.MAJORITY, 2, False),
        (WriteAck.ALL, 1, False),
    ],
)
def test_write_ack_says_how_many_pauses_are_hidden(write_ack, paused, acknowledged):
    cluster = started(3, write_ack)
    cluster.world.delay = lambda: 0.01  # No chance pause of the others.
    for index in range(paused):
        cluster.agents[index].store_paused_until = cluster.world.now + 0.7
    cluster.world.run(0.3)
    assert (writes_during(cluster, 0.3) > 0) is acknowledged


def test_a_duplicate_that_two_peers_outvote_is_rebuilt():
    cluster = started(3)
    before = volumes(cluster)
    cluster.disks[0].digest ^= 1
    cluster.world.run(5)
    heal(cluster)
    after = volumes(cluster)
    assert [index for index in after if after[index] != before[index]] == [0]
    check(cluster)
    assert len({disk.digest for disk in cluster.disks.values()}) == 1


def test_where_two_disagree_one_is_fenced_and_neither_destroyed():
    cluster = started(2)
    before = volumes(cluster)
    cluster.disks[0].digest ^= 1
    cluster.world.run(5)
    assert sorted(cluster.standings().values()) == [Standing.DISPUTED, Standing.IN_SYNC]
    # The verdict outlives the sequencer, and a shrink does not take the disputed volume.
    (disputed,) = [i for i, s in cluster.standings().items() if s is Standing.DISPUTED]
    leader = sequencer(cluster)
    leader.crash()
    cluster.restart_proxy(cluster.proxies.index(leader))
    cluster.wanted = 1
    assert writes_during(cluster, 10) > 0
    assert cluster.standings()[disputed] is Standing.DISPUTED
    assert not cluster.agents[disputed].follower.in_sync
    assert volumes(cluster) == before
    # Deleting its volume settles the matter.
    cluster.wanted = 2
    cluster.agents[disputed].crash()
    cluster.disks[disputed] = cluster.blank_disk()
    cluster.agents[disputed] = Agent(cluster, disputed)
    heal(cluster)
    check(cluster)


def test_after_a_double_failure_the_partition_waits_until_loss_is_accepted():
    cluster = started(2)
    for process in (*cluster.proxies, cluster.agents[0]):
        process.crash()
    cluster.disks[0] = cluster.blank_disk()
    cluster.agents[0] = Agent(cluster, 0)
    cluster.proxies = [Proxy(cluster, index, cluster.layouts[-1]) for index in range(2)]
    assert writes_during(cluster, 10) == 0
    assert cluster.proxies[0].replicator.status().waiting_for == (0,)

    survivor = list(cluster.disks[1].entries)
    cluster.seed = Seed(2, 1, cluster.disks[1].durable.volume)
    cluster.history.forgive()
    cluster.publish()
    heal(cluster)
    assert writes_during(cluster, 2) > 0
    check(cluster)
    assert cluster.disks[0].entries[: len(survivor)] == survivor


def test_blank_volumes_never_stand_in_for_lost_ones():
    cluster = started(2)
    for index in (0, 1):
        cluster.agents[index].crash()
        cluster.disks[index] = cluster.blank_disk()
        cluster.agents[index] = Agent(cluster, index)
    cluster.world.run(1)
    assert writes_during(cluster, 10) == 0
    assert not any(proxy.commits.serving for proxy in cluster.proxies)


def test_a_duplicate_is_not_released_while_one_that_stays_is_down():
    cluster = started(3)
    cluster.agents[0].crash_store(8)
    cluster.wanted = 2
    cluster.world.run(5)
    assert cluster.standings()[2] is Standing.IN_SYNC
    heal(cluster)
    assert sorted(cluster.disks) == [0, 1]


def replace_volume(cluster, index):
    cluster.agents[index].crash()
    cluster.disks[index] = cluster.blank_disk()
    cluster.agents[index] = Agent(cluster, index)


def lose_volume_as_the_roster_changes(cluster, index):
    """It hangs while it still looks well, so it never applies the new roster."""
    leader = sequencer(cluster)
    before = leader.replicator.sequencer.roster.quorum
    cluster.agents[index].store_paused_until = cluster.world.now + 60
    cluster.publish()
    leader.configure(cluster.layouts[-1])
    cluster.world.run(0.2)
    changed = leader.replicator.sequencer.roster.quorum
    assert changed != before
    assert index in [member.duplicate for member in changed.members]
    replace_volume(cluster, index)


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
    cluster.disks[0].digest ^= 1
    for _ in range(10):
        # The one that is wrong answers first.
        for index in (1, 2):
            cluster.agents[index].store_paused_until = cluster.world.now + 0.4
        cluster.world.run(0.4)
    heal(cluster)
    assert [index for index, volume in volumes(cluster).items() if volume != before[index]] == [0]


def test_writes_wait_when_the_log_is_full_for_a_member_that_cannot_be_dropped():
    cluster = started(2)
    for agent in cluster.agents.values():
        agent.follower.problem = "damaged"
        agent.follower.report()
    # The sequencer learns of both at once, so that neither is the better one.
    for peer in sequencer(cluster).replicator.peers.values():
        peer.report = replace(peer.report, problem="damaged")
    cluster.world.run(0.5)
    assert len(sequencer(cluster).replicator.sequencer.roster.quorum.members) == 2
    cluster.agents[1].crash_store(25)
    assert writes_during(cluster, 20) > 0
    assert writes_during(cluster, 2) == 0
    cluster.agents[0].follower.problem = None
    heal(cluster)
    assert writes_during(cluster, 2) > 0
    check(cluster)
