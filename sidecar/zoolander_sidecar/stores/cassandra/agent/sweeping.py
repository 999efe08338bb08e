"""Removes a large range's row markers from the shadow table, some time after it was deleted.

A DELETE removes the markers of its first rows itself. If there are more it records a Sweep, so that
no write waits for work that grows with the data. A marker's id is a digest of its row, so the sweep
finds the stale markers by listing the rows that are still alive.
"""

import hashlib
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Final

from zoolander_sidecar.protocols.cassandra.catalog import Table, names
from zoolander_sidecar.protocols.cassandra.client import history
from zoolander_sidecar.protocols.cassandra.client.shadow import Clustering, Shadow, identity
from zoolander_sidecar.protocols.cassandra.client.store import Store
from zoolander_sidecar.protocols.cassandra.client.tombstones import horizon
from zoolander_sidecar.protocols.cassandra.cql.text import Cql, cql, joined
from zoolander_sidecar.protocols.cassandra.records import Sweep
from zoolander_sidecar.stores.cassandra.agent.schema import Schema

_PAGE: Final = 500
_FILTER_BYTES: Final = 4 << 20


class _Filter:
    """A Bloom filter: a set in fixed memory, with occasional false positives."""

    def __init__(self) -> None:
        self._bits = bytearray(_FILTER_BYTES)

    def add(self, member: bytes) -> None:
        for at, mask in self._places(member):
            self._bits[at] |= mask

    def __contains__(self, member: bytes) -> bool:
        return all(self._bits[at] & mask for at, mask in self._places(member))

    @staticmethod
    def _places(member: bytes) -> list[tuple[int, int]]:
        digest = hashlib.blake2b(member, digest_size=16).digest()
        numbers = [int.from_bytes(digest[at : at + 4]) for at in range(0, len(digest), 4)]
        return [((number >> 3) % _FILTER_BYTES, 1 << (number & 7)) for number in numbers]


async def sweep_all(store: Store, schema: Schema, settled: Callable[[], Awaitable[object]]) -> None:
    """Runs pending sweeps. `settled` returns once every write that has begun is fully applied."""
    for sweep, written in await history.sweeps(store):
        if (
            table := schema.catalog.tables.get(sweep.table)
        ) and table.created_version == sweep.created_version:
            await _sweep(store, table, sweep, settled)
        await history.end_sweep(store, sweep, written)


async def _sweep(
    store: Store, table: Table, sweep: Sweep, settled: Callable[[], Awaitable[object]]
) -> None:
    shadow, key, earlier, alive = Shadow(store, table), sweep.key, _Filter(), _Filter()
    async for page in shadow.lasting_markers(key, sweep.timestamp):
        for name, timestamp in page:
            earlier.add(b"%d %b" % (timestamp, name))
    await settled()  # Otherwise a marker whose row is still being written would seem stale.
    async for rows in _rows(store, table, key, Cql()):
        for row in rows:
            alive.add(identity(table, row))
    async for page in shadow.lasting_markers(key, sweep.timestamp):
        await shadow.forget_markers(
            key, [(n, at) for n, at in page if b"%d %b" % (at, n) in earlier and n not in alive]
        )
    # A row that an UPDATE has since brought back is alive, but must lose its old marker.
    async for rows in _rows(store, table, key, sweep.where):
        await shadow.unmark(key, rows, sweep.timestamp)


async def _rows(
    store: Store, table: Table, key: bytes, where: Cql
) -> AsyncIterator[list[Clustering]]:
    """Yields the selected rows as of the horizon, which include all whose marker has no TTL."""
    statement = cql(
        f"SELECT {names(table.clustering)} FROM {table.text} WHERE",
        joined(" AND ", (table.where_key(key), where)),
    )
    async for page in store.pages(statement, _PAGE, horizon(table, int(time.time()))):
        yield [tuple(part or b"" for part in row) for row in page]
