"""A digest of a few rows that every duplicate picks alike. Reading all would hold up the writes."""

import asyncio
import random
from typing import Final
from zlib import crc32

from zoolander_sidecar.replication.ownership import ShardOwnership
from zoolander_sidecar.replication.records import Outcome
from zoolander_sidecar.stores.cassandra import tokens
from zoolander_sidecar.stores.cassandra.back.images import selectors
from zoolander_sidecar.stores.cassandra.back.store import Store
from zoolander_sidecar.stores.cassandra.catalog import Catalog, names
from zoolander_sidecar.stores.cassandra.cql.text import cql
from zoolander_sidecar.stores.cassandra.protocol.errors import CqlError

ROWS: Final = 32
PATIENCE_SECONDS: Final = 0.25
_AUDITS_SKIPPED: Final = 5
"""After one that took too long, as it may among many tombstones."""


class Auditor:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._resting = 0

    async def audit(self, catalog: Catalog, ownership: ShardOwnership, stamp: int) -> Outcome:
        if self._resting:
            self._resting -= 1
            return Outcome(abstains=True)
        try:
            async with asyncio.timeout(PATIENCE_SECONDS):
                digest = await self._digest(catalog, ownership, stamp)
        except (TimeoutError, CqlError):
            self._resting = _AUDITS_SKIPPED
            return Outcome(abstains=True)
        return Outcome(digests=((catalog.version, digest),))

    async def _digest(self, catalog: Catalog, ownership: ShardOwnership, stamp: int) -> int:
        ranges = list(tokens.ranges(ownership.readable, ownership.sharding))
        if not ranges or not catalog.listed:
            return 0
        # `random()` is the one method whose sequence Python promises to keep.
        draw = random.Random(stamp).random
        table = catalog.listed[int(draw() * len(catalog.listed))]
        first, last = ranges[int(draw() * len(ranges))]
        start = min(last, first + int(draw() * (last - first)))
        columns = ", ".join([names((*table.key, *table.clustering)), *selectors(table.others)])
        digest, room = 0, ROWS
        for span in ((start, last), (first, last)):
            if room:
                where = table.where_tokens(*span)
                statement = cql(f"SELECT {columns} FROM {table.text} WHERE", where, f"LIMIT {room}")
                rows = (await self._store.attempt(statement, now=stamp // 1_000_000)).rows()
                digest, room = crc32(rows.data, digest), room - rows.count
        return digest
