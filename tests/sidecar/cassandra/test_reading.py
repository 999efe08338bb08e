"""An agent's reads: which errors it passes on, when it holds them, and how it times them."""

import asyncio
import time

import pytest

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.meters import ServiceMeter
from zoolander_sidecar.protocols.cassandra.client.store import Store
from zoolander_sidecar.protocols.cassandra.commands import AGENT, Query, Reply, encode
from zoolander_sidecar.protocols.cassandra.cql.text import Cql
from zoolander_sidecar.protocols.cassandra.errors import Code, CqlError
from zoolander_sidecar.protocols.cassandra.wire import INT, SHORT, Opcode
from zoolander_sidecar.stores.cassandra.agent.reading import Reading
from zoolander_sidecar.stores.cassandra.agent.schema import Schema


def read_failure(reason):
    counts, replica = SHORT.pack(1) + INT.pack(0) + INT.pack(1) * 2, bytes([4, 127, 0, 0, 1])
    return CqlError(Code.READ_FAILURE, "failed", counts + replica + SHORT.pack(reason) + b"\0")


@pytest.mark.parametrize(
    ("error", "passed_on"),
    [(CqlError(Code.OVERLOADED, "busy"), False), (read_failure(6), False), (read_failure(1), True)],
    ids=["overloaded", "index being built", "too many tombstones"],
)
def test_a_store_that_is_not_ready_leaves_a_read_to_the_others(error, passed_on):
    class FailingStore(Store):
        async def race(self, *_):
            return Reply.of(error)

    async def read():
        store = FailingStore(Address("unused", 1))
        result = asyncio.get_running_loop().create_future()
        query = encode(Query(0, AGENT, None, Cql("SELECT * FROM s.t WHERE v = 1")))
        Reading(store, Schema(store), ServiceMeter()).start(query, (), result.set_result)
        return await result

    assert asyncio.run(read()) == (encode(Reply.of(error)) if passed_on else None)


def test_no_read_of_a_key_is_at_the_store_while_its_writes_run_side_by_side():
    asked, answered = [], []

    class NotingStore(Store):
        async def race(self, _, text, *__):
            asked.append(text)
            return Reply(Opcode.RESULT)

    async def run():
        store = NotingStore(Address("unused", 1))
        reading = Reading(store, Schema(store), ServiceMeter())

        def start(text, key):
            query = encode(Query(0, AGENT, None, Cql(text)))
            reading.start(query, (key,), lambda _: answered.append(text))

        start("before", 1)
        reading.hold([1])
        assert not reading.exclude()
        await asyncio.sleep(0)
        assert reading.exclude()
        start("during", 1)
        start("of another key", 2)
        await asyncio.sleep(0)
        assert (asked, answered) == (["before", "of another key"], ["of another key"])
        reading.release()
        await asyncio.sleep(0)
        assert answered == ["of another key", "before", "during"]

    asyncio.run(run())


def test_a_pause_is_timed_whole_though_the_latest_read_is_answered_first():
    replies, meter = {}, ServiceMeter()

    class PausedStore(Store):
        async def race(self, _, text, *__):
            replies[text] = asyncio.get_running_loop().create_future()
            return await replies[text]

    async def run():
        store = PausedStore(Address("unused", 1))
        reading = Reading(store, Schema(store), meter)
        sent_by = []
        for text, then_seconds in (("early", 0.05), ("late", 0)):
            reading.start(encode(Query(0, AGENT, None, Cql(text))), (), lambda _: None)
            await asyncio.sleep(0)
            sent_by.append(time.perf_counter())
            await asyncio.sleep(then_seconds)
        replies["late"].set_result(Reply(Opcode.RESULT))
        await asyncio.sleep(0)
        return sent_by[1] - sent_by[0]

    between_the_reads = asyncio.run(run())
    assert sum(meter.histogram.counts) == 1
    assert meter.histogram.total_seconds > between_the_reads
