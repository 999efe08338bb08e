"""Rebuilds between real backends, each over a dictionary that stands in for its server."""

import asyncio
import errno
import os
import shutil
import time
from copy import deepcopy
from itertools import count
from types import SimpleNamespace

import pytest

from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.in_memory import Duplicate, backend_on
from tests.sidecar.zookeeper.sources import TreeSource
from tests.support.copies import BLANK, rebuilder, until
from zoolander_sidecar.agent import rebuild, spool
from zoolander_sidecar.net.copy_link import CopyError
from zoolander_sidecar.protocols.errors import BrokenStoreError, StoreError
from zoolander_sidecar.stores.zookeeper.agent import export
from zoolander_sidecar.stores.zookeeper.agent.pages import page_path

pytestmark = pytest.mark.interpreted  # These compare and patch the backends' insides.

SEQUENTIAL = 2


async def filled(name, children, data=b"data"):
    """A duplicate, and the source that writes to it."""
    duplicate = await Duplicate.on()
    source = await TreeSource.on(duplicate.backend, duplicate.durable)
    await source.create([name, *(f"{name}/{n:04}" for n in range(children))], data)
    return duplicate, source


async def installed(directory):
    target = await Duplicate.on()
    target.durable = await rebuilder(directory).install(target.backend)
    return target


async def assert_copies(directory, original, source):
    target = await installed(directory)
    assert target.durable == BLANK.copied_from(source.durable)
    assert target.state() == original.state()


def files(directory):
    return sorted(path.name for path in directory.iterdir())


def test_the_old_data_survives_a_source_that_is_lost_in_mid_copy(tmp_path):
    async def run():
        (old, writer), (_, source) = await filled("/old", 10), await filled("/new", 1000)
        before = old.store.contents()

        async def die(link):
            if source.requests == 3:
                assert files(tmp_path) == ["copy.partial"]
                link.close("killed")

        source.before_part = die
        with pytest.raises(CopyError, match="from duplicate 0 failed: the connection closed"):
            await source.fetch_into(tmp_path)
        assert files(tmp_path) == []
        assert await rebuilder(tmp_path).load(backend_on(old.store)) == writer.durable
        assert old.store.contents() == before

    asyncio.run(run())


def test_a_cancelled_fetch_leaves_no_file_and_a_killed_one_s_is_deleted(tmp_path):
    async def run():
        (old, writer), (_, source) = await filled("/old", 10), await filled("/new", 1000)
        fetch = asyncio.create_task(source.fetch_into(tmp_path))
        await until(lambda: source.requests >= 2)
        left_by_a_kill = (tmp_path / "copy.partial").read_bytes()
        fetch.cancel()
        await asyncio.wait([fetch])
        assert files(tmp_path) == []
        (tmp_path / "copy.partial").write_bytes(left_by_a_kill)
        assert await rebuilder(tmp_path).load(backend_on(old.store)) == writer.durable
        assert files(tmp_path) == []

    asyncio.run(run())


class KilledError(Exception):
    pass


def kill_at(patches, backend, step):
    """Just before or just after one of the backend's transactions or the spool's renames."""
    steps = count()

    def check():
        if next(steps) == step:
            raise KilledError

    async def commit(*arguments, real=backend._storage._commit):
        check()
        await real(*arguments)
        check()

    def mortal(real):
        return lambda self: (check(), real(self))

    patches.setattr(backend._storage, "_commit", commit)
    for name in ("mark_installing", "delete"):
        patches.setattr(spool.Spool, name, mortal(getattr(spool.Spool, name)))


def test_an_install_that_is_killed_at_any_point_is_finished_with_no_source(tmp_path, monkeypatch):
    async def run():
        (old, _), (new, source) = await filled("/old", 600), await filled("/new", 600)
        await source.fetch_into(tmp_path / "fetched")
        for step in count():
            directory = shutil.copytree(tmp_path / "fetched", tmp_path / str(step))
            target = await Duplicate.on(deepcopy(old.store))
            with monkeypatch.context() as patches:
                kill_at(patches, target.backend, step)
                try:
                    await rebuilder(directory).install(target.backend)
                except KilledError:
                    target.backend = backend_on(target.store)
                else:
                    break
            durable = await rebuilder(directory).load(target.backend)
            assert durable == BLANK.copied_from(source.durable)
            assert target.state() == new.state()
            assert files(directory) == []
        assert step >= 18

    asyncio.run(run())


def test_a_spool_that_was_installed_is_deleted_and_not_installed_again(tmp_path):
    async def run():
        _, source = await filled("/new", 10)
        await source.fetch_into(tmp_path)
        content = (tmp_path / "copy.whole").read_bytes()
        target = await installed(tmp_path)
        (tmp_path / "copy.installing").write_bytes(content)
        backend = backend_on(target.store)
        backend.wipe = None
        assert await rebuilder(tmp_path).load(backend) == target.durable
        assert files(tmp_path) == []

    asyncio.run(run())


def test_a_whole_spool_mends_a_broken_store(tmp_path):
    async def run():
        (old, _), (new, source) = await filled("/old", 100), await filled("/new", 10)
        await source.fetch_into(tmp_path)
        old.store.znodes[page_path(0)] = b"garbage", 0
        with pytest.raises(BrokenStoreError):
            await backend_on(old.store).load()
        await rebuilder(tmp_path).load(backend_on(old.store))
        assert old.store.contents() == new.store.contents()

    asyncio.run(run())


def test_a_fetch_that_fails_keeps_the_whole_spool_of_an_earlier_one(tmp_path):
    async def run():
        new, source = await filled("/new", 10)
        await source.fetch_into(tmp_path)

        async def die(link):
            link.close("killed")

        source.before_part = die
        with pytest.raises(CopyError):
            await source.fetch_into(tmp_path)
        await assert_copies(tmp_path, new, source)

    asyncio.run(run())


def without_the_first_part(data):
    return data[:8] + data[17 + int.from_bytes(data[9:13]) :]


@pytest.mark.parametrize("call", ["install", "load"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data.replace(b"/new/0500", b"/new/05x0"),
        lambda data: data[:-1],
        lambda data: b"",
        lambda data: data[:7] + b"\2" + data[8:],
        lambda data: data[:9] + b"\xff" + data[10:],
        without_the_first_part,
    ],
    ids=["a byte", "cut short", "empty", "another format", "a length", "a part is missing"],
)
def test_a_damaged_spool_is_deleted_and_the_store_is_not_touched(tmp_path, damage, call):
    async def run():
        (old, writer), (_, source) = await filled("/old", 10), await filled("/new", 600)
        before = old.store.contents()
        await source.fetch_into(tmp_path)
        path = tmp_path / "copy.whole"
        path.write_bytes(damage(path.read_bytes()))
        if call == "install":
            with pytest.raises(CopyError, match="is damaged"):
                await rebuilder(tmp_path).install(old.backend)
        else:
            assert await rebuilder(tmp_path).load(backend_on(old.store)) == writer.durable
        assert old.store.contents() == before
        assert files(tmp_path) == []

    asyncio.run(run())


def test_a_store_does_not_open_while_its_installed_spool_cannot_be_deleted(tmp_path, monkeypatch):
    """Or the next restart would install it again, over later writes."""

    def refuse(_):
        raise OSError(errno.EROFS, "Read-only file system")

    async def run():
        _, source = await filled("/new", 10)
        await source.fetch_into(tmp_path)
        monkeypatch.setattr(spool.Spool, "delete", refuse)
        with pytest.raises(StoreError, match="Read-only file system"):
            await rebuilder(tmp_path).load((await Duplicate.on()).backend)

    asyncio.run(run())


@pytest.mark.parametrize(
    ("total", "used", "max_bytes"),
    [(10_000_000, 8_000_000, 1_000_000), (4_000_000, 0, 1_800_000)],
    ids=["the reserve", "room to install"],
)
def test_a_copy_stops_short_of_filling_the_volume(tmp_path, monkeypatch, total, used, max_bytes):
    sizes = []

    def disk_usage(_):
        sizes.append((tmp_path / "copy.partial").stat().st_size)
        return SimpleNamespace(total=total, free=total - used - sizes[-1])

    async def run():
        _, source = await filled("/new", 300, bytes(10_000))
        with pytest.raises(CopyError, match=r"the volume is too full.*enlarge it"):
            await source.fetch_into(tmp_path)

    monkeypatch.setattr(shutil, "disk_usage", disk_usage)
    asyncio.run(run())
    assert max_bytes / 2 < max(sizes) <= max_bytes
    assert files(tmp_path) == []


def test_a_disk_that_refuses_a_write_is_named_as_the_cause(tmp_path, monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    async def run():
        _, source = await filled("/new", 10)
        with pytest.raises(CopyError, match="No space left on device"):
            await source.fetch_into(tmp_path)

    monkeypatch.setattr(os, "fsync", refuse)
    asyncio.run(run())
    assert files(tmp_path) == []


def test_the_scan_keeps_to_the_rate(tmp_path, monkeypatch):
    async def seconds():
        _, source = await filled("/new", 300, bytes(10_000))
        began = time.monotonic()
        await source.fetch_into(tmp_path)
        return time.monotonic() - began

    monkeypatch.setattr(rebuild, "SCAN_BYTES_PER_SECOND", 5_000_000)
    assert asyncio.run(seconds()) > 0.5


@pytest.mark.parametrize(
    ("per_part", "size"), [(1000, 1), (20, 100_000)], ids=["many rows", "many bytes"]
)
def test_a_copy_overtakes_a_queue_that_grows_faster_than_a_part(tmp_path, per_part, size):
    async def run():
        new, source = await filled("/queue", 0)
        consumed = count()
        item = (raw.CREATE, "/queue/item-", bytes(size), raw.OPEN, SEQUENTIAL)
        await source.call(*[item] * per_part)

        async def produce_and_consume(link):
            if source.requests > 10:
                link.close("the copy is starved")
            await source.call(*[item] * per_part)
            await source.call(
                *((raw.DELETE, f"/queue/item-{next(consumed):010}", -1) for _ in range(3))
            )

        source.before_part = produce_and_consume
        await source.fetch_into(tmp_path)
        assert source.requests > 2
        await assert_copies(tmp_path, new, source)

    asyncio.run(run())


class Stuck:
    """Keeps a client's requests back until it is released."""

    def __init__(self, client):
        self.requests = []
        self._client = client
        client.send = lambda *request: self.requests.append(request)

    def release(self):
        del self._client.send
        for request in self.requests:
            self._client.send(*request)


def test_writes_go_on_while_a_part_s_read_is_stuck_even_to_its_own_znodes(tmp_path):
    async def run():
        new, source = await filled("/new", 10)
        stuck = Stuck(new.backend._servers.reader)
        fetch = asyncio.create_task(source.fetch_into(tmp_path))
        await until(lambda: stuck.requests)
        async with asyncio.timeout(10):
            await source.call((raw.SET_DATA, "/new/0001", b"later", -1))
            await source.call((raw.DELETE, "/new/0002", -1))
            await source.create(["/new/added"])
        stuck.release()
        await fetch
        await assert_copies(tmp_path, new, source)

    asyncio.run(run())


async def change_during_the_read_ahead(duplicate, source, directory):
    """Returns the fetch, which has yet to read /new/0001 on the session that writes."""
    stuck = Stuck(duplicate.backend._servers.reader)
    fetch = asyncio.create_task(source.fetch_into(directory))
    await until(lambda: stuck.requests)
    await source.call((raw.SET_DATA, "/new/0001", b"at the ticket", -1))
    stuck.release()
    return fetch


def test_the_last_part_does_not_show_a_write_that_begins_while_it_is_read(tmp_path):
    async def run():
        new, source = await filled("/new", 10)
        fetch = await change_during_the_read_ahead(new, source, tmp_path)
        durable, state = source.durable, deepcopy(new.state())
        session = Stuck(new.backend._servers.session)
        await until(lambda: session.requests)
        write = asyncio.create_task(source.call((raw.SET_DATA, "/new/0001", b"too late", -1)))
        await until(lambda: len(session.requests) == 2)
        session.release()
        await asyncio.gather(fetch, write)
        target = await installed(tmp_path)
        assert (target.durable, target.state()) == (BLANK.copied_from(durable), state)

    asyncio.run(run())


def test_a_part_whose_session_is_lost_is_read_again_in_the_next(tmp_path):
    """As when an ensemble elects another leader."""

    async def run():
        new, source = await filled("/new", 10)
        fetch = await change_during_the_read_ahead(new, source, tmp_path)
        new.backend._servers.session = lost = backend_on(new.store)._servers.session
        stuck = Stuck(lost)
        await until(lambda: stuck.requests)
        lost.connection_lost(None)
        await source.call((raw.SET_DATA, "/new/0001", b"under the new leader", -1))
        await fetch
        await assert_copies(tmp_path, new, source)

    asyncio.run(run())


def test_damaged_data_is_not_copied_and_the_receiver_is_told_why(tmp_path):
    async def run():
        new, source = await filled("/new", export.PART_ROWS)
        new.store.znodes[b"/new/0001"] = b"dada", 0
        with pytest.raises(CopyError, match="the data of '/new/0001' is damaged"):
            await source.fetch_into(tmp_path)

    asyncio.run(run())
