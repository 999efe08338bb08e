"""The real backends, router, transactions and mover in one event loop, with no process or socket.

A dictionary stands in for each ZooKeeper, and a partition's log is applied by a single duplicate.
"""

import asyncio
import struct
from contextlib import asynccontextmanager, contextmanager
from contextvars import ContextVar
from math import inf
from random import Random
from types import SimpleNamespace
from unittest.mock import patch

from tests.sidecar.zookeeper import raw
from tests.support.contents import unpacked
from zoolander_sidecar.contract.admin import MoveStage
from zoolander_sidecar.contract.layout import Move
from zoolander_sidecar.contract.shard_sets import bit, pack, unpack
from zoolander_sidecar.meters import ServiceMeter
from zoolander_sidecar.protocols.zookeeper import commands, operations
from zoolander_sidecar.protocols.zookeeper.client import Client
from zoolander_sidecar.protocols.zookeeper.footprint import steps_of
from zoolander_sidecar.protocols.zookeeper.wire import (
    MULTI_END,
    MULTI_HEADER,
    Code,
    Op,
    Reader,
    RefusedError,
    multi_error,
)
from zoolander_sidecar.proxy.mover import Mover
from zoolander_sidecar.replication.changes import Changes
from zoolander_sidecar.replication.jobs import Batch
from zoolander_sidecar.replication.ownership import ShardOwnership
from zoolander_sidecar.replication.records import Entry, EntryType, Ticket
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.zookeeper.agent import backend as backend_module
from zoolander_sidecar.stores.zookeeper.agent import servers
from zoolander_sidecar.stores.zookeeper.proxy import multistep, scatter_gather
from zoolander_sidecar.stores.zookeeper.proxy.calls import Lane, Planner, Reply
from zoolander_sidecar.stores.zookeeper.proxy.transactions import Transactions

ORIGIN = 1
NO_NODE, BAD_VERSION, NODE_EXISTS, NOT_EMPTY = -101, -103, -110, -111
_acting_proxy = ContextVar("proxy", default=None)


class Store:
    """As strict as ZooKeeper about parents, children and versions."""

    def __init__(self):
        self.znodes = {b"/": (b"", 0), b"/zookeeper": (b"", 0)}
        self.children = {b"/": {b"zookeeper"}}
        self.write_turns = 0
        """How many turns of the event loop a transaction takes."""

    def contents(self):
        return unpacked({path.decode(): data for path, (data, _) in self.znodes.items()})

    def answer(self, op, reader):
        if op == raw.MULTI:
            while (step := reader.next_op()) is not None:
                if code := self._change(step, reader):
                    return 0, multi_error(Code(code)) + MULTI_END
            return 0, MULTI_END
        if op == Op.MULTI_READ:
            return 0, b"".join(self._read_each(reader)) + MULTI_END
        if (path := reader.text()) not in self.znodes:
            return NO_NODE, b""
        if op == raw.GET_CHILDREN:
            return 0, raw.pack(sorted(self.children.get(path, ())))
        data, version = self.znodes[path]
        return 0, raw.pack(data) + struct.pack(">32xi32x", version)

    def _read_each(self, reader):
        while (step := reader.next_op()) is not None:
            code, body = self.answer(step, reader)
            reader.boolean()
            yield multi_error(Code(code)) if code else MULTI_HEADER.pack(step, False, 0) + body

    def _change(self, op, reader):
        path = reader.text()
        parent, _, name = path.rpartition(b"/")
        siblings = self.children.setdefault(parent or b"/", set())
        if op == raw.CREATE:
            if path in self.znodes or (parent or b"/") not in self.znodes:
                return NODE_EXISTS if path in self.znodes else NO_NODE
            self.znodes[path] = reader.buffer(), 0
            reader.take(len(raw.pack(raw.OPEN, 0)))
            siblings.add(name)
            return 0
        if path not in self.znodes:
            return NO_NODE
        data = reader.buffer() if op == raw.SET_DATA else None
        if reader.int32() not in (-1, version := self.znodes[path][1]):
            return BAD_VERSION
        if op == raw.SET_DATA:
            self.znodes[path] = data, version + 1
        elif op == Op.CHECK:
            pass
        elif self.children.get(path):
            return NOT_EMPTY
        else:
            del self.znodes[path]
            siblings.remove(name)
        return 0


class _StoreClient(Client):
    def send(self, op, body, callback):
        def answer(turns):
            if turns:
                loop.call_soon(answer, turns - 1)
            else:
                code, reply = self._address.answer(op, Reader(body))
                callback(code, Reader(reply))

        loop = asyncio.get_running_loop()
        loop.call_soon(answer, self._address.write_turns if op == raw.MULTI else 0)


def backend_on(store):
    with patch.object(servers, "Client", _StoreClient):
        return backend_module.ZooKeeperBackend([store], ServiceMeter())


class Duplicate:
    @classmethod
    async def on(cls, store=None, *, has_log=True):
        self = cls()
        self.store = store or Store()
        self.backend = backend_on(self.store)
        self.durable = await self.backend.load()
        if has_log:
            self.durable = self.durable.with_log()
        return self

    @property
    def tree(self):
        return self.backend._reading.tree

    def state(self):
        """Every record and index in memory, and every znode in the store."""
        shards = {n: (list(s.names), s.digest, s.weight) for n, s in self.tree.shards.items()}
        listings = {path: list(self.tree.listing(path)) for path in self.tree.children}
        return {
            **vars(self.tree),
            "shards": shards,
            "_sorted_children": listings,
        }, self.store.contents()

    async def apply(self, entries):
        outcomes = await self.backend.apply(Batch(entries, self.durable))
        self.durable = self.durable.after(entries[: len(outcomes)])
        self.backend.release_reads()
        return outcomes

    async def copy_from(self, partition):
        source = partition.duplicate
        await self.backend.wipe(self.durable)
        async with partition.between_batches():
            export = source.backend.export(None)
        while True:
            part = await export.next_part(partition.between_batches, False)
            await self.backend.ingest(part.rows)
            if part.durable:
                break
        export.close()
        durable = self.durable.copied_from(part.durable)
        await self.backend.seal(durable)
        self.durable = durable


class Partition:
    """Stands for a Route, and for its CommitStream."""

    epoch, serving, horizon = 1, True, 0

    def __init__(self, cluster, index, duplicate):
        self.index, self.duplicate, self.commits = index, duplicate, self
        self.ownership, self.readable, self.writable = ShardOwnership(), 0, 0
        self.number = self.stamp = 0
        self.entries, self.outcomes = [], []
        self.lane = asyncio.Lock()
        self.is_up = asyncio.Event()
        self.is_up.set()
        self._cluster, self._changes = cluster, Changes(0)
        self.last_change = self._changes.last

    @asynccontextmanager
    async def between_batches(self):
        async with self.lane:
            yield self.duplicate.durable

    async def submit(self, entry_type, payload, version, *, ownership=None, at_once=None):
        await self._cluster.delay()
        if proxy := _acting_proxy.get():
            await proxy.live_for_one_write()
        await self.is_up.wait()
        async with self.lane:
            if version != self.ownership.version:
                return None
            stamp = self._cluster.now = self._cluster.now + 1000
            ticket = Ticket(1, self.number + 1)
            entry = Entry(
                ticket, stamp, entry_type, ORIGIN, ticket.number, payload, None, ownership
            )
            (outcome,) = await self.duplicate.apply([entry])
            self.number, self.stamp = ticket.number, stamp
            self.entries.append(entry)
            self.outcomes.append(outcome)
            if ownership:
                self.ownership = ownership
                self.readable, self.writable = ownership.readable, ownership.writable
                self._cluster.router.changed()
            self._changes.record(outcome.keys, self.number)
            if outcome.notable:
                self._cluster.tell(commands.decode_effect(outcome.result))
            if at_once:
                at_once(outcome)
        return outcome

    async def read(self, keys, payload, use, *, strong):
        await self._cluster.delay()
        async with self.lane:
            result = asyncio.get_running_loop().create_future()
            self.duplicate.backend.read(payload, keys, result.set_result)
            use(await result)


class _Mover(Mover):
    @contextmanager
    def _call_source(self):
        source = self._source
        export = source.duplicate.backend.export(unpack(self._target.ownership.moving))

        async def ask(request):
            return await export.next_part(source.between_batches, request.closing)

        yield SimpleNamespace(ask=ask)
        export.close()


class Proxy:
    """Its own part is its transactions. All proxies share one router, and so one view."""

    def __init__(self, router):
        self.transactions = Transactions(router, self.spawn)
        self.died, self.revived = asyncio.Event(), asyncio.Event()
        self.tasks = set()
        self.writes_left = inf
        """It dies before the next, or only pauses if `revived` is set later."""

    def spawn(self, work):
        token = _acting_proxy.set(self)
        task = asyncio.create_task(work)
        _acting_proxy.reset(token)
        self.tasks.add(task)
        task.add_done_callback(self.tasks.discard)
        return task

    async def live_for_one_write(self):
        self.writes_left -= 1
        if self.writes_left < 0:
            self.died.set()
            await self.revived.wait()

    async def run(self, work):
        """Its result, or None if the proxy dies first."""
        task, death = self.spawn(work), asyncio.create_task(self.died.wait())
        await asyncio.wait([task, death], return_when=asyncio.FIRST_COMPLETED)
        death.cancel()
        return task.result() if task.done() else None

    async def idle(self):
        while self.tasks:
            await asyncio.gather(*self.tasks)


class Cluster:
    @classmethod
    async def of(cls, partitions, sharding, seed=0):
        self = cls()
        self.router, self.events = Router(), []
        self.proxies = []
        self.proxy = self.new_proxy()
        self.now = 1_700_000_000_000_000
        self._random = Random(seed)
        self._moves = self._connections = 0
        self.partitions = [Partition(self, i, await Duplicate.on()) for i in range(partitions)]
        for partition in self.partitions:
            self.router.routes[partition.index] = partition
            founding = ShardOwnership(1, sharding, pack(0 if partition.index else -1))
            await partition.submit(EntryType.NOOP, b"", 0, ownership=founding)
        return self

    async def delay(self):
        for _ in range(self._random.choice([0, 0, 1, 5, 20])):
            await asyncio.sleep(0)

    def new_proxy(self):
        self.proxies.append(Proxy(self.router))
        return self.proxies[-1]

    def tell(self, effect):
        self.events += [(type_, path.decode()) for type_, path, _ in effect.events]
        for proxy in self.proxies:
            proxy.transactions.changed(effect)

    async def sweep(self):
        await multistep.sweep(self.proxy.transactions)
        await self.proxy.idle()

    async def connect(self, proxy=None):
        self._connections += 1
        session = Session(proxy or self.proxy, commands.Owner(ORIGIN, self._connections))
        command = commands.Connect(0, self._connections, 4000, b"hash")
        await multistep.connect(self.router, command, session.owner, session.opened)
        return session

    async def move(self, shards, target):
        """They must all be in one partition."""
        self._moves += 1
        source = self.router.owner(shards[0])
        move = Move(
            id=self._moves,
            source=source.index,
            target=target,
            shards=tuple(shards),
            bytes_per_second=1 << 40,
        )
        mover = _Mover(move, source, self.partitions[target], b"")
        while mover.status().stage is not MoveStage.DONE:
            mover.run(True)
            await asyncio.sleep(0)
        mover.run(False)


class Session:
    def __init__(self, proxy, owner):
        self.proxy, self.owner = proxy, owner
        self.identities = ((b"ip", b"127.0.0.1"),)

    def opened(self, session):
        self.id = session

    async def call(self, op, *fields):
        """As `RawClient.call`, without watches."""
        body = raw.pack(*fields)
        request = commands.Request(self.id, self.owner.connection, self.identities, op, body)
        try:
            reply = await self._carry_out(request)
        except RefusedError as error:
            reply = Reply(error.code)
        return reply.code, None if reply.code else raw.Body(reply.body).result(op)

    async def _carry_out(self, request):
        transactions = self.proxy.transactions
        planner = Planner(self, transactions)
        plan = planner.plan(request)
        if plan.operation:
            return await plan.operation()
        if plan.lane is Lane.LOCAL:
            return plan.finish(Reply(0))
        if plan.lane is Lane.WRITE:
            steps = steps_of(operations.parse(request.op, request.body))
            return await planner._transact(request, steps)
        parts = []
        await scatter_gather.read_each(
            transactions, request, plan.keys, bit(plan.shard), parts.append
        )
        if request.op == Op.MULTI_READ:
            return Reply(0, b"".join(commands.decode_paths(parts[0].body)) + MULTI_END)
        return Reply(0, parts[0].body)

    async def ok(self, op, *fields):
        code, result = await self.call(op, *fields)
        assert code == 0, f"error {code}"
        return result
