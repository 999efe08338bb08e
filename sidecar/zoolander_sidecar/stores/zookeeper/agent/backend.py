"""Runs the state machine over a real ZooKeeper."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Final

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.meters import ServiceMeter
from zoolander_sidecar.protocols.zookeeper.records import Node, Record, decode_rows
from zoolander_sidecar.replication.jobs import Batch
from zoolander_sidecar.replication.records import DurableState, Outcome
from zoolander_sidecar.stores.zookeeper.agent.ensemble import Ensemble
from zoolander_sidecar.stores.zookeeper.agent.export import TreeExport
from zoolander_sidecar.stores.zookeeper.agent.machine import execute
from zoolander_sidecar.stores.zookeeper.agent.reading import Reading
from zoolander_sidecar.stores.zookeeper.agent.scrub import scrub
from zoolander_sidecar.stores.zookeeper.agent.servers import OneServer, Servers
from zoolander_sidecar.stores.zookeeper.agent.storage import TreeStorage
from zoolander_sidecar.stores.zookeeper.agent.transaction import Transaction
from zoolander_sidecar.stores.zookeeper.agent.tree import Tree

COMMIT_WEIGHT: Final = 4 << 20
"""A batch is cut short past this many bytes of `Transaction.weight`, which bounds both the server's
transaction and the outcomes."""


class ZooKeeperBackend:
    """Applies each batch to the in-memory tree, then saves it in one server transaction."""

    def __init__(self, members: Sequence[Address], read_meter: ServiceMeter) -> None:
        self._servers: Servers = Ensemble(members) if len(members) > 1 else OneServer(members[0])
        self._writer = self._servers.writer
        self._storage = TreeStorage(self._writer)
        self._reading = Reading(self._servers.reader, read_meter)
        self._blank = DurableState("")
        self._fresh: dict[bytes, bytes | None] = {}
        """The data written since the last `release_reads`, by path."""
        self._exports: set[TreeExport] = set()

    @property
    def alone(self) -> bool:
        return self._reading.alone

    @alone.setter
    def alone(self, alone: bool) -> None:
        self._reading.alone = alone

    @property
    def damage(self) -> str | None:
        for path, mzxid in self._reading.damaged.items():
            if (node := self._reading.tree.nodes.get(path)) and node.mzxid == mzxid:
                return f"its store does not hold {path.decode()!r} as it was written"
        return self._storage.damage

    @property
    def shard_bytes(self) -> dict[int, int]:
        return {number: shard.weight for number, shard in self._reading.tree.shards.items()}

    @property
    def heap_bytes(self) -> int:
        return self._reading.tree.heap_bytes

    @property
    def has_leftovers(self) -> bool:
        return False

    @property
    def members_down(self) -> tuple[int, ...]:
        return self._servers.members_down

    @property
    def unrecorded(self) -> int:
        return 0

    @property
    def reads_under_way(self) -> int:
        return self._reading.under_way

    async def connect(self) -> None:
        await self._servers.connect()

    async def load(self) -> DurableState:
        durable, tree = await self._storage.open()
        self._reading.tree = tree
        return durable

    async def watch(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._servers.watch())
            tasks.create_task(scrub(self._reading, self._storage, self._writer))

    async def apply(self, batch: Batch) -> list[Outcome]:
        outcomes = []
        before: dict[bytes, Record | None] = {}
        tree, ownership, weight = self._reading.tree, batch.durable.ownership, 0
        writable = ownership.writable
        for entry in batch.entries:
            if weight > COMMIT_WEIGHT:
                break
            if entry.ownership:
                ownership, writable = entry.ownership, entry.ownership.writable
                tree.reshard(ownership.sharding)
            txn = Transaction(tree, entry.stamp, writable, entry.stamp_lead, self._give_way)
            outcomes.append(await execute(txn, entry, ownership))
            self._reading.hold(outcomes[-1].keys)
            for name, record in txn.before.items():
                before.setdefault(name, record)
            self._fresh.update(txn.data)
            weight += txn.weight
        await self._save(before, batch.durable.after(batch.entries[: len(outcomes)]))
        return outcomes

    def release_reads(self) -> None:
        fresh, self._fresh = self._fresh, {}
        self._reading.release(fresh)

    def read(
        self, payload: bytes, keys: tuple[int, ...], done: Callable[[bytes | None], None]
    ) -> None:
        self._reading.start(payload, keys, done)

    def export(self, shards: int | None) -> TreeExport:
        export = TreeExport(
            self._reading.tree,
            -1 if shards is None else shards,
            self._servers,
            self._exports.discard,
        )
        self._exports.add(export)
        return export

    async def wipe(self, blank: DurableState) -> None:
        self._reading.refuse_all()
        self._reading.release({})
        self._reading.tree, self._reading.damaged = Tree(), {}
        self._blank, self._fresh = blank, {}
        await self._storage.wipe(blank)

    async def ingest(self, rows: bytes) -> None:
        txn = Transaction(self._reading.tree, 0)
        for name, record, data in decode_rows(rows):
            txn.put(name, record)
            if isinstance(record, Node):
                txn.data[name] = data
        self._reading.hold(txn.keys())  # Or the scrub would report unsaved znodes as damaged.
        await self._storage.save(txn.tree, txn.before, txn.data, self._blank, whole=False)
        self._reading.release({})

    async def seal(self, durable: DurableState) -> None:
        self._reading.tree.reshard(durable.ownership.sharding)
        await self._save({}, durable)

    def close(self) -> None:
        self._reading.refuse_all()
        self._servers.close()

    async def _give_way(self, changed: tuple[int, ...]) -> None:
        self._reading.hold(changed)
        await asyncio.sleep(0)

    async def _save(self, before: dict[bytes, Record | None], durable: DurableState) -> None:
        await self._storage.save(self._reading.tree, before, self._fresh, durable)
        for export in self._exports:
            export.note(before)
