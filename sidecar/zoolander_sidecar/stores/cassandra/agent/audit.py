"""An audit digests a few rows, so that duplicates can be compared.

Every duplicate picks the same rows, using the entry's time as a seed. Reading all rows would hold
up the writes.
"""

import asyncio
import random
from typing import Final
from zlib import crc32

from zoolander_sidecar.protocols.cassandra import tokens
from zoolander_sidecar.protocols.cassandra.catalog import Catalog, names
from zoolander_sidecar.protocols.cassandra.client.images import selectors
from zoolander_sidecar.protocols.cassandra.client.store import Store
from zoolander_sidecar.protocols.cassandra.cql.text import cql
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.replication.ownership import ShardOwnership
from zoolander_sidecar.replication.records import Outcome

ROWS: Final = 32
TIMEOUT_SECONDS: Final = 0.25
_AUDITS_SKIPPED: Final = 5
"""How many audits to skip after one fails or times out, as it may among many tombstones."""


class Auditor:
    """Answers AUDIT entries with a digest, or abstains if the rows cannot be read in time."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._resting = 0

    async def audit(self, catalog: Catalog, ownership: ShardOwnership, stamp: int) -> Outcome:
        if self._resting:
            self._resting -= 1
            return Outcome(abstains=True)
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS):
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
