"""Batches over keys in several partitions."""

import asyncio
from contextlib import closing

import pytest

from tests.sidecar.cassandra.raw import RawClient
from tests.support.waiting import wait_until
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.protocols.cassandra import requests, tokens
from zoolander_sidecar.protocols.cassandra.catalog import ONE_REPLICA
from zoolander_sidecar.protocols.cassandra.client.store import Store
from zoolander_sidecar.protocols.cassandra.commands import AGENT
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.requests import BatchKind, Options
from zoolander_sidecar.protocols.cassandra.wire import INT, Opcode, collection
from zoolander_sidecar.stores.cassandra.proxy.multi_key_writes import SLOTS

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", ["", "UNLOGGED"])
@pytest.mark.parametrize(("keys", "size"), [(3, 10), (12, 1000), (12, 5000)])
def test_a_batch_is_warned_of_or_refused_by_its_whole_size(rig, plain, kind, keys, size):
    keyspace = f"sized_{kind}_{keys}_{size}"
    rows = [f"INSERT INTO {keyspace}.t (k, v) VALUES ({k}, '{'x' * size}')" for k in range(keys)]
    seen = []
    with RawClient(plain.port) as direct, rig.raw() as proxied:
        for client in (direct, proxied):
            client.run(f"CREATE KEYSPACE {keyspace} WITH {ONE_REPLICA}")
            client.run(f"CREATE TABLE {keyspace}.t (k int PRIMARY KEY, v text)")
            outcome = client.outcome(f"BEGIN {kind} BATCH {' '.join(rows)} APPLY BATCH")
            seen.append((outcome, client.warnings, client.run(f"SELECT k FROM {keyspace}.t")))
    assert seen[1] == seen[0]
    assert bool(seen[0][1]) == (size == 1000)


def test_a_logged_batch_is_finished_once_after_its_proxy_has_died(rig, client):
    client.run("CREATE TABLE ledger (k int PRIMARY KEY, l list<int>)")
    rig.wait_until_applied(0)
    # Partition 0 has to hold the log, so that the batch gets as far as its parts.
    away = {s for slot in SLOTS if rig.shards[s := tokens.shard_of(slot, rig.sharding)]}
    if away:
        rig.move_shards(sorted(away), 0)
    if not any(rig.shards):
        logs = {tokens.shard_of(slot, rig.sharding) for slot in SLOTS}
        rig.move_shards([min(set(range(len(rig.shards))) - logs)], 1)
    [near], [far] = rig.keys_in(0), rig.keys_in(1)
    append = "UPDATE shop.ledger SET l = l + [7] WHERE k = ?"
    batch = requests.query(
        f"BEGIN BATCH {append} {append} APPLY BATCH", Options(values=(near, far))
    )
    once = [[collection([INT.pack(7)])]]
    doomed = rig.sequencer_of(1)
    with rig.raw(doomed) as sender, rig.agents[1, 0].paused():
        sender.send(Opcode.QUERY, batch)
        with rig.direct(0, 0) as store:
            wait_until(lambda: store.run("SELECT l FROM shop.ledger WHERE k = ?", near) == once)
        rig.proxies[doomed].kill()
        rig.agents[1, 0].kill()  # With the other part unread in its socket.
    rig.agents[1, 0].start()
    rig.proxies[doomed].start()
    rig.wait_in_sync()
    with rig.raw() as reader, rig.direct(0, 0) as store:
        wait_until(
            lambda: (
                not store.run(
                    "SELECT id FROM zoolander_internal.batches WHERE at > 0 ALLOW FILTERING"
                )
            )
        )
        assert reader.run("SELECT l FROM shop.ledger WHERE k IN (?, ?)", near, far) == once * 2


def test_an_index_out_of_range_under_one_key_leaves_the_other_keys_alone(rig, client):
    client.run("CREATE TABLE indexed (k int PRIMARY KEY, l list<int>)")
    [full], [empty] = rig.keys_in(0), rig.keys_in(1)
    client.run("INSERT INTO indexed (k, l) VALUES (?, [1])", full)
    change = "UPDATE indexed SET l[0] = 2 WHERE k = ?"
    for text, error in (
        (
            "DELETE l[0] FROM indexed WHERE k IN (?, ?)",
            "delete an element from a list which is null",
        ),
        (f"BEGIN BATCH {change} {change} APPLY BATCH", "set an element on a list which is null"),
    ):
        with pytest.raises(CqlError, match=error):
            client.run(text, full, empty)
    assert client.run("SELECT l FROM indexed") == [[collection([INT.pack(1)])]]


@pytest.mark.parametrize("kind", [BatchKind.LOGGED, BatchKind.UNLOGGED])
@pytest.mark.parametrize("replicas", [1, 3])
def test_a_rehearsal_gives_the_warnings_and_writes_nothing(plain, kind, replicas):
    with RawClient(plain.port) as direct:
        direct.run(f"CREATE KEYSPACE IF NOT EXISTS stage WITH {ONE_REPLICA}")
        direct.run("CREATE TABLE IF NOT EXISTS stage.t (k int PRIMARY KEY, v blob)")
        text = "INSERT INTO stage.t (k, v) VALUES (?, ?)"

        async def dry_run_batch():
            with closing(Store(Address("127.0.0.1", plain.port))) as store:
                await store.connect()
                store.replicas = replicas
                rows = [Cql(text, (INT.pack(k), bytes(2000))) for k in range(4)]
                return await store.dry_run_batch(AGENT, kind, rows)

        reply = asyncio.run(dry_run_batch())
        assert not reply.failed
        assert b"exceeding specified threshold" in reply.warnings
        assert direct.run("SELECT k FROM stage.t") == []


def test_a_batch_that_a_crash_could_leave_half_done_is_refused(client):
    client.run("CREATE TABLE lists (k int PRIMARY KEY, a list<int>, b list<int>)")
    client.run("INSERT INTO lists (k, a) VALUES (1, [1])")
    risky = "UPDATE lists SET a[0] = 2 WHERE k = 1; DELETE a FROM lists WHERE k = 1"
    with pytest.raises(CqlError, match="leave out the change by index"):
        client.run(f"BEGIN BATCH {risky}; UPDATE lists SET b += [1] WHERE k = 1 APPLY BATCH")
    client.run(f"BEGIN BATCH {risky} APPLY BATCH")
    assert client.run("SELECT a, b FROM lists") == [[None, None]]
