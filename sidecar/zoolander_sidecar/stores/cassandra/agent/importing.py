"""Writes the items of an incoming copy to the store."""

import time
from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from itertools import groupby

from zoolander_sidecar.protocols.cassandra.catalog import Catalog, Table
from zoolander_sidecar.protocols.cassandra.client.images import Images
from zoolander_sidecar.protocols.cassandra.client.shadow import Shadow
from zoolander_sidecar.protocols.cassandra.client.store import Store, together
from zoolander_sidecar.protocols.cassandra.client.tombstones import read_past
from zoolander_sidecar.protocols.cassandra.cql.statements import Name
from zoolander_sidecar.protocols.cassandra.records import Image, LiveKeys, Selection, StoredResidue
from zoolander_sidecar.stores.cassandra.agent.export import MAX_ROWS_AT_ONCE
from zoolander_sidecar.stores.cassandra.agent.scanning import keys_in


class Importing:
    """Applies images, residues and lists of live keys under one version of the schema."""

    def __init__(self, store: Store, catalog: Catalog) -> None:
        self._store = store
        self._catalog = catalog

    async def take(self, items: Iterable[Image | StoredResidue | LiveKeys]) -> None:
        """Applies the items concurrently, but in order for each partition key. It is idempotent."""
        for _, run in groupby(items, key=lambda item: isinstance(item, LiveKeys)):
            by_key: defaultdict[bytes, list[Image | StoredResidue]] = defaultdict(list)
            for item in run:
                if isinstance(item, LiveKeys):
                    await self._empty_unlisted_keys(item)
                else:
                    by_key[item.selection.key if isinstance(item, Image) else item.key].append(item)
            await together(map(self._take_in_order, by_key.values()))

    async def _take_in_order(self, items: list[Image | StoredResidue]) -> None:
        for item in items:
            if isinstance(item, Image):
                if table := self._table(item.selection.table, item.created_version):
                    await Images(self._store, table).settle(item)
            elif table := self._table(item.table, item.created_version):
                await Shadow(self._store, table).repeat(item, int(time.time()))

    async def _empty_unlisted_keys(self, roll: LiveKeys) -> None:
        """Empties the keys in `roll`'s range that it does not list.

        Those were deleted while their shard was in another partition.
        """
        if not (table := self._table(roll.table, roll.created_version)):
            return
        images, state = Images(self._store, table), None
        while True:
            read = partial(
                keys_in, self._store, table, roll.first, roll.last, MAX_ROWS_AT_ONCE, state
            )
            (keys, state), _ = await read_past(table, roll.now, read)
            gone = set(keys).difference(roll.keys)
            selections = (each for key in gone for each in Selection.of_key(table, key))
            await together(
                images.settle(Image(s, table.created_version, roll.now, [])) for s in selections
            )
            if not state:
                return

    def _table(self, name: Name, created_version: int) -> Table | None:
        """The table, or None if it has since been dropped or truncated.

        Either would have removed the item's rows too.
        """
        table = self._catalog.tables.get(name)
        return table if table and table.created_version == created_version else None
