"""One seeded run: faults, then calm, in which the partition must heal with nothing lost."""

from dataclasses import replace
from random import Random

from tests.sidecar.replication.simulator import faults
from tests.sidecar.replication.simulator.cluster import LIMITS, Cluster
from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.layout import Phase, WriteAck

HEALING_SECONDS = 20
FAIL_OVER_SECONDS = 4
"""Links and disks here take up to 0.4 s at random, and an election may be lost to a rival."""
CLOCK_ERROR_SECONDS = 4


def run(seed):
    random = Random(seed)
    duplicates, proxies = random.choice([1, 2, 2, 2, 3, 3, 4]), random.choice([1, 2, 2, 2, 3])
    upgraded = random.random() < 0.1
    # The shorter time is below a probe's round trip, so sequencers that work are replaced too.
    limits = replace(LIMITS, min_takeover_seconds=random.choice([0.05, 0.15, 0.15]))
    limits = replace(limits, replays_writes=seed % 3 > 0)
    cluster = Cluster(random, duplicates, proxies, random.choice(list(WriteAck)), upgraded, limits)
    cluster.max_unrecorded = 12 * (seed % 2)
    if random.random() < (0.3 if upgraded else 0.9):
        heal(cluster)
    if random.random() < 0.2 and duplicates > 1 and proxies > 1:
        heal(cluster)
        lose_a_machine(cluster, random)
    elif random.random() < 0.05 and duplicates > 1:
        heal(cluster)
        judge_a_store(cluster, random)
    elif random.random() < 0.05 and duplicates > 1:
        heal(cluster)
        faults.forget_a_vote(cluster, random)
    else:
        strike(cluster, random)
    heal(cluster)
    check(cluster)
    return cluster


def strike(cluster, random):
    """Any number of faults that pass, and at most one loss of data."""
    chosen = random.choices(faults.PASSING, k=random.randint(1, 8))
    if random.random() < 0.35:
        chosen.insert(random.randint(0, len(chosen)), faults.lose_data)
    excused = False
    for fault in chosen:
        excused |= bool(fault(cluster, random))
        cluster.world.run(random.choice([0.0, 0.1, 0.1, 0.2, 0.3, 0.6]))
    # A shrink to one duplicate may have made the lost one the only voter.
    if excused or (faults.lose_data in chosen and len(cluster.layouts) > 1 and cluster.was_lone):
        cluster.world.run(4, until=lambda: is_healed(cluster))
        if not cluster.status() and any(p.replicator.status().waiting_for for p in cluster.proxies):
            cluster.accept_loss()


def judge_a_store(cluster, random):
    """Verdicts meet fail-overs. A person deletes a store that is disputed, as the docs say."""

    def agree():
        for index, standing in cluster.status_tracker().items():
            if standing is Standing.DISPUTED and cluster.agents[index].store.durable:
                cluster.volumes[index].store = cluster.blank_volume(index).store
                cluster.restart_agent(index)
        return len({disk.digest for disk in cluster.stores.values()}) == 1

    faults.corrupt_store(cluster, random)
    for fault in random.choices([faults.crash_process, faults.cut_power, faults.cut_links], k=3):
        cluster.world.run(random.choice([0.1, 0.3, 0.6]))
        fault(cluster, random)
    assert cluster.world.run(HEALING_SECONDS, until=agree), "the stores never came to agree"


def lose_a_machine(cluster, random):
    """For good, with its disk, during a pause of another store, and with the loop down."""
    world, history, machine = cluster.world, cluster.history, faults.any_machine(cluster, random)
    history.clock_error_seconds = CLOCK_ERROR_SECONDS
    machine.skew += random.choice([0, 0, faults.DAY_SECONDS, -faults.DAY_SECONDS])
    cluster.loop_runs = False
    paused = random.choice([i for i in cluster.stores if cluster.agents[i].machine is not machine])
    cluster.agents[paused].store_paused_until = world.now + 0.5
    world.run(random.choice([0.1, 0.2, 0.3]))
    lost, is_dark = faults.on(cluster, machine), random.random() < 0.5
    for process in lost:
        process.paused = True
        if not is_dark:
            process.crash()
    world.run(0.1)
    before, began = history.writes, world.now
    world.run(FAIL_OVER_SECONDS, until=lambda: history.writes > before + 2)
    assert history.writes > before + 2, f"writes did not resume {world.now - began:.1f} s later"
    machine.skew, cluster.loop_runs, history.clock_error_seconds = 0, True, None
    for process in lost:
        if process in cluster.agents.values():
            cluster.volumes[process.index] = cluster.blank_volume(process.index)
        faults.crash(cluster, process, 0)


def is_healed(cluster):
    members = cluster.wanted + (cluster.wanted > 1)
    return (
        len(cluster.phases) == members
        and all(process.alive and not process.paused for process in cluster.processes)
        and all(proxy.commits.serving for proxy in cluster.proxies)
        and all(agent.store.standing is Standing.IN_SYNC for agent in cluster.agents.values())
        and all(phase is Phase.SERVING for phase in cluster.phases.values())
        and list(cluster.status_tracker().values()) == [Standing.IN_SYNC] * members
        and _has_wanted_voters(cluster)
    )


def _has_wanted_voters(cluster):
    rosters = {agent.follower.voter.log.tail.roster for agent in cluster.agents.values()}
    if len(rosters) > 1 or (roster := rosters.pop()).outgoing_quorum:
        return False
    voting = cluster.volumes.keys() - cluster.without_vote
    return roster.quorum.write_ack is cluster.write_ack and set(roster.quorum.members) == {
        (i, cluster.volumes[i].log.state.id) for i in voting
    }


def heal(cluster):
    healed = cluster.world.run(HEALING_SECONDS, until=lambda: is_healed(cluster))
    assert healed, f"it did not heal: {[p.replicator.status() for p in cluster.proxies]}"


def check(cluster):
    def quiet():
        return (
            not any(proxy.unanswered for proxy in cluster.proxies)
            and len({disk.position.ticket for disk in cluster.stores.values()}) == 1
        )

    cluster.load = 0
    cluster.world.run(0.1)
    assert cluster.world.run(HEALING_SECONDS, until=quiet), "a request was never answered"
    first, *others = cluster.stores.values()
    assert all(disk.entries == first.entries for disk in others), "duplicates differ"
    assert all(disk.digest == first.digest for disk in others), "duplicates' digests differ"
    cluster.history.check_against(first.entries)
