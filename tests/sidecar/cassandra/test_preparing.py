"""A reply does not show whether its statement was prepared, on a plain Cassandra."""

import asyncio
import contextlib
from collections import Counter
from functools import partial

import pytest

from tests.sidecar.cassandra.raw import RawClient
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.protocols.cassandra import requests
from zoolander_sidecar.protocols.cassandra.catalog import ONE_REPLICA
from zoolander_sidecar.protocols.cassandra.client.preparing import (
    MAX_STATEMENTS,
    USES_TO_PREPARE,
    Preparing,
)
from zoolander_sidecar.protocols.cassandra.client.store import Store
from zoolander_sidecar.protocols.cassandra.commands import AGENT
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.requests import BatchKind, Options
from zoolander_sidecar.protocols.cassandra.wire import INT, LONG, UNSET, Opcode

ONE = INT.pack(1)


@pytest.fixture(scope="module")
def other(plain):
    """A client whose changes the agent does not hear of."""
    with RawClient(plain.port) as client:
        client.run(f"CREATE KEYSPACE again WITH {ONE_REPLICA}")
        client.run("CREATE TABLE again.t (k int, at timestamp, v int, PRIMARY KEY (k, at))")
        client.run("INSERT INTO again.t (k, at, v) VALUES (1, 0, 1)")
        yield client


class Asker:
    def __init__(self, store):
        self.store, self.sent = store, Counter()
        self.preparing = Preparing(self._call, "test")

    async def _call(self, role, opcode, body):
        self.sent[opcode] += 1
        return await self.store.call(role, opcode, body)

    async def compare(self, text, *values, times=USES_TO_PREPARE + 1):
        for _ in range(times):
            options = Options(values=values)
            reply = await self.preparing.query(AGENT, text, options)
            as_text = await self.store.call(AGENT, Opcode.QUERY, requests.query(text, options))
            assert reply == as_text
        return reply


@pytest.fixture
def ask(plain, other):
    async def run(work):
        with contextlib.closing(Store(Address("127.0.0.1", plain.port))) as store:
            await store.connect()
            await work(asker := Asker(store))
            return asker.sent

    return lambda work: asyncio.run(run(work))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("SELECT * FROM again.t WHERE k = ?;", [ONE]),
        ("SELECT JSON k, v AS w FROM again.t WHERE k = :key -- a comment\n", [ONE]),
        ("UPDATE again.t SET v = ? WHERE k = 1 AND at = 0", [UNSET]),
        ("UPDATE again.t SET v = 3 WHERE k = 1 AND at = 0 IF v = ?", [INT.pack(2)]),
        ("INSERT INTO again.t (k, at) VALUES (?, 0) IF NOT EXISTS", [ONE]),
    ],
)
def test_a_statement_that_comes_again_is_prepared_once(ask, text, values):
    sent = ask(lambda asker: asker.compare(text, *values, times=3 * USES_TO_PREPARE))
    assert (sent[Opcode.PREPARE], sent[Opcode.QUERY]) == (1, USES_TO_PREPARE - 1)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("SELECT * FROM again.t WHERE k = ?", [b"too long"]),
        ("SELECT * FROM again.t WHERE k = ?", [ONE, ONE]),
        ("SELECT * FROM again.t WERE k = ?", [ONE]),
        ("SELECT * FROM again.none WHERE k = ?", [ONE]),
    ],
)
def test_errors_are_word_for_word_those_of_the_text(ask, text, values):
    async def work(asker):
        assert (await asker.compare(text, *values)).failed

    assert ask(work)[Opcode.PREPARE] == 1


def test_a_statement_that_the_store_has_forgotten_is_still_answered(ask, other):
    async def work(asker):
        text = "SELECT * FROM again.t WHERE k = ?"
        before = await asker.compare(text, ONE)
        other.run("ALTER TABLE again.t ADD extra int")
        after = await asker.compare(text, ONE)
        assert len(after.rows().columns) == len(before.rows().columns) + 1

    assert ask(work)[Opcode.PREPARE] == 2


def test_a_batch_is_prepared_once_and_answered_as_its_text_is(ask, other):
    async def work(asker):
        text = "INSERT INTO again.t (k, at, v) VALUES (?, ?, ?)"
        rows = [Cql(text, (INT.pack(3), LONG.pack(n), ONE)) for n in range(2 * USES_TO_PREPARE)]
        batch = partial(asker.preparing.batch, AGENT, BatchKind.LOGGED, options=Options())
        assert not (await batch(rows)).failed
        assert (asker.sent[Opcode.PREPARE], asker.sent[Opcode.BATCH]) == (1, 1)
        assert other.run("SELECT v FROM again.t WHERE k = 3") == [[ONE]] * len(rows)

        bad = [*rows, Cql(text, (ONE, b"bad", ONE))]
        as_text = requests.batch(BatchKind.LOGGED, bad, Options())
        assert await batch(bad) == await asker.store.call(AGENT, Opcode.BATCH, as_text)
        assert not (await batch(rows)).failed
        other.run("ALTER TABLE again.t WITH comment = 'its statements are forgotten'")
        assert not (await batch(rows)).failed

    ask(work)


def test_the_word_now_is_never_frozen(ask, other):
    async def work(asker):
        text = "SELECT v FROM again.t WHERE k = ? AND at <= 'NOW'"
        assert not (await asker.compare(text, INT.pack(2))).rows().count
        other.run("INSERT INTO again.t (k, at) VALUES (2, currentTimestamp())")
        assert (await asker.compare(text, INT.pack(2), times=1)).rows().count

    ask(work)


def test_only_so_many_statements_are_remembered(ask):
    async def work(asker):
        text = "SELECT v FROM again.t WHERE k = ? LIMIT {}"
        await asker.compare(text.format(1), ONE, times=USES_TO_PREPARE - 1)
        for limit in [*range(2, MAX_STATEMENTS + 2), 1]:
            await asker.compare(text.format(limit), ONE, times=1)

    assert not ask(work)[Opcode.PREPARE]
