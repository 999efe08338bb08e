"""Estimates each shard's bytes by sampling, since Cassandra knows only whole tables' sizes.

A sample is the first keys of a shard in one table. Their rows are counted, the size of a few is
measured, and the result is scaled by the share of the shard's tokens that those keys cover. Tokens
are hashes, so the keys are a fair draw; but one outsized key among many may be missed.
"""

import asyncio
import time
from collections import Counter
from typing import Final

from zoolander_sidecar.contract.layout import ROOT_SHARD, Sharding
from zoolander_sidecar.contract.shard_sets import bit
from zoolander_sidecar.protocols.cassandra import tokens
from zoolander_sidecar.protocols.cassandra.catalog import Catalog, Table
from zoolander_sidecar.protocols.cassandra.client.store import Store
from zoolander_sidecar.protocols.cassandra.client.tombstones import read_past
from zoolander_sidecar.protocols.cassandra.commands import Load, Write
from zoolander_sidecar.protocols.cassandra.cql.statements import Name
from zoolander_sidecar.protocols.cassandra.cql.text import cql
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.wire import number
from zoolander_sidecar.stores.cassandra.agent.rounds import Step, changes
from zoolander_sidecar.stores.cassandra.agent.scanning import keys_in

SAMPLED_KEYS: Final = 64
WEIGHED_ROWS: Final = 32
REST_FACTOR: Final = 20
"""After each sample the sampler sleeps this many times as long, to bound its load on the store."""
_STALE_SHARE: Final = 0.2
_STALE_BYTES: Final = 64 << 10
"""A table is sampled again once the bytes written to it exceed both this and _STALE_SHARE of its
size."""
_LONGEST_REST_SECONDS: Final = 10.0


class Sizes:
    """Keeps the shards' estimated sizes. Without sharding it uses Cassandra's own disk usage."""

    def __init__(self, store: Store) -> None:
        self._written: Counter[Name] = Counter()
        """About how many bytes have been written to each table since it was last sampled."""
        self._store = store
        self._disk_bytes = 0
        self._sampled: dict[tuple[str, int], dict[int, int]] = {}
        """The estimated bytes, by table name and `Table.created_version`, and then by shard."""

    def count(self, steps: list[Step]) -> None:
        for step in steps:
            if step.targets:
                self._written[step.targets[0].table.name] += len(step.entry.payload)
            elif isinstance(step.command, Write):
                for form, _ in changes(step.command):
                    self._written[form.name] += len(step.entry.payload) // len(step.command.parts)
            elif isinstance(step.command, Load):
                self._sampled.clear()

    def of_shards(self, sharding: Sharding | None) -> dict[int, int]:
        if sharding is None:
            return {ROOT_SHARD: self._disk_bytes} if self._disk_bytes else {}
        total: Counter[int] = Counter()
        for sizes in self._sampled.values():
            total.update(sizes)
        return dict(total)

    async def measure(self, catalog: Catalog, sharding: Sharding | None, held: int) -> None:
        if sharding is None:
            text = "SELECT keyspace_name, mebibytes FROM system_views.disk_usage"
            found, users = await self._store.select(text), catalog.keyspaces
            self._disk_bytes = sum(number(n) << 20 for k, n in found if k and k.decode() in users)
            return
        shards = [shard for shard in range(sharding.shards) if held & bit(shard)]
        known = {(table.text, table.created_version): table for table in catalog.listed}
        self._sampled = {
            name: {s: size for s, size in self._sampled.get(name, {}).items() if held & bit(s)}
            for name in known
        }
        for name, table in known.items():
            sizes = self._sampled.setdefault(name, {})
            stale = self._written[table.name] > max(
                _STALE_BYTES, _STALE_SHARE * sum(sizes.values())
            )
            if stale:
                del self._written[table.name]
            for shard in [each for each in shards if stale or each not in sizes]:
                began = time.monotonic()
                [span] = tokens.ranges(bit(shard), sharding)
                try:
                    sizes[shard] = await self._sample(table, *span)
                except CqlError:
                    break  # It has been dropped meanwhile, or is too hard to read.
                rest_seconds = REST_FACTOR * (time.monotonic() - began)
                await asyncio.sleep(min(rest_seconds, _LONGEST_REST_SECONDS))

    async def _sample(self, table: Table, first: int, last: int) -> int:
        store = self._store

        async def sample(now: int) -> int:
            keys, more = await keys_in(store, table, first, last, SAMPLED_KEYS, None, now)
            if not keys:
                return 0
            end = tokens.token_of(keys[-1]) if more else last
            rows = cql(f"FROM {table.text} WHERE", table.where_tokens(first, end))
            [[count]] = await store.select(cql("SELECT count(*)", rows), now=now)
            some = (
                await store.attempt(cql("SELECT *", rows, f"LIMIT {WEIGHED_ROWS}"), now=now)
            ).rows()
            sampled = number(count) * len(some.data) // max(1, some.count)
            return sampled * (last - first + 1) // (end - first + 1)

        return (await read_past(table, int(time.time()), sample))[0]
