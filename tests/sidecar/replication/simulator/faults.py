"""What can go wrong. Each fault ends by itself, but for the loss of what was on a disk."""

from tests.sidecar.replication.simulator.agent import Agent
from zoolander_sidecar.contract.layout import WITNESS, Phase, Reads, WriteAck

DAY_SECONDS = 86_400


def outage(random):
    return random.choice([0.05, 0.3, 0.8, 1.6]) * random.random()


def on(cluster, machine):
    return [process for process in cluster.processes if process.machine is machine]


def any_machine(cluster, random):
    leaders = [proxy for proxy in cluster.proxies if proxy.replicator.sequencer]
    return random.choice(cluster.processes + 2 * leaders).machine


def any_duplicate(cluster, random):
    return cluster.agents[random.choice(list(cluster.stores))]


def crash(cluster, process, seconds):
    """It comes back after that long, unless it has been replaced or removed."""
    process.crash()

    def restart():
        if process in cluster.proxies:
            cluster.restart_proxy(cluster.proxies.index(process))
        elif process in cluster.agents.values():
            cluster.agents[process.index] = Agent(cluster, process.index)

    cluster.world.after(seconds, restart)


def crash_process(cluster, random):
    crash(cluster, random.choice(on(cluster, any_machine(cluster, random))), outage(random))


def cut_power(cluster, random):
    seconds = outage(random)
    for process in on(cluster, any_machine(cluster, random)):
        crash(cluster, process, seconds + random.random() * 0.1)


def cut_all_power(cluster, random):
    for process in cluster.processes:
        crash(cluster, process, outage(random))


def crash_store(cluster, random):
    agent = any_duplicate(cluster, random)
    agent.do(lambda: agent.crash_store(outage(random)))


def pause_store(cluster, random):
    any_duplicate(cluster, random).store_paused_until = cluster.world.now + outage(random)


def pause_disk(cluster, random):
    agent = random.choice(list(cluster.agents.values()))
    agent.disk_paused_until = cluster.world.now + outage(random)


def fill_disk(cluster, random):
    agent = random.choice(list(cluster.agents.values()))
    agent.do(lambda: agent.fail_log(outage(random)))


def pause_machine(cluster, random):
    processes, seconds = on(cluster, any_machine(cluster, random)), outage(random)
    for process in random.sample(processes, random.randint(1, len(processes))):
        process.paused = True
        cluster.world.after(seconds, process.resume)


def step_clock(cluster, random):
    machine, seconds = any_machine(cluster, random), random.choice([-1, 1]) * DAY_SECONDS

    def step(by):
        machine.skew += by

    step(seconds)
    cluster.world.after(outage(random), lambda: step(-seconds))


def cut_links(cluster, random):
    """Divides the processes in two, or cuts a few pairs at random."""
    names = [process.name for process in cluster.processes]
    if random.random() < 0.5:
        side = {name for name in names if random.random() < 0.5}
        cuts = {frozenset((a, b)) for a in side for b in names if b not in side}
    else:
        cuts = {frozenset(random.sample(names, 2)) for _ in range(3)}
    cut(cluster, cuts, outage(random) + 0.3)


def cut(cluster, cuts, seconds):
    cluster.world.cuts |= cuts
    cluster.world.after(seconds, lambda: cluster.world.cuts.difference_update(cuts))


def cut_off(cluster, side, seconds):
    others = [process for process in cluster.processes if process not in side]
    cut(cluster, {frozenset((a.name, b.name)) for a in side for b in others}, seconds)


def split_during_a_change(cluster, random):
    """As the voters change, the sequencer is left with some of them, and the rest with a rival."""
    leaders = {proxy: s for proxy in cluster.proxies if (s := proxy.replicator.sequencer)}
    before = {proxy: sequencer.roster.quorum for proxy, sequencer in leaders.items()}

    def watch(tries):
        changing = [proxy for proxy, s in leaders.items() if s.roster.quorum != before[proxy]]
        if changing:
            kept = [agent for agent in cluster.agents.values() if random.random() < 0.5]
            cut_off(cluster, [changing[0], *kept], 0.6 + outage(random))
        elif tries:
            cluster.world.after(0.004, lambda: watch(tries - 1))

    resize(cluster, random)
    watch(200)


def break_link(cluster, random):
    if ends := [end for proxy in cluster.proxies for end in proxy.ends]:
        random.choice(ends).sever()


def resize(cluster, random):
    cluster.wanted = random.choice([1, 2, 2, 3, 4])


def change_settings(cluster, random):
    cluster.write_ack, cluster.reads = random.choice(list(WriteAck)), random.choice(list(Reads))
    cluster.without_vote = set(random.sample([2, 3], random.randint(0, 2)))
    cluster.publish()


PASSING = [
    crash_process,
    crash_process,
    cut_power,
    cut_power,
    cut_all_power,
    crash_store,
    pause_store,
    pause_disk,
    fill_disk,
    pause_machine,
    step_clock,
    cut_links,
    cut_links,
    break_link,
    resize,
    split_during_a_change,
    change_settings,
]


def corrupt_store(cluster, random):
    """In a way that only a comparison with the others shows."""
    random.choice(list(cluster.stores.values())).digest ^= 1


def lose_data(cluster, random):
    """A machine loses power, and with it a disk or a part of one. Returns whether a person may be
    needed, because the partition was not whole at that moment."""
    agent, *others = random.sample(list(cluster.agents.values()), len(cluster.agents))
    if len(others) > 1 and random.random() < 0.5:
        leave_one_other_holder(cluster, others[0], others[1:])
    if agent not in cluster.agents.values():
        return False
    excused = not _can_spare(cluster, agent.index)
    for process in on(cluster, agent.machine):
        crash(cluster, process, outage(random))
    volume, blank, roll = agent.volume, cluster.blank_volume(agent.index), random.random()
    if roll < 0.25 and volume.log:
        volume.log.damage(random)
    elif roll < 0.4:
        volume.log = None
    elif roll < 0.5:
        volume.store, volume.spool = blank.store, None
    else:
        cluster.volumes[agent.index] = blank
    return excused


def leave_one_other_holder(cluster, holder, unaware):
    """Some voters miss the latest entries, and one that has them is away for the next election."""
    cut_off(cluster, unaware, 0.25)
    cluster.world.run(0.2)
    for process in (holder, *cluster.proxies):
        crash(cluster, process, 1.5 if process is holder else 0.1)


def forget_a_vote(cluster, random):
    """A voter's log loses entries that only one other has. Its vote must not stand for that one."""
    victim, holder, *unaware = random.sample(list(cluster.agents.values()), len(cluster.agents))
    leave_one_other_holder(cluster, holder, unaware)
    crash(cluster, victim, 0.1)
    if random.random() < 0.7:
        victim.volume.log.damage(random)
    else:
        victim.volume.log = None


def _can_spare(cluster, index):
    """Whether every quorum has three voters, and another store could go on from the logs."""
    logs = {i: volume.log for i, volume in cluster.volumes.items() if volume.log}
    rosters = [log.end.roster for log in logs.values() if log.end.roster]
    rosters += [s.roster for p in cluster.proxies if p.alive and (s := p.replicator.sequencer)]
    quorums = [quorum for roster in rosters for quorum in roster.quorums]
    if not quorums or any(len(quorum.members) < 3 or not quorum.logged for quorum in quorums):
        return False
    bases = [log.first for log in logs.values()]
    bases += [s.tail.base for p in cluster.proxies if (s := p.replicator.sequencer)]
    return index == WITNESS or any(
        other != index
        and cluster.phases[other] is not Phase.RETIRED
        and store.durable.ticket.number >= max(bases)
        for other, store in cluster.stores.items()
    )
