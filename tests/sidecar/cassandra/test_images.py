"""Rows are made equal to an image, on a plain Cassandra."""

import asyncio
import contextlib
import random
import time

import pytest

from tests.sidecar.cassandra.raw import RawClient
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.protocols.cassandra.catalog import ONE_REPLICA, CellLayout, Column, Table
from zoolander_sidecar.protocols.cassandra.client.images import Images
from zoolander_sidecar.protocols.cassandra.client.store import Store
from zoolander_sidecar.protocols.cassandra.cql.statements import Name
from zoolander_sidecar.protocols.cassandra.records import Cell, Image, Row, Selection
from zoolander_sidecar.protocols.cassandra.wire import INT

LIST = Column("l", "list<int>", CellLayout.LIST)
TABLE = Table(Name("images", "lists"), 1, (Column("k", "text"),), (), (LIST,), 0, 864_000)


@pytest.fixture(scope="module")
def settle_in_turn(plain):
    with RawClient(plain.port) as client:
        client.run(f"CREATE KEYSPACE images WITH {ONE_REPLICA}")
        client.run("CREATE TABLE images.lists (k text PRIMARY KEY, l list<int>)")

    async def settle(key, lists):
        store, now = Store(Address("127.0.0.1", plain.port)), int(time.time())
        images, selection = Images(store, TABLE), Selection(TABLE.name, key)
        with contextlib.closing(store):
            await store.connect()
            for cells in lists:
                rows = [Row((), {"l": cells})] if cells else []
                await images.settle(image := Image(selection, 1, now, rows, ("l",)))
                assert (await images.take(selection, now, ("l",)))[0] == image

    return lambda key, lists: asyncio.run(settle(key, lists))


def test_a_list_becomes_any_other(settle_in_turn):
    draw = random.Random(1)
    cells = [Cell(b"", INT.pack(n % 3), 10 + n % 4, n % 2 * 900) for n in range(6)]
    lists = [draw.choices(cells, k=draw.randrange(7)) for _ in range(30)]
    settle_in_turn(b"any", [*lists, cells[:1] * 40, cells[:2]])


def test_a_long_list_that_is_sent_again_as_it_grows_can_still_be_read(settle_in_turn):
    # Cassandra gives up on a read at 100,000 tombstones.
    cells = [Cell(b"", INT.pack(n), 10, 0) for n in range(10_024)]
    settle_in_turn(b"busy", [cells[n : -1 - n] for n in reversed(range(12))])
