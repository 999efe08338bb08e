"""The Backend that applies a partition's log to a real Cassandra, and serves reads and copies.

Each round is recorded in the journal before it is applied, unless it can safely be applied again
from the log.
"""

import asyncio
import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Final

from msgspec.structs import replace

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.contract.shard_sets import all_bits, pack, unpack
from zoolander_sidecar.meters import ServiceMeter
from zoolander_sidecar.protocols.cassandra.client import shadow
from zoolander_sidecar.protocols.cassandra.client.store import Store
from zoolander_sidecar.protocols.cassandra.errors import CqlError
from zoolander_sidecar.protocols.cassandra.records import AuthSettings, Selection, StoredResidue
from zoolander_sidecar.protocols.errors import BrokenStoreError, StoreError
from zoolander_sidecar.replication.jobs import Batch
from zoolander_sidecar.replication.ownership import ShardOwnership, Stage
from zoolander_sidecar.replication.records import DurableState, EntryType, Outcome, new_volume
from zoolander_sidecar.stores.cassandra.agent import bootstrap
from zoolander_sidecar.stores.cassandra.agent.audit import Auditor
from zoolander_sidecar.stores.cassandra.agent.export import TableExport
from zoolander_sidecar.stores.cassandra.agent.journal import Head, Journal, Round
from zoolander_sidecar.stores.cassandra.agent.key_locks import KeyLocks
from zoolander_sidecar.stores.cassandra.agent.machine import Machine, unrecorded
from zoolander_sidecar.stores.cassandra.agent.reading import Reading
from zoolander_sidecar.stores.cassandra.agent.ring import Ring
from zoolander_sidecar.stores.cassandra.agent.rounds import Step, first_round
from zoolander_sidecar.stores.cassandra.agent.schema import Schema
from zoolander_sidecar.stores.cassandra.agent.sizing import Sizes
from zoolander_sidecar.stores.cassandra.agent.sweeping import sweep_all

MAX_UNRECORDED_ENTRIES: Final = 1024
MAX_UNRECORDED_BYTES: Final = 1 << 20
"""These two limit the entries applied since the last journal record, which are applied again when
the store is reopened."""


class CassandraBackend:
    """Implements `stores.interface.Backend` for one Cassandra node or one ensemble."""

    damage: Final = None
    """Always None: Cassandra checks its own files, and stops when one is damaged."""
    alone = True

    def __init__(self, members: Sequence[Address], read_meter: ServiceMeter) -> None:
        self._store = Ring(members) if len(members) > 1 else Store(members[0])
        self._schema = Schema(self._store)
        self._journal = Journal(self._store)
        self._reading = Reading(self._store, self._schema, read_meter)
        self._auditor = Auditor(self._store)
        self._head = Head(guards=AuthSettings(False, False), durable=DurableState(""))
        self._exports: dict[TableExport, bool] = {}
        """The outgoing copies, each with whether it is of the whole store."""
        self._key_locks = KeyLocks()
        self._sizes = Sizes(self._store)
        self._audited = asyncio.Event()
        self.unrecorded = self._unrecorded_bytes = 0

    @property
    def shard_bytes(self) -> dict[int, int]:
        return self._sizes.of_shards(self._head.durable.ownership.sharding)

    @property
    def heap_bytes(self) -> int:
        return 0

    @property
    def has_leftovers(self) -> bool:
        ownership = self._head.durable.ownership
        return bool(unpack(self._head.present) & ~_kept(ownership) & all_bits(ownership.sharding))

    @property
    def members_down(self) -> tuple[int, ...]:
        return self._store.members_down

    @property
    def reads_under_way(self) -> int:
        return self._reading.under_way

    @property
    def is_copied(self) -> bool:
        return bool(self._exports)

    async def connect(self) -> None:
        with _own_statements():
            await self._store.connect()

    async def load(self) -> DurableState:
        with _own_statements():
            await self._store.wait_until_quiet()
            await bootstrap.create_internal_tables(self._store)
            auth = await bootstrap.auth_settings_of(self._store)
            self._head = replace(self._head, guards=auth)  # A broken store is rebuilt with these.
            found = await self._journal.load()
            if found is None and await self._schema.keyspaces():
                raise StoreError("it holds keyspaces that no agent wrote: give it an empty volume")
            head, work = found or (Head(guards=auth, durable=DurableState(new_volume())), Round())
            if head.guards != auth and head.durable.ticket.number:
                raise StoreError(
                    f"its data was written with {head.guards}, and that cannot change: "
                    "restore store.config"
                )
            self._head = replace(head, guards=auth)
            if not head.whole:
                await self._schema.wipe()
            await self._schema.load()
            await shadow.keep_tables(self._store, self._schema.catalog.listed)
            # A half-applied list or counter write would count twice if a member revealed it later.
            async with self._store.on_every_member() if work.before else contextlib.nullcontext():
                await self._machine().repeat(work)
            await self._save(head.durable, Round())
        return head.durable

    async def watch(self) -> None:
        chores = asyncio.create_task(self._run_maintenance())
        lost = asyncio.create_task(self._store.lost.wait())
        try:
            await asyncio.wait([chores, lost], return_when=asyncio.FIRST_COMPLETED)
            if chores.done():
                chores.result()
        finally:
            chores.cancel()
            lost.cancel()
        raise StoreError("Cassandra closed the connection")

    async def apply(self, batch: Batch) -> list[Outcome]:
        if batch.reseeded:
            # Its position does not show whether it holds writes that were given up with the loss.
            raise BrokenStoreError("a loss was accepted, and it is not the store that was kept")
        taken = first_round(batch.entries, self._schema.plain_writes)
        entries = [each.entry for each in taken]
        durable = batch.durable.after(entries)

        async def begin(work: Round, keys: Iterable[int]) -> None:
            changed = tuple(keys)
            await self._key_locks.wait(changed)
            if not self._leave_unrecorded(taken):
                await self._save(durable, work)
            self._reading.hold(changed)
            self._sizes.count(taken)

        if any(entry.ownership or entry.entry_type is EntryType.IMPORT for entry in entries):
            for export in (export for export, whole in self._exports.items() if whole):
                export.problem = "its shards changed during the copy"
        with _own_statements():
            if entries and entries[0].entry_type is not EntryType.AUDIT:
                return await self._machine().run(taken, begin)
            await begin(Round(), ())
            self._audited.set()
            catalog = self._schema.catalog
            return [
                await self._auditor.audit(catalog, durable.ownership, e.time_microseconds)
                for e in entries
            ]

    def release_reads(self) -> None:
        self._reading.release()

    def read(
        self, payload: bytes, keys: tuple[int, ...], done: Callable[[bytes | None], None]
    ) -> None:
        self._reading.start(payload, keys, done)

    def exclude_reads(self) -> bool:
        return self._reading.exclude()

    def note(self, change: Selection | StoredResidue) -> None:
        for export in self._exports:
            export.note(change)

    def export(self, shards: int | None) -> TableExport:
        ownership = self._head.durable.ownership
        export = TableExport(
            self._store,
            self._schema,
            self._head.guards,
            _kept(ownership) if shards is None else shards,
            ownership.sharding,
            self._key_locks,
            self._forget,
            whole=shards is None,
        )
        self._exports[export] = shards is None
        return export

    async def wipe(self, blank: DurableState) -> None:
        self._reading.refuse_all()
        self._head = replace(self._head, present=b"")
        with _own_statements():
            await self._save(blank, Round(), whole=False)
            await self._schema.wipe()

    async def ingest(self, rows: bytes) -> None:
        if problem := await self._machine().take_in(rows, unrecorded):
            raise StoreError(problem.decode())

    async def seal(self, durable: DurableState) -> None:
        with _own_statements():
            await self._save(durable, Round())

    def close(self) -> None:
        self._reading.refuse_all()
        self._store.close()

    async def _run_maintenance(self) -> None:
        """Measures the shards and runs the pending sweeps, after each audit."""
        while True:
            await self._next_audit()
            ownership = self._head.durable.ownership
            # A table may be dropped during either step. The next pass then starts afresh.
            with contextlib.suppress(CqlError):
                await self._sizes.measure(
                    self._schema.catalog, ownership.sharding, ownership.readable
                )
            with contextlib.suppress(CqlError):
                await sweep_all(self._store, self._schema, self._next_audit)

    async def _next_audit(self) -> None:
        """Waits for the next audit.

        By then every earlier write is fully applied, even one that a crash interrupted.
        """
        self._audited.clear()
        await self._audited.wait()

    async def _save(self, durable: DurableState, work: Round, *, whole: bool = True) -> None:
        present = pack(unpack(self._head.present) | _kept(durable.ownership))
        head = replace(self._head, durable=durable, whole=whole, present=present)
        await self._journal.save(head, work)
        self._head, self.unrecorded, self._unrecorded_bytes = head, 0, 0

    def _leave_unrecorded(self, taken: list[Step]) -> bool:
        """Whether the round may go without a journal record. If so, it is added to `unrecorded`."""
        count = self.unrecorded + len(taken)
        size = self._unrecorded_bytes + sum(len(each.entry.payload) for each in taken)
        if count > MAX_UNRECORDED_ENTRIES or size > MAX_UNRECORDED_BYTES:
            return False
        if not (taken and self._head.durable.has_log and all(s.is_repeatable for s in taken)):
            return False
        self.unrecorded, self._unrecorded_bytes = count, size
        return True

    def _machine(self) -> Machine:
        return Machine(self._store, self._schema, self._head.guards, self)

    def _forget(self, export: TableExport) -> None:
        self._exports.pop(export, None)


def _kept(ownership: ShardOwnership) -> int:
    """The shards that are readable or being received.

    The rows of any other shard lie unused until that shard moves back.
    """
    receiving = ownership.stage is Stage.RECEIVING
    return ownership.readable | (unpack(ownership.moving) if receiving else 0)


@contextlib.contextmanager
def _own_statements() -> Iterator[None]:
    """Turns a CqlError from one of the agent's own statements into a StoreError."""
    try:
        yield
    except CqlError as error:
        raise StoreError(f"Cassandra refused the agent: {error}") from error
