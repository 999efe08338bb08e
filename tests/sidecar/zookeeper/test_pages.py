"""The records in the store: how much room they take, how they migrate, and how damage shows."""

import asyncio
import json
from copy import deepcopy
from random import Random

import pytest

from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.in_memory import Duplicate
from tests.sidecar.zookeeper.sources import TreeSource
from zoolander_sidecar.protocols.errors import BrokenStoreError
from zoolander_sidecar.stores.zookeeper.agent import pages, scrub
from zoolander_sidecar.stores.zookeeper.agent.pages import HEADER, page_path

pytestmark = pytest.mark.interpreted  # These compare and patch the backends' insides.


async def filled(count, *, has_log=True):
    duplicate = await Duplicate.on(has_log=has_log)
    source = await TreeSource.on(duplicate.backend, duplicate.durable, has_log=has_log)
    await source.create(f"/{number}" for number in range(count))
    return duplicate, source


def own_znodes(duplicate):
    found = duplicate.store.znodes.items()
    return {p: data for p, (data, _) in found if p.startswith(HEADER) and p.count(b"/") == 4}


def header(duplicate):
    return json.loads(duplicate.store.znodes[HEADER][0])


async def assert_reopens(duplicate):
    """As after a kill at this point."""
    assert (await Duplicate.on(deepcopy(duplicate.store))).state() == duplicate.state()


async def churn(duplicate, source, random, names):
    """One batch that creates, sets or deletes some of the znodes."""
    calls = []
    for number in random.sample(range(names), random.choice([1, 1, 5, 40])):
        if (path := f"/{number}").encode() not in duplicate.tree.nodes:
            calls.append((raw.CREATE, path, b"new", raw.OPEN, 0))
        elif random.random() < 0.5:
            calls.append((raw.SET_DATA, path, b"%d" % random.randrange(1000), -1))
        else:
            calls.append((raw.DELETE, path, -1))
    await source.call(*calls)


@pytest.mark.parametrize("seed", range(3))
def test_a_store_reopens_whole_after_any_transaction_and_its_pages_stay_bounded(seed, monkeypatch):
    async def run():
        random, (duplicate, source) = Random(seed), await filled(100)
        for _ in range(150):
            await churn(duplicate, source, random, 100)
            await assert_reopens(duplicate)
            assert duplicate.backend._storage._pages._page_rows < 3 * 100
        assert header(duplicate)["records"]["first_page"] > 20
        assert len(own_znodes(duplicate)) == header(duplicate)["records"]["pages"]

    monkeypatch.setattr(pages, "SPARE_ROWS", 10)
    asyncio.run(run())


def test_records_take_few_znodes_and_few_bytes_and_one_write_adds_none():
    async def run():
        duplicate, source = await filled(5000)
        own = own_znodes(duplicate)
        assert len(own) < 5000 / 200
        assert sum(map(len, own.values())) < 5000 * 30
        await source.call((raw.SET_DATA, "/1", b"changed", -1))
        assert own_znodes(duplicate) == own

    asyncio.run(run())


def test_a_large_record_does_not_ride_in_every_later_header():
    async def run():
        duplicate, source = await filled(1)
        await source.create(["/" + "x" * 4000, "/" + "y" * 4000])
        assert len(duplicate.store.znodes[HEADER][0]) < 2 * pages.RECENT_BYTES
        await assert_reopens(duplicate)

    asyncio.run(run())


@pytest.mark.parametrize("seed", range(3))
def test_format_1_migrates_under_writes_and_may_be_killed_at_any_point(seed, monkeypatch):
    async def run():
        random, (duplicate, source) = Random(seed), await filled(200, has_log=False)
        for _ in range(10):
            await churn(duplicate, source, random, 200)
        assert header(duplicate).keys() == {"format", "whole", "ledger", "writer"}
        assert header(duplicate)["format"] == 1
        assert not any(b"page" in path for path in own_znodes(duplicate))
        source.durable = source.durable.with_log()
        for step in range(60):
            await churn(duplicate, source, random, 200)
            await assert_reopens(duplicate)
            if step % 7 == 0:
                duplicate = await Duplicate.on(duplicate.store)
                source.backend = duplicate.backend
        assert header(duplicate)["format"] == 3
        assert all(b"page" in path for path in own_znodes(duplicate))

    monkeypatch.setattr(pages, "LOOSE_PER_COMMIT", 8)
    monkeypatch.setattr(pages, "SPARE_ROWS", 10)
    asyncio.run(run())


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:-1], lambda data: data[:40] + bytes([data[40] ^ 1]) + data[41:], None],
    ids=["cut short", "a bit", "deleted"],
)
def test_a_damaged_page_is_found_by_the_scrub_and_when_the_store_is_opened(damage, monkeypatch):
    async def run():
        duplicate, _ = await filled(600)
        backend, znodes = duplicate.backend, duplicate.store.znodes
        data, version = znodes.pop(page_path(1))
        if damage:
            znodes[page_path(1)] = damage(data), version
        else:
            duplicate.store.children[HEADER + b"/01"].clear()
        task = asyncio.create_task(scrub.scrub(backend._reading, backend._storage, backend._writer))
        async with asyncio.timeout(30):
            while not backend.damage:
                await asyncio.sleep(0.01)
        task.cancel()
        assert "/zookeeper/zoolander/01/page-1 " in backend.damage
        with pytest.raises(BrokenStoreError, match="page-1 is missing or damaged"):
            await Duplicate.on(deepcopy(duplicate.store))
        await backend.wipe(duplicate.durable)
        assert backend.damage is None

    monkeypatch.setattr(scrub, "REST_SECONDS", 0)
    asyncio.run(run())


def test_the_scrub_takes_no_page_that_comes_or_goes_meanwhile_for_damage(monkeypatch):
    async def run():
        random, (duplicate, source) = Random(0), await filled(100)
        backend, duplicate.store.write_turns = duplicate.backend, 3

        async def check_for_ever():
            while True:
                numbers = backend._storage.stored_pages
                await asyncio.gather(*map(backend._storage.check_page, range(numbers.stop + 2)))

        task = asyncio.create_task(check_for_ever())
        for _ in range(60):
            await churn(duplicate, source, random, 100)
        task.cancel()
        assert backend._storage.stored_pages.start > 5
        assert backend.damage is None

    monkeypatch.setattr(pages, "SPARE_ROWS", 10)
    asyncio.run(run())
