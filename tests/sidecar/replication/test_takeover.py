"""A sequencer that pauses while a request waits is replaced long before its lease ends."""

from dataclasses import replace
from random import Random

import pytest

from tests.sidecar.replication.simulator import faults
from tests.sidecar.replication.simulator.cluster import LIMITS, Cluster
from tests.sidecar.replication.simulator.schedule import check, heal
from tests.sidecar.replication.test_scenarios import leader, sequencer
from zoolander_sidecar.contract.layout import WriteAck
from zoolander_sidecar.replication.records import EntryType

TAKEOVER_SECONDS = 0.02


def started(seed, proxies):
    """On a quick network, with a lease that is too long to help."""
    limits = replace(
        LIMITS, lease_seconds=1.0, stall_seconds=3.0, min_takeover_seconds=TAKEOVER_SECONDS
    )
    cluster = Cluster(Random(seed), 3, proxies, WriteAck.FIRST, limits=limits)
    cluster.world.delay = lambda: cluster.world.random.random() * 0.001
    heal(cluster)
    cluster.world.run(1)
    return cluster


def seconds_for_a_write(cluster, proxy):
    began, took = cluster.world.now, []
    proxy.commits.submit(
        EntryType.NOOP, b"", lambda _: took.append(cluster.world.now - began), version=None
    )
    assert cluster.world.run(5, until=lambda: took)
    return took[0]


@pytest.mark.parametrize("proxies", [2, 3])
@pytest.mark.parametrize("seed", range(10))
def test_one_standby_takes_over_at_once_and_no_proxy_loses_track(seed, proxies):
    cluster = started(seed, proxies)
    for proxy in cluster.proxies:
        proxy.lost_track = pytest.fail
    cluster.load = 0
    for _ in range(5):
        paused, epochs = leader(cluster), cluster.history.epochs
        paused.paused = True
        waiter = cluster.world.random.choice([p for p in cluster.proxies if p is not paused])
        assert seconds_for_a_write(cluster, waiter) < 2 * TAKEOVER_SECONDS
        cluster.world.run(0.2)
        paused.resume()
        assert seconds_for_a_write(cluster, paused) < TAKEOVER_SECONDS
        cluster.world.run(1)
        assert cluster.history.epochs == epochs + 1
    check(cluster)


@pytest.mark.parametrize("trouble", ["stores", "link"])
def test_a_sequencer_that_answers_the_voters_is_not_replaced(trouble):
    cluster = started(0, 2)
    epoch, (other,) = sequencer(cluster).epoch, set(cluster.proxies) - {leader(cluster)}
    if trouble == "stores":
        for index in cluster.stores:
            cluster.agents[index].store_paused_until = cluster.world.now + 0.8
    else:
        faults.cut(cluster, {frozenset((other.name, leader(cluster).name))}, 0.8)
    assert seconds_for_a_write(cluster, other) > 0.5
    assert sequencer(cluster).epoch == epoch


def test_proxies_that_keep_stalling_get_a_few_early_elections_and_then_one_a_lease():
    cluster = started(0, 2)
    epochs, began = cluster.history.epochs, cluster.world.now
    while cluster.world.now < began + 5:
        (stalled := leader(cluster)).paused = True
        cluster.world.run(0.2)
        stalled.resume()
        cluster.world.run(0.1)
    assert 5 <= cluster.history.epochs - epochs <= 5 + LIMITS.takeover_burst
