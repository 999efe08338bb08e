"""Transactions across partitions in memory, where a proxy can die between any two writes."""

import asyncio
from itertools import count
from math import inf
from random import Random

import pytest
from msgspec.structs import replace

from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.busy import EPHEMERAL, expire, keep_calling, keep_moving, walk
from tests.sidecar.zookeeper.in_memory import Cluster, Duplicate
from zoolander_sidecar.contract.layout import ROOT_SHARD, Sharding
from zoolander_sidecar.protocols.zookeeper import commands, operations
from zoolander_sidecar.protocols.zookeeper.footprint import Step
from zoolander_sidecar.protocols.zookeeper.records import VERDICT
from zoolander_sidecar.protocols.zookeeper.shards import shard_of
from zoolander_sidecar.protocols.zookeeper.wire import Code, EventType, RefusedError
from zoolander_sidecar.replication.records import EntryType
from zoolander_sidecar.stores.zookeeper.agent import transaction, writes
from zoolander_sidecar.stores.zookeeper.agent.transaction import Transaction
from zoolander_sidecar.stores.zookeeper.agent.tree import Tree
from zoolander_sidecar.stores.zookeeper.proxy import locks, multistep, transactions

pytestmark = pytest.mark.interpreted  # It shrinks constants, and fakes Route.

SHARDING = Sharding(4)
TOPS = [
    next(top for n in count() if shard_of((top := f"/top-{n}").encode(), SHARDING) == shard)
    for shard in range(4)
]
"""Shard 0 is in partition 0, 1 in 1, and the others in 2."""
SET_ALL = (raw.MULTI, *raw.multi(*[(raw.SET_DATA, top, b"new", -1) for top in TOPS]))
READ_ALL = (raw.MULTI_READ, *raw.multi(*[(raw.GET_DATA, top, False) for top in TOPS]))


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(transactions, "LOCK_TIMEOUT_MS", 5)
    monkeypatch.setattr(transactions, "LAST_RETRY_SECONDS", 0.002)


async def spread(seed=0):
    cluster = await Cluster.of(3, SHARDING, seed)
    await cluster.move([1], 1)
    await cluster.move([2, 3], 2)
    session = await cluster.connect()
    for top in TOPS:
        await session.ok(raw.CREATE, top, b"old", raw.OPEN, 0)
    await cluster.proxy.idle()
    return cluster, session


def leftovers(cluster):
    trees = [partition.duplicate.tree for partition in cluster.partitions]
    verdicts = [name for tree in trees for name in tree.notes if name.startswith(VERDICT)]
    return verdicts + [path for tree in trees for path in tree.locks]


def logged(cluster):
    """Every partition's writes with their effects, in the order of their stamps."""
    return sorted(
        (entry.stamp, commands.decode_write(entry.payload), commands.decode_effect(outcome.result))
        for partition in cluster.partitions
        for entry, outcome in zip(partition.entries, partition.outcomes, strict=True)
        if entry.entry_type is EntryType.WRITE
    )


async def assert_serial(cluster):
    """One tree with no shards, given the same requests one by one, answers and ends up alike."""
    tree = Tree()
    for stamp, command, effect in logged(cluster):
        work = command.work if isinstance(command, commands.Decide) else command
        txn = Transaction(tree, stamp)
        if not isinstance(work, commands.Request) or work.op == raw.CLOSE:
            for event_type, path, _ in effect.events:
                if event_type is EventType.DELETED:
                    assert not tree.child_count(path)
                    txn.delete(path)
            assert tuple(txn.events) == effect.events
        elif effect.code not in (commands.OBSTRUCTED, Code.SESSION_EXPIRED):
            try:
                alone = await writes.carry_out(txn, work, operations.parse(work.op, work.body))
            except RefusedError as error:
                alone = commands.Effect(error.code)
            assert (alone.code, alone.body, alone.events) == (
                effect.code,
                effect.body,
                effect.events,
            )
    stats = {path.decode(): raw.Body(tree.stat(path)).stat() for path in tree.nodes}
    expected = {path: stat for path, stat in stats.items() if not path.startswith("/zookeeper")}
    assert await walk(await cluster.connect(), "/") == expected


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("depth", [1, 2])
def test_through_conflicts_deaths_and_moves_the_partitions_act_as_one_tree(depth, seed):
    async def run():
        cluster, random = await Cluster.of(3, Sharding(4, depth), seed), Random(seed)
        calls = asyncio.gather(*(keep_calling(cluster, random, 50, 0.1) for _ in range(4)))
        await asyncio.gather(calls, keep_moving(cluster, random, calls))
        await assert_serial(cluster)
        await cluster.sweep()
        assert not leftovers(cluster)
        assert any(effect.verdict for _, _, effect in logged(cluster))

    asyncio.run(run())


CALLS = {
    "sets": SET_ALL,
    "a new top": (raw.CREATE, f"{TOPS[1]}-", b"", raw.OPEN, 2),
    "deletes": (raw.MULTI, *raw.multi(*[(raw.DELETE, top, 0) for top in TOPS])),
    "a close": (raw.CLOSE,),
}


@pytest.mark.parametrize("then", ["read", "sweep", "move", "restart", "wake"])
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_proxy_that_dies_at_any_step_leaves_all_or_nothing(call, then):
    async def survives(writes_left):
        cluster, _ = await spread(writes_left)
        doomed = await cluster.connect(proxy := cluster.new_proxy())
        for top in TOPS if call == (raw.CLOSE,) else ():
            await doomed.ok(raw.CREATE, f"{top}/own", b"", raw.OPEN, EPHEMERAL)
        before, proxy.writes_left = len(logged(cluster)), writes_left
        await proxy.run(doomed.call(*call))
        while proxy.tasks and not proxy.died.is_set():
            await asyncio.sleep(0)
        if then == "move":
            await cluster.move([1], 0)
            await cluster.move([2], 1)
            await cluster.move([0], 2)
        for partition in cluster.partitions if then == "restart" else ():
            partition.duplicate = await Duplicate.on(partition.duplicate.store)
        if then == "sweep":
            await cluster.sweep()
            assert not leftovers(cluster)
        await assert_serial(cluster)
        if then == "wake":
            proxy.writes_left = inf
            proxy.revived.set()
            await proxy.idle()
            assert len([effect for _, _, effect in logged(cluster)[before:] if effect.events]) == 1
        await expire(cluster, doomed.id)
        await cluster.sweep()
        await assert_serial(cluster)
        assert not leftovers(cluster)
        assert not any(partition.duplicate.tree.ephemerals for partition in cluster.partitions)
        return not proxy.died.is_set()

    steps = next(writes for writes in count() if asyncio.run(survives(writes)))
    assert steps >= 3


def test_a_read_that_passes_over_a_later_lock_does_not_pass_over_its_verdict(monkeypatch):
    async def run():
        cluster, reader = await spread()
        first, second = [await cluster.connect(cluster.new_proxy()) for _ in range(2)]
        first.proxy.writes_left, second.proxy.writes_left = 3, 2  # The Acquires and the Decide.
        await first.proxy.spawn(first.ok(*SET_ALL))
        lender, queries = cluster.partitions[1], []
        read = lender.read

        async def overtaken(keys, payload, use, *, strong):
            queries.append(commands.decode_query(payload))
            if len(queries) == 2:
                both = raw.multi(*[(raw.SET_DATA, top, b"second", -1) for top in TOPS[:2]])
                await second.proxy.spawn(second.ok(raw.MULTI, *both))
            await read(keys, payload, use, strong=strong)

        monkeypatch.setattr(lender, "read", overtaken)
        assert (await reader.ok(raw.GET_DATA, TOPS[1], False))[0] == b"second"
        assert queries[1].known_stamp

    asyncio.run(run())


def test_an_acknowledged_multi_is_in_every_partition_before_a_backup():
    async def run():
        cluster, _ = await spread()
        doomed = await cluster.connect(proxy := cluster.new_proxy())
        proxy.writes_left = 3  # Two Acquires and the Decide.
        assert await proxy.spawn(doomed.ok(*SET_ALL))
        await multistep.finish_decided(cluster.proxy.transactions)
        stores = [cluster.router.owner(shard).duplicate.store for shard in range(4)]
        assert {s.znodes[top.encode()][0] for s, top in zip(stores, TOPS, strict=True)} == {b"new"}

    asyncio.run(run())


def test_only_a_write_that_spans_partitions_takes_more_than_one_entry():
    async def run():
        cluster, session = await spread()

        async def entries(*tops):
            before = len(logged(cluster))
            await session.ok(raw.MULTI, *raw.multi(*[(raw.SET_DATA, t, b"", -1) for t in tops]))
            await cluster.proxy.idle()
            return [type(command).__name__ for _, command, _ in logged(cluster)[before:]]

        assert await entries(TOPS[2], TOPS[3]) == await entries("/", TOPS[0]) == ["Request"]
        assert await entries(TOPS[0], TOPS[1]) == ["Acquire", "Decide", "Release", "Conclude"]

    asyncio.run(run())


@pytest.mark.parametrize("call", [SET_ALL, (raw.SET_DATA, TOPS[1], b"", -1)], ids=["multi", "set"])
def test_endless_writes_starve_neither_a_snapshot_nor_another_write(call, monkeypatch):
    monkeypatch.setattr(transactions, "LOCK_TIMEOUT_MS", 10_000)

    async def run():
        cluster, reader = await spread()
        stop = asyncio.Event()

        async def keep_writing():
            session = await cluster.connect(cluster.new_proxy())
            while not stop.is_set():
                await session.ok(*call)

        writers = asyncio.gather(*(keep_writing() for _ in range(3)))
        for _ in range(5):
            await reader.ok(*SET_ALL)
            versions = [stat.version for _, (_, stat) in await reader.ok(*READ_ALL)]
            assert versions[0] == versions[2] == versions[3]
            assert versions[1] == versions[0] or call != SET_ALL
        stop.set()
        await writers

    asyncio.run(run())


def test_endless_transactions_do_not_starve_a_count():
    async def run():
        cluster, reader = await spread()

        async def keep_writing(number):
            session = await cluster.connect(cluster.new_proxy())
            paths = [f"{top}/{number}" for top in TOPS[1:3]]
            await session.ok(
                raw.MULTI, *raw.multi(*[(raw.CREATE, p, b"", raw.OPEN, 0) for p in paths])
            )
            while True:
                await session.ok(
                    raw.MULTI, *raw.multi(*[(raw.SET_DATA, p, b"", -1) for p in paths])
                )

        writers = asyncio.gather(*map(keep_writing, range(16)))
        while await reader.ok(raw.COUNT_CHILDREN, "/") < 3 + len(TOPS) + 32:
            assert not writers.done()
        writers.cancel()

    asyncio.run(run())


def test_a_snapshot_under_locks_is_not_spoilt_by_znodes_that_share_its_keys(monkeypatch):
    async def run():
        cluster, reader = await spread()
        for partition in cluster.partitions:
            monkeypatch.setattr(partition, "last_change", lambda _: inf)
        assert [data for _, (data, _) in await reader.ok(*READ_ALL)] == [b"old"] * 4

    asyncio.run(run())


def test_whoever_settles_a_lock_does_not_wait_for_another_partition_that_is_down():
    async def run():
        cluster, session = await spread()
        doomed = await cluster.connect(cluster.new_proxy())
        doomed.proxy.writes_left = 3  # Two Acquires and the Decide.
        await doomed.proxy.spawn(doomed.ok(*SET_ALL))
        cluster.partitions[2].is_up.clear()
        assert (await session.ok(raw.GET_DATA, TOPS[1], False))[0] == b"new"

    asyncio.run(run())


def test_nobody_queues_for_long_behind_a_transaction_that_needs_a_partition_that_is_down():
    async def run():
        cluster, session = await spread()
        doomed = await cluster.connect(cluster.new_proxy())
        stuck = await cluster.connect()
        set_two = raw.multi(*[(raw.SET_DATA, top, b"", -1) for top in TOPS[:2]])
        doomed.proxy.writes_left = 2  # The Acquire and the Decide.
        await doomed.proxy.spawn(doomed.ok(raw.MULTI, *set_two))
        needs_it = asyncio.create_task(stuck.ok(*SET_ALL))
        while not cluster.proxy.transactions._turns:
            await asyncio.sleep(0)
        cluster.partitions[2].is_up.clear()
        held = cluster.partitions[1].duplicate.tree.locks
        while stuck.id not in [lock.session for lock in held.values()]:
            await asyncio.sleep(0)
        await session.ok(raw.MULTI, *set_two)
        assert not needs_it.done()
        cluster.partitions[2].is_up.set()
        await needs_it
        await assert_serial(cluster)

    asyncio.run(run())


def test_a_lock_changes_the_key_of_the_ephemerals_that_its_transaction_may_change():
    """Or a duplicate that lacks the lock could answer `getEphemerals` after the verdict."""

    async def run():
        cluster, owner = await spread()
        path, lender = TOPS[1], cluster.partitions[1]
        await owner.ok(raw.DELETE, path, 0)
        await cluster.proxy.idle()
        for session, call in (
            (owner, (raw.CREATE, path, b"", raw.OPEN, EPHEMERAL)),
            (await cluster.connect(), (raw.DELETE, path, 0)),
        ):
            acquire = lender.number
            await session.ok(*call)
            assert commands.ephemerals_key(owner.id) in lender.outcomes[acquire].keys
            assert await owner.ok(raw.GET_EPHEMERALS, "/") == [path] * (session is owner)
            await cluster.proxy.idle()

    asyncio.run(run())


@pytest.mark.parametrize("prefix", "%#@!?&~a")
def test_a_path_that_looks_like_the_name_of_another_record_is_only_a_bad_path(prefix):
    async def run():
        _, session = await spread()
        paths = TOPS[1], prefix + TOPS[2]
        sets = await session.ok(raw.MULTI, *raw.multi(*[(raw.SET_DATA, p, b"", -1) for p in paths]))
        assert [code for _, code in sets] == [0, Code.BAD_ARGUMENTS]
        gets = await session.ok(
            raw.MULTI_READ, *raw.multi(*[(raw.GET_DATA, p, False) for p in paths])
        )
        assert gets[1][1] == Code.NO_NODE

    asyncio.run(run())


@pytest.mark.parametrize("op", [raw.SET_DATA, raw.MULTI])
def test_a_write_that_met_a_lock_halts_those_behind_it_until_it_is_tried_again(op):
    async def run():
        cluster, session = await spread()

        async def write(version, **fields):
            call = raw.SET_DATA, TOPS[1], b"", version
            body = raw.pack(*(raw.multi(call) if op == raw.MULTI else call[1:]))
            request = commands.Request(session.id, session.owner.connection, (), op, body, **fields)
            effect = await locks.write(
                cluster.router, 1, replace(request, write_limits=commands.WriteLimits())
            )
            return effect.obstacle is None

        steps = [Step(raw.CHECK, TOPS[1].encode())]
        await locks.write(cluster.router, 1, commands.Acquire(7, steps, 1, commands.WriteLimits()))
        assert not await write(99)
        await locks.write(cluster.router, 1, commands.Release(7))
        assert not await write(-1, is_pipelined=True)
        assert await write(99)  # It fails, for its version.
        assert await write(-1, is_pipelined=True)

    asyncio.run(run())


def test_a_proxy_of_revision_1_cannot_reserve_a_top_whose_verdict_is_not_applied():
    async def run():
        cluster, old = await spread()
        doomed = await cluster.connect(cluster.new_proxy())
        doomed.proxy.writes_left = 2  # The Acquire and the Decide.
        await doomed.proxy.spawn(doomed.ok(raw.DELETE, TOPS[1], 0))
        reserve = commands.Reserve(old.id, old.owner.connection, TOPS[1].encode(), False)
        assert (await locks.write(cluster.router, ROOT_SHARD, reserve)).again
        await cluster.sweep()
        assert (await locks.write(cluster.router, ROOT_SHARD, reserve)).reservations

    asyncio.run(run())


def test_a_full_partition_refuses_its_part_of_a_multi_and_so_the_whole():
    async def run():
        cluster, session = await spread()
        await session.ok(raw.CREATE, f"{TOPS[1]}/large", b"x" * 20_000, raw.OPEN, 0)
        cluster.proxy.transactions.write_limits = commands.WriteLimits(capacity_bytes=15_000)
        creates = [(raw.CREATE, f"{top}/more", b"", raw.OPEN, 0) for top in TOPS]
        results = await session.ok(raw.MULTI, *raw.multi(*creates))
        assert [code for _, code in results] == [0, Code.QUOTA_EXCEEDED, -2, -2]
        assert await session.ok(raw.GET_CHILDREN, TOPS[0], False) == []
        await session.ok(raw.MULTI, *raw.multi(creates[0], (raw.DELETE, f"{TOPS[1]}/large", 0)))
        assert (await session.ok(raw.MULTI, *raw.multi(*creates[1:])))[0][1] == f"{TOPS[1]}/more"

    asyncio.run(run())


def test_ephemerals_that_are_too_much_for_one_transaction_still_go(monkeypatch):
    async def run():
        cluster, session = await spread()
        for number in range(40):
            await session.ok(raw.CREATE, f"{TOPS[number % 4]}/{number}", b"", raw.OPEN, EPHEMERAL)
        monkeypatch.setattr(transaction, "MAX_WEIGHT", 2000)
        cluster.proxy.transactions.write_limits = commands.WriteLimits(request_bytes=1)
        await session.ok(raw.CLOSE)
        assert set(await walk(await cluster.connect(), "/")) == {"/", *TOPS}

    asyncio.run(run())


@pytest.mark.parametrize("reached_its_shard", [False, True])
def test_a_top_that_a_dead_proxy_of_revision_1_reserved_is_settled(reached_its_shard):
    async def run():
        cluster, session = await spread()
        old, path = await cluster.connect(), TOPS[1]
        await session.ok(raw.DELETE, path, 0)
        await cluster.proxy.idle()
        caller = old.id, old.owner.connection
        reserve = commands.Reserve(*caller, path.encode(), False)
        outcome, _ = await cluster.router.write(ROOT_SHARD, commands.encode(reserve))
        (reservation,) = commands.decode_effect(outcome.result).reservations
        if reached_its_shard:
            body = raw.pack(path, b"", raw.OPEN, 0)
            request = commands.Request(*caller, (), raw.CREATE, body, reservation)
            await cluster.router.write(1, commands.encode(request))
        creating = asyncio.create_task(session.call(raw.CREATE, path, b"", raw.OPEN, 0))
        while not any(effect.obstacle for _, _, effect in logged(cluster)):
            await asyncio.sleep(0)
        await expire(cluster, old.id)
        assert (await creating)[0] == (Code.NODE_EXISTS if reached_its_shard else Code.OK)
        assert set(await walk(session, "/")) == {"/", *TOPS}

    asyncio.run(run())
