"""Rebuilds on a plain Cassandra. It is the source first, and then the spool is installed on it."""

import asyncio
import time
from contextlib import asynccontextmanager, closing
from itertools import count

import pytest

from tests.sidecar.cassandra.raw import RawClient
from tests.support.copies import BLANK, Source, rebuilder, until
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.meters import ServiceMeter
from zoolander_sidecar.net.copy_link import CopyError
from zoolander_sidecar.protocols.cassandra.catalog import INTERNAL, ONE_REPLICA
from zoolander_sidecar.protocols.cassandra.client.images import Images
from zoolander_sidecar.protocols.cassandra.commands import Definition, Part, Write, encode
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.wire import INT
from zoolander_sidecar.protocols.errors import BrokenStoreError
from zoolander_sidecar.stores.cassandra.agent.backend import CassandraBackend

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]

TABLE = "CREATE TABLE copied.t (k int, c int, v int, w int, PRIMARY KEY (k, c))"


def write(key, text):
    part = Part(Cql(text, (INT.pack(key),)), (INT.pack(key),))
    return encode(Write(2, "", (part,), None, None, None))


def insert(key, row, value=0):
    return write(key, f"INSERT INTO copied.t (k, c, v) VALUES (?, {row}, {value})")


def update(key, assignment, where="c = 0"):
    return write(key, f"UPDATE copied.t SET {assignment} WHERE k = ? AND {where}")


class Bench:
    def __init__(self, server, directory):
        self.server, self.directory = server, directory

    @asynccontextmanager
    async def backend(self):
        address = Address("127.0.0.1", self.server.port)
        with closing(CassandraBackend([address], ServiceMeter())) as backend:
            await backend.connect()
            yield backend

    @asynccontextmanager
    async def source(self):
        async with self.backend() as backend:
            source = Source(backend, await backend.load())
            await source.found()
            for text in (f"CREATE KEYSPACE copied WITH {ONE_REPLICA}", TABLE):
                await source.write(encode(Definition("", None, text)))
            yield source

    def run(self, text):
        with RawClient(self.server.port) as client:
            return client.run(text)

    def rows(self):
        return self.run("SELECT k, c, v, w, WRITETIME(v), WRITETIME(w) FROM copied.t")

    async def assert_installs(self, durable, rows):
        async with self.backend() as backend:
            assert await rebuilder(self.directory).load(backend) == BLANK.copied_from(durable)
        assert rows
        assert self.rows() == rows
        assert not any(self.directory.iterdir())


@pytest.fixture
def bench(plain, tmp_path):
    """The store is as a new one."""
    bench = Bench(plain, tmp_path)
    for (name,) in bench.run("SELECT keyspace_name FROM system_schema.keyspaces"):
        if not name.startswith(b"system"):
            bench.run(f"DROP KEYSPACE {name.decode()}")
    return bench


class Reads:
    """Holds back chosen reads of an export, before or after the store answers them."""

    def __init__(self, monkeypatch):
        self.stuck, self.go_on = [], asyncio.Event()
        self.before = self.after = lambda selection: False
        take = Images.take

        async def held_take(images, selection, *arguments, **options):
            if self.before(selection):
                await self._stick(selection)
            found = await take(images, selection, *arguments, **options)
            if self.after(selection):
                await self._stick(selection)
            return found

        monkeypatch.setattr(Images, "take", held_take)

    async def _stick(self, selection):
        self.stuck.append(selection)
        await self.go_on.wait()


def scanned(source):
    return any(not export._tables for export in source.backend._exports)


def test_the_old_data_survives_a_lost_source_and_an_install_survives_kills(bench):
    class KilledError(Exception):
        pass

    def dying(call, calls, at):
        async def mortal(argument):
            await call(argument)
            if next(calls) == at or call.__name__ == at:
                raise KilledError

        return mortal

    async def run():
        async def die(link):
            if source.requests == 5:
                link.close("killed")

        async with bench.source() as source:
            await source.write(*(insert(key, 0) for key in range(5)))
            rows, source.before_part = bench.rows(), die
            with pytest.raises(CopyError):
                await source.fetch_into(bench.directory)
        async with bench.backend() as backend:
            assert await rebuilder(bench.directory).load(backend) == source.durable
            assert bench.rows() == rows
            source.backend, source.before_part = backend, None
            await source.fetch_into(bench.directory)
        # After the wipe, after the keyspace, among the rows, and before the spool is deleted.
        for at in ("wipe", 2, 6, "seal"):
            async with bench.backend() as backend:
                calls = count()
                for name in ("wipe", "ingest", "seal"):
                    setattr(backend, name, dying(getattr(backend, name), calls, at))
                with pytest.raises(KilledError):
                    await rebuilder(bench.directory).load(backend)
        await bench.assert_installs(source.durable, rows)

    asyncio.run(run())


def test_a_whole_spool_mends_a_store_whose_journal_is_damaged(bench):
    async def run():
        async with bench.source() as source:
            await source.write(insert(1, 0))
            await source.fetch_into(bench.directory)
        rows = bench.rows()
        bench.run(f"UPDATE {INTERNAL}.journal SET data = 0xc1 WHERE slot = 0 AND part = 0")
        async with bench.backend() as backend:
            with pytest.raises(BrokenStoreError):
                await backend.load()
        await bench.assert_installs(source.durable, rows)
        async with bench.backend() as backend:
            assert await backend.load() == BLANK.copied_from(source.durable)

    asyncio.run(run())


def test_writes_to_the_same_rows_go_on_while_the_scan_s_read_is_stuck(bench, monkeypatch):
    async def run():
        async with bench.source() as source:
            await source.write(insert(1, 0), insert(1, 1))
            reads = Reads(monkeypatch)
            reads.after = lambda _: True
            fetch = asyncio.create_task(source.fetch_into(bench.directory))
            await until(lambda: reads.stuck)
            async with asyncio.timeout(20):
                await source.write(update(1, "w = 1"), insert(2, 0))
                await source.write(write(1, "DELETE FROM copied.t WHERE k = ? AND c = 1"))
            reads.go_on.set()
            await fetch
        await bench.assert_installs(source.durable, bench.rows())

    asyncio.run(run())


def test_the_last_part_makes_only_writes_to_its_own_keys_wait(bench, monkeypatch):
    async def run():
        async with bench.source() as source:
            await source.write(insert(1, 0))
            reads, at_the_ticket = Reads(monkeypatch), []

            async def change_after_the_scan(_):
                if scanned(source):
                    await source.write(update(1, "v = 1"))
                    at_the_ticket.extend((source.durable, bench.rows()))
                    reads.before = lambda _: True

            source.before_part = change_after_the_scan
            fetch = asyncio.create_task(source.fetch_into(bench.directory))
            await until(lambda: reads.stuck)
            await asyncio.wait_for(source.write(insert(2, 0)), 20)
            held = asyncio.create_task(source.write(update(1, "v = 2")))
            await asyncio.wait([held], timeout=0.5)
            assert not held.done()
            reads.go_on.set()
            await asyncio.gather(fetch, held)
        await bench.assert_installs(*at_the_ticket)

    asyncio.run(run())


@pytest.mark.parametrize(
    "writes",
    [
        (update(1, "v = 1"), insert(1, 0, 2)),
        (update(1, "v = 1", "c IN (0)"), update(1, "v = 2", "c IN (0, 1)")),
    ],
    ids=["single rows", "several rows"],
)
def test_an_older_image_of_a_row_never_follows_a_newer_one(bench, monkeypatch, writes):
    """The receiver would delete the new cell at its own timestamp, and never get it back."""

    async def run():
        async with bench.source() as source:
            reads = Reads(monkeypatch)

            async def change_in_two_ways(_):
                if source.requests == 4:
                    await source.write(*writes)
                    first = next(iter(next(iter(source.backend._exports))._changed))
                    reads.before = lambda selection: selection == first
                    reads.after = lambda selection: selection != first

            source.before_part = change_in_two_ways
            fetch = asyncio.create_task(source.fetch_into(bench.directory))
            await until(lambda: reads.stuck)
            # If the second is read beside the first, it has been answered by now.
            deadline = time.monotonic() + 0.5
            await until(lambda: len(reads.stuck) == 2 or time.monotonic() > deadline)
            await source.write(update(1, "w = 3"))
            reads.go_on.set()
            await fetch
        await bench.assert_installs(source.durable, bench.rows())

    asyncio.run(run())


def test_a_definition_waits_for_the_part_that_is_being_read(bench, monkeypatch):
    async def run():
        async with bench.source() as source:
            await source.write(insert(1, 0))
            reads = Reads(monkeypatch)
            reads.before = lambda _: True
            fetch = asyncio.create_task(source.fetch_into(bench.directory))
            await until(lambda: reads.stuck)
            text = "ALTER TABLE copied.t DROP w USING TIMESTAMP 1"
            altering = asyncio.create_task(source.write(encode(Definition("", None, text))))
            await asyncio.wait([altering], timeout=2)
            reads.go_on.set()
            await asyncio.gather(fetch, altering)
        rows = bench.run("SELECT * FROM copied.t")
        async with bench.backend() as backend:
            await rebuilder(bench.directory).load(backend)
        assert bench.run("SELECT * FROM copied.t") == rows

    asyncio.run(run())


def test_a_copy_overtakes_a_growing_partition_and_new_keys(bench):
    """Between any two parts, each grows by more than a step of the scan."""

    async def run():
        async with bench.source() as source:
            numbers = count(1)

            async def produce_and_consume(link):
                if source.requests > 16:
                    link.close("the copy is starved")
                if source.requests > 3:
                    await grow()

            async def grow():
                new = [next(numbers) for _ in range(80)]
                listed = ", ".join(map(str, new))
                oldest = f"DELETE FROM copied.t WHERE k = ? AND c = {source.requests}"
                await source.write(
                    update(0, "v = 1", f"c IN ({listed})"),
                    *(insert(key, 0) for key in new),
                    write(0, oldest),
                )

            for _ in range(3):
                await grow()
            source.before_part = produce_and_consume
            await source.fetch_into(bench.directory)
        await bench.assert_installs(source.durable, bench.rows())

    asyncio.run(run())
