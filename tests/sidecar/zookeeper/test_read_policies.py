"""Each read policy on three real duplicates."""

import asyncio

import pytest

from tests.sidecar.zookeeper.test_metrics import samples
from tests.support.rig import HOST
from tests.support.waiting import wait_until
from zoolander.control.scrape import Scraper
from zoolander.control.telemetry import Telemetry
from zoolander_sidecar.contract import metrics
from zoolander_sidecar.contract.layout import Address, Reads
from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.reads.scheduler import MAX_AT_STORE


@pytest.fixture
def use(rig):
    def publish(reads, cache_bytes=0):
        rig.publish(reads=reads, cache_bytes=cache_bytes)
        rig.wait_in_sync()

    yield publish
    publish(Reads.AUTO, 64 << 20)


def total(sidecars, name):
    return sum(s.value for sidecar in sidecars for s in samples(sidecar) if s.name == name)


@pytest.mark.parametrize("reads", Reads)
def test_a_session_reads_its_own_writes_whichever_duplicate_lags(rig, use, reads):
    use(reads)
    with rig.client(0) as client:
        path = client.create(f"/own-{reads}")
        for index, store in rig.stores.items():
            with store.paused():
                for number in range(10):
                    value = b"%d %d" % (index, number)
                    client.set(path, value)
                    assert client.get(path)[0] == value
            rig.wait_in_sync()


def test_reads_that_wait_for_a_paused_store_are_cancelled_once_answered_elsewhere(rig, use):
    use(Reads.RACE)
    agent, reads = rig.agents[0], 3 * MAX_AT_STORE
    with rig.client(0) as client:
        path = client.create("/cancelled", b"data")
        before = total([agent], metrics.CANCELLED_READS)
        with rig.stores[0].paused():
            assert {client.get(path)[0] for _ in range(reads)} == {b"data"}
            wait_until(
                lambda: total([agent], metrics.CANCELLED_READS) >= before + reads - MAX_AT_STORE
            )


def test_the_loop_sees_that_duplicates_share_the_reads(rig, use):
    targets = [Address(HOST, s.metrics_port) for s in (*rig.proxies, *rig.agents.values())]

    async def copies_and_share(client, path):
        telemetry, before = Telemetry(Scraper()), total(rig.proxies, metrics.READ_COPIES)
        await telemetry.poll(targets, 0, 10)
        for _ in range(20):
            for result in [client.get_async(path) for _ in range(30)]:
                result.get()
        await telemetry.poll(targets, 10, 10)
        traffic = telemetry.observe(10, 10, [0])[0].traffic[Kind.READ]
        return (total(rig.proxies, metrics.READ_COPIES) - before) / 600, traffic.served_share

    with rig.client(0) as client:
        path = client.create("/shared", b"data")
        use(Reads.RACE)
        raced = asyncio.run(copies_and_share(client, path))
        use(Reads.HEDGE)
        shared = asyncio.run(copies_and_share(client, path))
    assert raced[0] > 2 > 1.3 > shared[0]
    assert raced[1] == pytest.approx(1, abs=0.05)
    assert shared[1] < 0.95
