"""A rebuild of a parent with a million children, on real servers."""

import asyncio
import time
from contextlib import asynccontextmanager, closing, contextmanager

import pytest

from tests.sidecar.zookeeper.sources import TreeSource
from tests.support import zookeeper
from tests.support.copies import BLANK, rebuilder
from zoolander.local.installation import HEAP_VARIABLE
from zoolander.local.zookeeper import ZooKeeper
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.meters import ServiceMeter
from zoolander_sidecar.stores.zookeeper.agent.backend import ZooKeeperBackend

CHILDREN = 1_000_000
PREFIX = "/queue/_c_0f8fad5b-d9cb-469f-a165-70867728950e-a-long-item-name-"
"""As Curator's are. The list of these names takes over 64 MiB."""


@asynccontextmanager
async def connected(server):
    with closing(ZooKeeperBackend([Address("127.0.0.1", server.port)], ServiceMeter())) as backend:
        await backend.connect()
        pings = asyncio.create_task(backend.watch())
        try:
            yield backend
        finally:
            pings.cancel()


@contextmanager
def timed(step):
    began = time.monotonic()
    yield
    print(f"{step}: {time.monotonic() - began:.0f} s", flush=True)


def summary(backend):
    tree = backend._reading.tree
    return len(tree.children[b"/queue"]), {n: shard.digest for n, shard in tree.shards.items()}


async def fill_and_fetch(server, directory):
    async with connected(server) as backend:
        source = await TreeSource.on(backend, await backend.load())
        with timed("fill"):
            await source.create(["/queue"])
            for start in range(0, CHILDREN, 1000):
                await source.create(f"{PREFIX}{n:010}" for n in range(start, start + 1000))
        with timed("fetch"):
            await source.fetch_into(directory)
        return BLANK.copied_from(source.durable), summary(backend)


@pytest.mark.long
@pytest.mark.timeout(3600)
def test_a_parent_with_a_million_children_is_copied_wiped_installed_and_loaded(
    tmp_path, monkeypatch
):
    monkeypatch.setenv(HEAP_VARIABLE, "4g")
    monkeypatch.setattr(zookeeper, "_installation", ZooKeeper.find)

    async def install(server):
        async with connected(server) as backend:
            await rebuilder(tmp_path / "spool").load(backend)

    async def load(server):
        async with connected(server) as backend:
            return await backend.load(), summary(backend)

    with zookeeper.ZooKeeperServer(tmp_path / "store") as server:
        expected = asyncio.run(fill_and_fetch(server, tmp_path / "spool"))
        with timed("load, wipe and install"):
            asyncio.run(install(server))
        server.kill()
        server.start()
        with timed("load after a restart"):
            assert asyncio.run(load(server)) == expected
    assert expected[1][0] == CHILDREN
