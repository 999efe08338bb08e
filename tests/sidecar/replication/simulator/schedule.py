"""One seeded run: faults, then calm, in which the partition must heal with nothing lost."""

from random import Random

from tests.sidecar.replication.simulator.agent import Agent
from tests.sidecar.replication.simulator.cluster import Cluster
from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.layout import Reads, WriteAck

HEALING_SECONDS = 40


def run(seed):
    random = Random(seed)
    cluster = Cluster(
        random, random.randint(1, 4), random.randint(1, 3), random.choice(list(WriteAck))
    )
    world = cluster.world
    if random.random() < 0.8:
        heal(cluster)
    if random.random() < 0.25 and cluster.wanted > 1:
        # A volume is lost for good, so this must be the only failure until it is made up for.
        heal(cluster)
        lose_volume(cluster)
        heal(cluster)
    for _ in range(random.randint(1, 10)):
        random.choice(FAULTS)(cluster, random)
        world.run(random.choice([0.0, 0.1, 0.1, 0.2, 0.5, 1.0]))
    world.run(2.0)
    heal(cluster)
    check(cluster)
    return cluster


def heal(cluster):
    def healed():
        standings = cluster.standings()
        return (
            len(cluster.phases) == cluster.wanted
            and list(standings.values()) == [Standing.IN_SYNC] * cluster.wanted
            and all(proxy.alive and proxy.commits.serving for proxy in cluster.proxies)
            and all(agent.alive and agent.follower.in_sync for agent in cluster.agents.values())
            and len({disk.durable.roster for disk in cluster.disks.values()}) == 1
            and all(s.settled for p in cluster.proxies if (s := p.replicator.sequencer))
            and not cluster.disks[0].durable.roster.outgoing_quorum
            and len(cluster.disks[0].durable.roster.quorum.members) == cluster.wanted
        )

    cluster.world.run(HEALING_SECONDS, until=healed)
    assert healed(), f"it did not heal: {[p.replicator.status() for p in cluster.proxies]}"


def check(cluster):
    def quiet():
        return not any(proxy.unanswered for proxy in cluster.proxies) and (
            len({disk.durable.ticket for disk in cluster.disks.values()}) == 1
        )

    cluster.load = 0
    cluster.world.run(0.2)
    cluster.world.run(HEALING_SECONDS, until=quiet)
    assert quiet(), "a request was never answered"
    first, *others = cluster.disks.values()
    assert all(disk.entries == first.entries for disk in others), "duplicates differ"
    cluster.history.check_against(first.entries)


def lose_volume(cluster):
    index = cluster.world.random.choice(list(cluster.agents))
    cluster.agents[index].crash()
    cluster.disks[index] = cluster.blank_disk()
    cluster.agents[index] = Agent(cluster, index)


def outage(random):
    return random.choice([0.05, 0.3, 1.0, 2.0]) * random.random()


def crash_agent(cluster, random, agent=None):
    agent = agent or random.choice(list(cluster.agents.values()))
    agent.crash()

    def restart():
        if cluster.agents.get(agent.index) is agent:
            cluster.agents[agent.index] = Agent(cluster, agent.index)

    cluster.world.after(outage(random), restart)


def crash_proxy(cluster, random, proxy=None):
    leaders = [proxy for proxy in cluster.proxies if proxy.replicator.sequencer]
    proxy = proxy or random.choice(cluster.proxies + leaders)
    index = cluster.proxies.index(proxy)
    proxy.crash()
    cluster.world.after(
        outage(random), lambda: cluster.proxies[index] is proxy and cluster.restart_proxy(index)
    )


def crash_everything(cluster, random):
    for agent in list(cluster.agents.values()):
        crash_agent(cluster, random, agent)
    for proxy in cluster.proxies:
        crash_proxy(cluster, random, proxy)


def crash_store(cluster, random):
    agent = random.choice(list(cluster.agents.values()))
    agent.do(lambda: agent.crash_store(outage(random)))


def pause_store(cluster, random):
    agent = random.choice(list(cluster.agents.values()))
    agent.store_paused_until = cluster.world.now + outage(random)


def pause_process(cluster, random):
    process = random.choice([*cluster.agents.values(), *cluster.proxies])
    process.paused = True
    cluster.world.after(outage(random), process.resume)


def cut_links(cluster, random):
    """Divides the processes in two, or cuts a few pairs at random."""
    names = [process.name for process in (*cluster.agents.values(), *cluster.proxies)]
    if random.random() < 0.5:
        side = {name for name in names if random.random() < 0.5}
        cuts = {frozenset((a, b)) for a in side for b in names if b not in side}
    else:
        cuts = {frozenset(random.sample(names, 2)) for _ in range(3)}
    cluster.world.cuts |= cuts
    cluster.world.after(outage(random) + 0.5, lambda: cluster.world.cuts.difference_update(cuts))


def break_link(cluster, random):
    if ends := [end for proxy in cluster.proxies for end in proxy.ends]:
        random.choice(ends).sever()


def resize(cluster, random):
    cluster.wanted = random.randint(1, 4)


def change_write_ack(cluster, random):
    cluster.write_ack = random.choice(list(WriteAck))
    cluster.publish()


def change_reads(cluster, random):
    cluster.reads = random.choice(list(Reads))
    cluster.publish()


FAULTS = [
    crash_agent,
    crash_proxy,
    crash_proxy,
    crash_everything,
    crash_store,
    pause_store,
    pause_process,
    cut_links,
    cut_links,
    break_link,
    resize,
    resize,
    change_write_ack,
    change_reads,
]
