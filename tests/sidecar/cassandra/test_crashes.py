"""kill -9 loses nothing and doubles nothing, even with no other duplicate to make up for it."""

import asyncio
import contextlib
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from cassandra import WriteTimeout
from tests.sidecar.cassandra.raw import RawClient
from tests.sidecar.cassandra.workload import checked_workload
from tests.support.cassandra import session
from tests.support.waiting import wait_until
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.meters import ServiceMeter
from zoolander_sidecar.protocols.cassandra.catalog import ONE_REPLICA
from zoolander_sidecar.protocols.cassandra.client.connection import Client
from zoolander_sidecar.protocols.cassandra.commands import Definition, Part, Write, encode
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.wire import INT, LONG, collection
from zoolander_sidecar.protocols.errors import StoreError
from zoolander_sidecar.replication.jobs import Batch
from zoolander_sidecar.replication.records import Entry, EntryType, Ticket
from zoolander_sidecar.stores.cassandra.agent.backend import CassandraBackend

pytestmark = [pytest.mark.slow, pytest.mark.timeout(600)]


def test_killing_one_agent_of_two_fails_no_request(rig):
    with checked_workload(rig.client_ports[0], "spared") as workload:
        for duplicate in (0, 1):
            rig.agents[0, duplicate].kill()
            workload.goes_on()
            rig.agents[0, duplicate].start()
            rig.wait_in_sync()


def test_killing_the_only_agent_or_store_of_a_partition(rig):
    agent, store = rig.agents[1, 0], rig.stores[1, 0]
    with checked_workload(rig.client_ports[0], "killed", may_fail=True) as workload:
        for victim in (agent, agent, store):
            victim.kill()
            victim.start()
            workload.goes_on()


def test_a_write_of_unknown_outcome_times_out_and_is_not_sent_again(rig, client):
    """Python's driver sends even a counter's write to the next proxy if its connection closes."""
    client.run("CREATE TABLE doubted (k int, c int, n counter, PRIMARY KEY (k, c))")
    [key], agent = rig.keys_in(1), rig.agents[1, 0]
    rows, acknowledged, failures, stop = itertools.count(), [], [], threading.Event()

    def count_each_row_once(cql, increment):
        while not stop.is_set():
            try:
                cql.execute(increment, [INT.unpack(key)[0], row := next(rows)])
                acknowledged.append(row)
            except Exception as error:
                failures.append(error)
                stop.wait(0.1)

    def goes_on():
        goal = len(acknowledged) + 100
        wait_until(lambda: len(acknowledged) > goal, 120)

    with session(rig.client_ports[0]) as cql, ThreadPoolExecutor(16) as pool:
        increment = cql.prepare("UPDATE shop.doubted SET n = n + 1 WHERE k = ? AND c = ?")
        try:
            for _ in range(16):
                pool.submit(count_each_row_once, cql, increment)
            goes_on()
            for _ in range(20):  # Until it dies between a round's record and its report.
                agent.kill()
                agent.start()
                goes_on()
                if failures:
                    break
        finally:
            stop.set()
    # This connection has stayed open, and the write is ordered after all that timed out.
    client.run("UPDATE doubted SET n = n + 1 WHERE k = ? AND c = -1", key)
    counts = dict(map(tuple, client.run("SELECT c, n FROM doubted")))
    assert set(counts.values()) == {LONG.pack(1)}
    assert counts.keys() >= set(map(INT.pack, acknowledged))
    assert {type(error) for error in failures} == {WriteTimeout}


def test_plain_writes_leave_no_record_and_are_applied_again_from_the_log(rig, client):
    client.run("CREATE TABLE unrecorded (k int, c int, PRIMARY KEY (k, c))")
    [key], head = rig.keys_in(1), "SELECT WRITETIME(data) FROM zoolander_internal.journal"
    with rig.direct(1, 0) as store:
        heads = set()
        for c in range(40):
            client.run("INSERT INTO unrecorded (k, c) VALUES (?, ?)", key, INT.pack(c))
            heads.add(store.run(head + " WHERE slot = 0")[0][0])
    assert len(heads) < 10
    rig.agents[1, 0].kill()
    rig.agents[1, 0].start()
    assert (
        client.run("INSERT INTO unrecorded (k, c) VALUES (?, 39) IF NOT EXISTS", key)[0][0] == b"\0"
    )
    assert client.run("SELECT count(*) FROM unrecorded") == [[LONG.pack(40)]]


class Mortal:
    """A backend whose agent dies at a chosen request, just after the store has carried it out."""

    def __init__(self, port, monkeypatch):
        self.address, self.requests_left, self.died = Address("127.0.0.1", port), None, False
        self.backend = None
        call = Client.call

        async def fatal_call(client, opcode, body):
            if self.requests_left is not None:
                self.requests_left -= 1
            reply = await call(client, opcode, body)
            if self.requests_left is not None and self.requests_left <= 0:
                self.backend.close()
                raise StoreError("killed")
            return reply

        monkeypatch.setattr(Client, "call", fatal_call)

    async def open(self):
        self.backend = CassandraBackend([self.address], ServiceMeter())
        await self.backend.connect()
        self.durable = await self.backend.load()

    async def apply(self, *commands, dying_at=None):
        """As a sequencer would: whatever the durable state lacks is sent again. Whether it died."""
        first, died = self.durable.ticket.number + 1, False
        entries = [
            Entry(
                Ticket(1, number),
                1_800_000_000_000_000 + number,
                EntryType.WRITE,
                0,
                0,
                encode(each),
            )
            for number, each in enumerate(commands, first)
        ]
        self.requests_left = dying_at
        while left := entries[self.durable.ticket.number + 1 - first :]:
            try:
                outcomes = await self.backend.apply(Batch(left, self.durable))
                self.durable = self.durable.after(left[: len(outcomes)])
            except StoreError:
                self.requests_left, died = None, True
                await self.open()
        self.requests_left = None
        return died


@pytest.mark.interpreted  # It patches Client.
def test_a_round_is_applied_once_wherever_its_agent_dies(plain, monkeypatch):
    with RawClient(plain.port) as store:
        for (name,) in store.run("SELECT keyspace_name FROM system_schema.keyspaces"):
            if not name.startswith(b"system"):
                store.run(f"DROP KEYSPACE {name.decode()}")

    def writes(key):
        statements = (
            "UPDATE once.totals SET n = n + 2 WHERE k = ?",
            "INSERT INTO once.trails (k, l, spare) VALUES (?, [1, 2], [0]) IF NOT EXISTS",
            "UPDATE once.trails SET l = l + [3] WHERE k = ?",
            "DELETE l[0] FROM once.trails WHERE k = ?",
            "UPDATE once.totals SET n = n + 3 WHERE k = ?",
            "UPDATE once.trails SET spare[0] = 5, l = l + [4] WHERE k = ?",
            "DELETE spare FROM once.trails WHERE k = ?",
        )
        parts = (Part(Cql(text, (key,)), (key,)) for text in statements)
        return [Write(3, "", (part,), None, None, None) for part in parts]

    async def die_everywhere(mortal):
        await mortal.open()
        for text, dying_at in (
            (
                f"CREATE KEYSPACE once WITH {ONE_REPLICA}",
                2,
            ),
            ("CREATE TABLE once.totals (k int PRIMARY KEY, n counter)", 3),
            ("CREATE TABLE once.trails (k int PRIMARY KEY, l list<int>, spare list<int>)", 5),
        ):
            assert await mortal.apply(Definition("", None, text), dying_at=dying_at)
        dying_at = 1
        while await mortal.apply(*writes(INT.pack(dying_at)), dying_at=dying_at):
            dying_at += 1
        return dying_at

    mortal = Mortal(plain.port, monkeypatch)

    async def run():
        with contextlib.ExitStack() as stack:
            stack.callback(lambda: mortal.backend.close())
            return await die_everywhere(mortal)

    rounds = asyncio.run(run())
    assert rounds > 12
    with RawClient(plain.port) as store:
        assert store.run("SELECT n FROM once.totals") == [[LONG.pack(5)]] * rounds
        assert (
            store.run("SELECT l FROM once.trails")
            == [[collection(map(INT.pack, (2, 3, 4)))]] * rounds
        )
