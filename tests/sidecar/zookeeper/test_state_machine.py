"""The agent's state follows from its log alone, however it came by it."""

import asyncio
import ipaddress
from collections import Counter
from random import Random
from unittest.mock import patch

import pytest

from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.busy import (
    CONTAINER,
    EPHEMERAL,
    PERSISTENT,
    TTL,
    keep_calling,
    keep_moving,
    walk,
)
from tests.sidecar.zookeeper.in_memory import NO_NODE, Cluster, Duplicate, Partition
from tests.sidecar.zookeeper.raw import Long
from zoolander_sidecar.contract.layout import ROOT_SHARD, Sharding
from zoolander_sidecar.protocols.zookeeper.commands import (
    Effect,
    Request,
    WriteLimits,
    encode_effect,
)
from zoolander_sidecar.stores.zookeeper.agent import export, machine, scrub, transaction
from zoolander_sidecar.stores.zookeeper.agent.backend import COMMIT_WEIGHT
from zoolander_sidecar.stores.zookeeper.proxy import transactions
from zoolander_sidecar.stores.zookeeper.proxy.locks import write

pytestmark = pytest.mark.interpreted  # It shrinks constants, and fakes Route and Feed.

CREATED, DELETED = 1, 2
BAD_ARGUMENTS, NO_AUTH = -8, -102
LONG_ACL = [(31, "ip", f"10.0.{n // 256}.{n % 256}") for n in range(620)] + [
    (31, "ip", "127.0.0.1")
]
SHARDINGS = [None, Sharding(4, 1), Sharding(4, 2)]


@pytest.fixture(autouse=True)
def _small_parts(monkeypatch):
    monkeypatch.setattr(export, "PART_ROWS", 2)
    monkeypatch.setattr(machine, "DROP_RECORDS", 2)
    monkeypatch.setattr(transaction, "SLICE_STEPS", 1)
    monkeypatch.setattr(transactions, "LAST_RETRY_SECONDS", 0)
    monkeypatch.setattr(transactions, "FIRST_RETRY_SECONDS", 0)


async def keep_copying(partition, until):
    copies = []
    while not until.done():
        copies.append(await Duplicate.on())
        await copies[-1].copy_from(partition)
        for _ in range(300):
            await asyncio.sleep(0)
    return copies


async def busy_cluster(sharding, seed):
    """Calls, sweeps, moves and copies, all at once. Returns the copies of each partition too."""
    cluster, random = await Cluster.of(3 if sharding else 1, sharding, seed), Random(seed)
    calls = asyncio.gather(*(keep_calling(cluster, random) for _ in range(3)))
    _, _, *copies = await asyncio.gather(
        calls,
        keep_moving(cluster, random, calls),
        *(keep_copying(partition, calls) for partition in cluster.partitions),
    )
    for proxy in cluster.proxies:
        await proxy.idle()
    return cluster, copies


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("sharding", SHARDINGS, ids=str)
def test_replay_reload_and_copy_all_give_the_same_state(sharding, seed):
    async def run():
        cluster, copies = await busy_cluster(sharding, seed)
        random = Random(seed)
        for partition, own_copies in zip(cluster.partitions, copies, strict=True):
            reloaded = await Duplicate.on(partition.duplicate.store)
            for duplicate in (reloaded, await Duplicate.on(), *own_copies[-3:]):
                while (start := duplicate.durable.ticket.number) < partition.number:
                    end = start + random.randint(1, 40)
                    outcomes = await duplicate.apply(partition.entries[start:end])
                    assert outcomes == partition.outcomes[start:end]
                    if random.random() < 0.2:
                        duplicate = await Duplicate.on(duplicate.store)
                assert duplicate.state() == partition.duplicate.state()

    asyncio.run(run())


@pytest.mark.parametrize("seed", range(2, 4))
@pytest.mark.parametrize("sharding", SHARDINGS[1:], ids=str)
def test_across_moves_the_tree_is_the_one_that_the_events_tell_of(sharding, seed):
    async def run():
        cluster, _ = await busy_cluster(sharding, seed)
        await cluster.sweep()
        session = await cluster.connect()
        tree, told, creates = await walk(session, "/"), {"/"}, Counter()
        for kind, path in cluster.events:
            if kind in (CREATED, DELETED):
                assert (path in told) == (kind == DELETED)
                told ^= {path}
                creates[path] = 0
                creates[path.rpartition("/")[0] or "/"] += kind == CREATED
        assert set(tree) == told
        assert {p: (s.cversion + s.children) // 2 for p, s in tree.items()} == {
            path: creates[path] for path in tree
        }
        assert await session.ok(raw.COUNT_CHILDREN, "/") == len(tree) + 2
        assert {s.owner for s in tree.values()} <= {
            0,
            *cluster.router.root_route.duplicate.tree.sessions,
        }

    asyncio.run(run())


async def spread(sharding):
    """A cluster with all its shards outside partition 0, and a session."""
    cluster = await Cluster.of(2, sharding)
    if sharding:
        await cluster.move(range(sharding.shards), 1)
    return cluster, await cluster.connect()


@pytest.mark.parametrize("sharding", SHARDINGS, ids=str)
def test_a_sweep_reaps_emptied_containers_and_idle_ttl_nodes_and_nothing_else(sharding):
    async def run():
        cluster, session = await spread(sharding)
        for name in ("unused", "emptied", "occupied"):
            await session.ok(raw.CREATE_CONTAINER, f"/{name}", b"", raw.OPEN, CONTAINER)
        for name in ("idle", "touched", "parent"):
            await session.ok(raw.CREATE_TTL, f"/{name}", b"", raw.OPEN, TTL, Long(60_000))
        for name in ("emptied", "occupied", "parent"):
            await session.ok(raw.CREATE, f"/{name}/child", b"", raw.OPEN, PERSISTENT)
        await session.ok(raw.DELETE, "/emptied/child", -1)
        cluster.now += 61_000_000
        await session.ok(raw.SET_DATA, "/touched", b"", -1)
        cluster.events.clear()
        await asyncio.gather(cluster.sweep(), cluster.sweep())
        assert sorted(cluster.events) == [(2, "/emptied"), (2, "/idle"), (4, "/"), (4, "/")]
        kept = ["occupied", "parent", "touched", "unused", "zookeeper"]
        assert await session.ok(raw.GET_CHILDREN, "/", False) == kept
        assert (await session.call(raw.EXISTS, "/idle", False))[0] == NO_NODE

    asyncio.run(run())


def test_a_sweep_does_not_take_a_write_for_each_top():
    async def run():
        cluster, session = await spread(Sharding(4))
        for number in range(200):
            ttl_ms = Long(60_000 if number % 2 else 600_000)
            await session.ok(raw.CREATE_TTL, f"/cart-{number}", b"", raw.OPEN, TTL, ttl_ms)
        await cluster.proxy.idle()
        cluster.now += 61_000_000
        before = sum(partition.number for partition in cluster.partitions)
        await cluster.sweep()
        assert sum(partition.number for partition in cluster.partitions) - before < 10
        assert len(await session.ok(raw.GET_CHILDREN, "/", False)) == 100 + 1

    asyncio.run(run())


def test_a_sweep_ends_a_session_that_only_another_partition_remembers():
    async def run():
        cluster, living = await spread(Sharding(4))
        await living.ok(raw.CREATE, "/locks", b"", raw.OPEN, PERSISTENT)
        await living.ok(raw.CREATE, "/locks/kept", b"", raw.OPEN, EPHEMERAL)
        ended = await cluster.connect()
        (join,) = cluster.partitions[1].entries[-1:]
        await ended.ok(raw.CLOSE)
        # As when its proxy's link to this partition was slow, or a loss was accepted there.
        await cluster.router.write(0, join.payload)
        await ended.ok(raw.CREATE, "/locks/orphan", b"", raw.OPEN, EPHEMERAL)
        await cluster.sweep()
        assert await living.ok(raw.GET_CHILDREN, "/locks", False) == ["kept"]
        assert set(cluster.partitions[1].duplicate.tree.sessions) == {living.id}

    asyncio.run(run())


def test_the_scan_does_not_take_a_copy_in_progress_for_damage(monkeypatch):
    for name, value in (("REST_SECONDS", 0), ("NODES_PER_SECOND", float("inf"))):
        monkeypatch.setattr(scrub, name, value)

    async def run():
        cluster, session = await spread(None)
        for number in range(10):
            await session.ok(raw.CREATE, f"/{number}", b"", raw.OPEN, PERSISTENT)
        copy = await Duplicate.on()
        copy.store.write_turns = 100
        backend = copy.backend
        scan = asyncio.create_task(scrub.scrub(backend._reading, backend._storage, backend._writer))
        await copy.copy_from(cluster.partitions[0])
        scan.cancel()
        assert copy.backend.damage is None

    asyncio.run(run())


def test_no_zxid_is_given_out_past_the_freezing_of_shards_that_went_out_of_sight():
    """A client resumes its watches from its last zxid, and would miss the target's changes."""

    async def run():
        cluster, session = await spread(Sharding(4))
        _, missed = await session.ok(raw.CREATE2, "/watched", b"", raw.OPEN, PERSISTENT)
        await cluster.connect()
        router, root_route = cluster.router, cluster.partitions[0]
        unheard = Partition(cluster, 1, None)
        unheard.epoch = 0
        for routes in ({0: root_route, 1: unheard}, {0: root_route}):
            router.routes = routes
            router.changed()
            router.tick()
            assert router.watermark < missed.mzxid
        router.routes = dict(enumerate(cluster.partitions))
        router.changed()
        router.tick()
        assert router.watermark > missed.mzxid

    asyncio.run(run())


def test_a_name_whose_deletion_would_stop_every_store_is_refused():
    async def run():
        _, session = await spread(None)
        for parent, code in (("/zookeeper-2", NO_AUTH), ("/elsewhere", 0)):
            await session.ok(raw.CREATE, parent, b"", raw.OPEN, PERSISTENT)
            created = await session.call(raw.CREATE, f"{parent}/zookeeper_limits", b"", raw.OPEN, 0)
            assert created[0] == code

    asyncio.run(run())


def test_the_call_and_not_its_flags_makes_a_container_except_in_a_multi():
    async def run():
        cluster, session = await spread(None)
        await session.ok(raw.CREATE, "/by-flags", b"", raw.OPEN, CONTAINER)
        await session.ok(raw.CREATE_CONTAINER, "/by-call", b"", raw.OPEN, PERSISTENT)
        await session.ok(raw.MULTI, *raw.multi((raw.CREATE, "/multi", b"", raw.OPEN, CONTAINER)))
        for parent in ("/by-flags", "/by-call", "/multi"):
            await session.ok(raw.CREATE, f"{parent}/child", b"", raw.OPEN, PERSISTENT)
            await session.ok(raw.DELETE, f"{parent}/child", -1)
        await cluster.sweep()
        assert await session.ok(raw.GET_CHILDREN, "/", False) == ["by-flags", "zookeeper"]

    asyncio.run(run())


def test_a_write_of_revision_1_keeps_its_narrower_limits_since_logs_hold_such_writes():
    async def run():
        cluster, session = await spread(None)
        create = raw.pack("/".ljust(4090, "x"), b"", raw.OPEN, 2)
        for write_limits, code in ((None, BAD_ARGUMENTS), (WriteLimits(), 0)):
            request = Request(
                session.id,
                session.owner.connection,
                (),
                raw.CREATE,
                create,
                write_limits=write_limits,
            )
            assert (await write(cluster.router, ROOT_SHARD, request)).code == code

    asyncio.run(run())


def test_an_effect_of_revision_1_has_the_bytes_that_the_first_release_gives_it():
    assert encode_effect(Effect(body=b"x")) == b"\x97\x00\xc4\x01x\x90\x00\xc2\xc0\x90"


def test_a_multi_does_not_work_through_a_long_acl_for_each_operation():
    async def run():
        _, session = await spread(None)
        await session.ok(raw.CREATE, "/guarded", b"", LONG_ACL, PERSISTENT)
        with patch("ipaddress.ip_network", wraps=ipaddress.ip_network) as parse:
            await session.ok(raw.MULTI, *raw.multi(*[(raw.CHECK, "/guarded", 0)] * 20))
        assert parse.call_count <= 2 * len(LONG_ACL)

    asyncio.run(run())


def test_a_multis_limit_counts_the_events_of_a_tops_parent_alike_at_any_layout(monkeypatch):
    monkeypatch.setattr(transaction, "MAX_WEIGHT", 1 << 20)

    async def refused_at(partition):
        cluster = await Cluster.of(2, Sharding(4))
        if partition:
            await cluster.move(range(4), partition)
        session = await cluster.connect()
        await session.ok(raw.SET_ACL, "/", LONG_ACL[::-1], -1)
        steps = [(raw.CREATE, "/top", b"", raw.OPEN, PERSISTENT), (raw.DELETE, "/top", -1)]
        results = await session.ok(raw.MULTI, *raw.multi(*steps * 100))
        return [code for _, code in results].index(BAD_ARGUMENTS)

    # Each operation stores the parent's ACL and tells of it: 29 KiB, of the 4 MiB that are allowed.
    assert asyncio.run(refused_at(0)) == asyncio.run(refused_at(1)) == 141


def test_small_writes_with_large_outcomes_are_applied_a_few_at_a_time():
    async def run():
        cluster, session = await spread(None)
        await session.ok(raw.CREATE, "/guarded", b"", LONG_ACL[::-1], PERSISTENT)
        for _ in range(8):
            await session.ok(raw.MULTI, *raw.multi(*[(raw.SET_DATA, "/guarded", b"", -1)] * 100))
        duplicate = await Duplicate.on()
        outcomes = await duplicate.apply(cluster.partitions[0].entries)
        assert 0 < sum(len(outcome.result) for outcome in outcomes) <= 2 * COMMIT_WEIGHT
        assert (await Duplicate.on(duplicate.store)).durable.ticket.number == len(outcomes)

    asyncio.run(run())
