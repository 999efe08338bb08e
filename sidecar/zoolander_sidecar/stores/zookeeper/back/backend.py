"""Runs the state machine over a real ZooKeeper."""

import asyncio
import hashlib
from collections.abc import Callable
from typing import Final

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.meters import ServiceMeter
from zoolander_sidecar.replication.follower import Batch
from zoolander_sidecar.replication.records import Entry, Ledger, Outcome, Purpose
from zoolander_sidecar.stores.zookeeper.back.client import PING_SECONDS, Client
from zoolander_sidecar.stores.zookeeper.back.export import TreeExport, decode_rows
from zoolander_sidecar.stores.zookeeper.back.reading import Reading
from zoolander_sidecar.stores.zookeeper.back.scrub import scrub
from zoolander_sidecar.stores.zookeeper.back.transaction import Transaction
from zoolander_sidecar.stores.zookeeper.back.tree import Node, Record, Tree
from zoolander_sidecar.stores.zookeeper.back.volume import Volume, encode_record, is_stored
from zoolander_sidecar.stores.zookeeper.back.writes import execute
from zoolander_sidecar.stores.zookeeper.commands import decode_write, encode

COMMIT_WEIGHT: Final = 4 << 20
"""A batch that would make a heavier transaction than this is stored in several."""


class ZooKeeperBackend:
    def __init__(self, address: Address, read_meter: ServiceMeter) -> None:
        # The server answers each session in order: on one, reads would wait for writes' fsyncs.
        self._writer, self._reader = Client(address), Client(address)
        self._volume = Volume(self._writer)
        self._reading = Reading(self._reader, read_meter)
        self._blank = Ledger("")
        self._fresh: dict[bytes, bytes | None] = {}
        self._exports: set[TreeExport] = set()
        self._digest = 0

    @property
    def damage(self) -> str | None:
        for path, mzxid in self._reading.damaged.items():
            if (node := self._reading.tree.nodes.get(path)) and node.mzxid == mzxid:
                return f"its store does not hold {path.decode()!r} as it was written"
        return None

    async def connect(self) -> None:
        await self._writer.connect()
        await self._reader.connect()

    async def load(self) -> Ledger:
        ledger, tree = await self._volume.open()
        self._reading.tree = tree
        for count, name in enumerate(tree.names()):
            self._digest ^= _hash(name, tree.get(name))
            if count % 4096 == 0:
                await asyncio.sleep(0)
        self._note_roster(ledger)
        return ledger

    async def watch(self) -> None:
        async def keep_alive(client: Client) -> None:
            while not client.lost.is_set():
                client.ping()
                lost = asyncio.create_task(client.lost.wait())
                await asyncio.wait([lost], timeout=PING_SECONDS)
                lost.cancel()
            raise client.error()

        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(keep_alive(self._writer))
            tasks.create_task(keep_alive(self._reader))
            tasks.create_task(scrub(self._reading, self._reader))

    async def apply(self, batch: Batch) -> list[Outcome]:
        outcomes = []
        before: dict[bytes, Record | None] = {}
        weight = 0
        for count, entry in enumerate(batch.entries):
            if weight > COMMIT_WEIGHT:
                await self._save(before, batch.ledger.after(batch.entries[:count]))
                before, weight = {}, 0
            txn = Transaction(self._reading.tree, entry.stamp)
            outcomes.append(self._execute(txn, entry))
            for name, record in txn.before.items():
                before.setdefault(name, record)
            self._fresh.update(txn.data)
            weight += txn.weight
        await self._save(before, batch.ledger.after(batch.entries))
        return outcomes

    def release_reads(self) -> None:
        fresh, self._fresh = self._fresh, {}
        self._reading.release(fresh)

    def read(
        self, payload: bytes, keys: tuple[int, ...], done: Callable[[bytes | None], None]
    ) -> None:
        self._reading.start(payload, keys, done)

    def export(self) -> TreeExport:
        export = TreeExport(self._reading.tree, self._writer, self._exports.discard)
        self._exports.add(export)
        return export

    async def wipe(self, blank: Ledger) -> None:
        self._reading.refuse_all()
        self._reading.release({})
        self._reading.tree, self._reading.damaged = Tree(), {}
        self._blank, self._digest, self._fresh = blank, 0, {}
        await self._volume.wipe(blank)

    async def ingest(self, rows: bytes) -> None:
        txn = Transaction(self._reading.tree, 0)
        for name, record, data in decode_rows(rows):
            txn.put(name, record)
            if isinstance(record, Node):
                txn.data[name] = data
        self._account(txn)
        await self._volume.save(txn.tree, txn.before, txn.data, self._blank, whole=False)
        self._reading.release({})

    async def seal(self, ledger: Ledger) -> None:
        await self._save({}, ledger)

    def close(self) -> None:
        self._reading.refuse_all()
        self._writer.close()
        self._reader.close()

    def _execute(self, txn: Transaction, entry: Entry) -> Outcome:
        if entry.purpose is Purpose.AUDIT:
            return Outcome(digests=(self._digest,))
        if entry.purpose is not Purpose.WRITE:
            return Outcome()
        effect = execute(txn, entry.origin, decode_write(entry.payload))
        return Outcome(encode(effect), self._account(txn))

    def _account(self, txn: Transaction) -> tuple[int, ...]:
        for name, old in txn.before.items():
            self._digest ^= _hash(name, old) ^ _hash(name, txn.tree.get(name))
        keys = txn.keys()
        self._reading.hold(keys)
        return keys

    async def _save(self, before: dict[bytes, Record | None], ledger: Ledger) -> None:
        await self._volume.save(self._reading.tree, before, self._fresh, ledger)
        for export in self._exports:
            export.note(before.items())
        self._note_roster(ledger)

    def _note_roster(self, ledger: Ledger) -> None:
        self._reading.alone = ledger.roster is None or len(ledger.roster.quorum.members) == 1


def _hash(name: bytes, record: Record | None) -> int:
    if record is None or not is_stored(name, record):
        return 0
    return int.from_bytes(hashlib.blake2b(encode_record(name, record), digest_size=8).digest())
