"""A prepared statement's plan makes the very command that the general way would."""

import asyncio
from random import Random

import pytest
from msgspec.structs import replace

from tests.sidecar.cassandra.test_connection import silent_router
from zoolander_sidecar.contract.layout import Address, Sharding
from zoolander_sidecar.net.ticker import system_clock
from zoolander_sidecar.protocols.cassandra import requests, results, wire
from zoolander_sidecar.protocols.cassandra.catalog import Catalog, CellLayout, Column, Table
from zoolander_sidecar.protocols.cassandra.commands import Reply, decode_reply, encode
from zoolander_sidecar.protocols.cassandra.cql.statements import Name
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError
from zoolander_sidecar.protocols.cassandra.framing import Envelope, Framing
from zoolander_sidecar.protocols.cassandra.requests import BatchKind, Options
from zoolander_sidecar.protocols.cassandra.wire import INT, UNSET, Opcode, Reader
from zoolander_sidecar.replication.records import Outcome
from zoolander_sidecar.stores.cassandra.proxy.fast_path import fast_path
from zoolander_sidecar.stores.cassandra.proxy.frontend import CassandraFrontend
from zoolander_sidecar.stores.cassandra.proxy.limits import ClientLimits
from zoolander_sidecar.stores.cassandra.proxy.prepared import Prepared
from zoolander_sidecar.stores.cassandra.proxy.session import Session

OTHERS = (Column("v", "int"), Column("l", "list<int>", CellLayout.LIST))
ONE = Table(Name("s", "one"), 1, (Column("k", "text"),), (Column("c", "int"),), OTHERS, 0, 600)
TWO = replace(ONE, name=Name("s", "two"), key=(Column("k", "text"), Column("j", "int")))
SETS = replace(ONE, name=Name("s", "sets"), key=(Column("k", "frozen<set<int>>"),))
CATALOG = Catalog(3, listed=(ONE, TWO, SETS))
DONE = encode(Reply(Opcode.RESULT, results.VOID))

PLANNED = [
    "SELECT v FROM one WHERE k = ?",
    "SELECT * FROM s.two WHERE c IN ? AND j = :j AND k = ? LIMIT ?",
    "INSERT INTO two (v, j, c, k) VALUES (?, ?, ?, ?) USING TTL ?",
    "UPDATE s.one USING TIMESTAMP ? SET l = l + ? WHERE c = 1 AND k = (text) ?",
    "DELETE FROM one WHERE k = ? AND c > ?",
]
UNPLANNED = [
    "SELECT v FROM one WHERE k IN ?",
    "SELECT v FROM one WHERE k = 'written'",
    "SELECT v FROM one WHERE token(k) = ?",
    "SELECT v FROM one WHERE k = ? AND k = ?",
    "SELECT v FROM two WHERE k = ? ALLOW FILTERING",
    "SELECT v FROM sets WHERE k = ?",
    "SELECT v FROM gone WHERE k = ?",
    "SELECT * FROM system.local WHERE key = ?",
    "SELECT v FROM two WHERE k = ? AND j = ? + 1",
    "INSERT INTO one JSON ?",
    "INSERT INTO one (k, c) VALUES (?, ?) IF NOT EXISTS",
    "INSERT INTO one (k, c, v) VALUES (?, ?, now())",
    "UPDATE one SET v = 'now' WHERE k = ? AND c = 1",
    "UPDATE one SET v = 1 WHERE k = ? AND c IN ?",
    "BEGIN BATCH DELETE FROM one WHERE k = ? APPLY BATCH",
]


def prepared(text, schema=CATALOG.version):
    return Prepared(text, "s", (), text.encode(), schema)


class Proxy:
    """Its partition is led by nobody, so that the test decides what becomes of each command."""

    def __init__(self, sharding=None, **limits):
        self.clock = system_clock()
        self.router = silent_router(self.clock)
        self.route = self.router.routes[0]
        self.route.commits.readable = self.route.commits.writable = (1 << 300) - 1
        self.router.sharding = sharding
        self.frontend = CassandraFrontend(self.router, self.clock, ClientLimits(**limits))
        self.shared = self.frontend.shared
        self.shared.cluster._catalog = CATALOG

    def prepare(self, text):
        self.shared.prepared.add(prepared(text))
        return wire.short_bytes(text.encode()) + wire.short_bytes(b"")

    def take_commands(self):
        """The keys, the payload and what takes the result, of each."""
        reads, writes = self.route._reads, self.route.commits._pending
        taken = [(read.keys, read.payload, done) for read, done in reads.items()]
        taken += [
            ((), submit.payload, lambda result, done=done: done(result and Outcome(result)))
            for submit, done in writes.values()
        ]
        reads.clear()
        writes.clear()
        return taken

    async def compare(self, opcode, body):
        """Whether the shortcut was taken."""
        if (found := fast_path(self.shared, "role", 5, opcode, body)) is None:
            return False
        counted, session = [], Session(self.shared, Address("unused", 1))
        session.role = "role"
        work = session.answer(5, opcode, Reader(body), lambda *each: counted.append(each))
        task = asyncio.ensure_future(work)
        await asyncio.sleep(0)
        [(keys, payload, done)] = self.take_commands()
        done(DONE)
        await task
        assert (counted, keys, payload) == ([(found.shard, found.kind)], found.keys, found.payload)
        return True


def some_values(random, text):
    choices = [INT.pack(1)] * 8 + [INT.pack(2), b"", None, UNSET, bytes(1 << 16)]
    count = text.count("?") + text.count(":") + random.choice([0] * 8 + [1, -1])
    return tuple(random.choices(choices, k=max(0, count)))


@pytest.mark.parametrize("text", PLANNED)
@pytest.mark.parametrize("sharding", [None, Sharding(8)])
def test_an_execution_is_the_same_command_either_way(text, sharding):
    async def run():
        proxy, random, taken = Proxy(sharding), Random(1), set()
        for _ in range(200):
            options = Options(
                consistency=random.choice([1, 4, 8]),
                values=some_values(random, text),
                page_size=random.choice([0, 7]),
                paging_state=random.choice([None, b"state"]),
                timestamp=random.choice([None, 5]),
                now=9,
            )
            body = requests.execute(proxy.prepare(text), options)
            taken.add(await proxy.compare(Opcode.EXECUTE, body))
        return taken

    assert asyncio.run(run()) == {True, False}


@pytest.mark.parametrize("kind", list(BatchKind))
@pytest.mark.parametrize("sharding", [None, Sharding(8)])
def test_a_batch_is_the_same_command_either_way(kind, sharding):
    async def run():
        proxy, random, taken = Proxy(sharding), Random(2), set()
        for _ in range(300):
            texts = random.choices([*PLANNED, UNPLANNED[-3]], k=random.randrange(4))
            children = [(proxy.prepare(text), some_values(random, text)) for text in texts]
            options = Options(timestamp=5, keyspace=random.choice(["s", "zoolander_internal"]))
            taken.add(await proxy.compare(Opcode.BATCH, requests.batch(kind, children, options)))
        return taken

    assert asyncio.run(run()) == {True, False}


@pytest.mark.parametrize("text", UNPLANNED)
def test_a_statement_that_depends_on_more_than_its_key_has_no_plan(text):
    assert Proxy().shared.plans.get(prepared(text), CATALOG) is None


def test_a_plan_ends_with_its_schema():
    plans, text, later = Proxy().shared.plans, PLANNED[0], replace(CATALOG, version=4)
    assert plans.get(prepared(text), CATALOG).schema == 3
    assert plans.get(prepared(text), later) is None
    assert plans.get(prepared(text, 4), later).schema == 4
    assert plans.get(prepared(text, 5), Catalog(5)) is None


async def _with_client(proxy, text, work):
    """`work` is given what sends an execution, and what awaits the next reply."""
    loop, framing = asyncio.get_running_loop(), Framing(1 << 20)
    async with await loop.create_server(proxy.frontend.accept, "127.0.0.1", 0) as server:
        reader, writer = await asyncio.open_connection(*server.sockets[0].getsockname())

        def send(opcode, body):
            writer.write(framing.wrap([framing.encode(Envelope(5, 0, 1, opcode, body))]))

        async def receive():
            while (envelope := framing.next()) is None:
                framing.feed(await reader.read(1 << 16))
            return Reply(envelope.opcode, envelope.body)

        send(Opcode.STARTUP, wire.SHORT.pack(1) + wire.string("CQL_VERSION") + wire.string("3.0.0"))
        await receive()
        framing.segmented = True
        values = (INT.pack(1),) * text.count("?")
        send(Opcode.EXECUTE, requests.execute(proxy.prepare(text), Options(values=values, now=9)))
        async with asyncio.timeout(30):
            await work(receive)
        writer.close()


async def _next_command(proxy):
    while not (taken := proxy.take_commands()):
        await asyncio.sleep(0.001)
    [command] = taken
    return command


@pytest.mark.parametrize("text", [PLANNED[0], PLANNED[4]], ids=["read", "write"])
@pytest.mark.parametrize("result", [None, encode(Reply(None, schema=2))], ids=["moved", "schema"])
def test_a_shortcut_that_did_nothing_is_sent_again(text, result):
    proxy = Proxy()

    async def work(receive):
        _, payload, done = await _next_command(proxy)
        done(result)
        _, again, done = await _next_command(proxy)
        done(DONE)
        assert (again, await receive()) == (payload, decode_reply(DONE))
        assert sum(proxy.route.traffic.arrivals.values()) == 1

    asyncio.run(_with_client(proxy, text, work))


@pytest.mark.parametrize(
    ("text", "code"), [(PLANNED[0], Code.READ_TIMEOUT), (PLANNED[4], Code.WRITE_TIMEOUT)]
)
def test_a_shortcut_that_is_never_answered_is_timed_out(text, code):
    proxy = Proxy(request_seconds=0)

    async def work(receive):
        while not proxy.route.traffic.arrivals:
            await asyncio.sleep(0.001)
        proxy.clock.now += 1
        proxy.frontend.tick()
        assert CqlError.of((await receive()).body).code == code
        assert (sum(proxy.route.traffic.misses.values()), proxy.route._reads) == (1, {})

    asyncio.run(_with_client(proxy, text, work))
