"""Applies a round of writes, and records their markers and residues in the shadow tables.

Writes run concurrently, but those to one partition key run in order unless they commute.
"""

from collections.abc import Awaitable, Iterator, Sequence
from typing import Protocol

from msgspec.structs import replace

from zoolander_sidecar.protocols.cassandra import wire
from zoolander_sidecar.protocols.cassandra.catalog import CellLayout
from zoolander_sidecar.protocols.cassandra.client.images import Images
from zoolander_sidecar.protocols.cassandra.client.shadow import Clustering, Shadow
from zoolander_sidecar.protocols.cassandra.client.store import Store, together
from zoolander_sidecar.protocols.cassandra.client.tombstones import horizon
from zoolander_sidecar.protocols.cassandra.commands import Reply, Write
from zoolander_sidecar.protocols.cassandra.errors import CqlError, invalid
from zoolander_sidecar.protocols.cassandra.records import Image, Selection, StoredResidue
from zoolander_sidecar.protocols.cassandra.results import VOID
from zoolander_sidecar.protocols.cassandra.wire import Opcode
from zoolander_sidecar.stores.cassandra.agent import conditions, counters, deduplication
from zoolander_sidecar.stores.cassandra.agent.counters import (
    PERMANENT_DELETE_SECOND,
    PERMANENT_DELETE_TIMESTAMP,
)
from zoolander_sidecar.stores.cassandra.agent.merging import ReadyWrite, carry_out, record, runs_of
from zoolander_sidecar.stores.cassandra.agent.mutation import Mutation
from zoolander_sidecar.stores.cassandra.agent.plain import PlainWrites
from zoolander_sidecar.stores.cassandra.agent.rounds import Step


class ConcurrentReaders(Protocol):
    """The copies and the clients that read the store during a round."""

    @property
    def is_copied(self) -> bool: ...

    def note(self, change: Selection | StoredResidue) -> None:
        """Tells the outgoing copies of a change that they have to send."""

    def exclude_reads(self) -> bool:
        """Tries to keep clients from reading the round's keys until it ends. True on success."""


class Writing:
    """Resolves and applies writes under one version of the schema."""

    def __init__(self, store: Store, plain: PlainWrites, readers: ConcurrentReaders) -> None:
        self._store = store
        self._catalog = plain.catalog
        self._plain = plain
        self._readers = readers

    def mutations(self, write: Write) -> list[Mutation]:
        return [Mutation(part, self._catalog) for part in write.parts]

    async def resolve(self, step: Step) -> ReadyWrite | Reply:
        """Fixes the write's timestamp and `now`, and tests its conditions.

        Returns the reply instead if the write is not to be applied.
        """
        write, stamp = step.command, step.entry.time_microseconds
        assert isinstance(write, Write)
        if write.schema != self._catalog.version:
            return Reply(None, schema=self._catalog.version)
        mutations = self.mutations(write) if step.targets is None else []
        conditional = any(each.form.conditional for each in mutations)
        write = replace(
            write,
            timestamp=stamp if conditional or write.timestamp is None else write.timestamp,
            now=stamp // 1_000_000 if write.now is None else write.now,
        )
        if conditional:
            found = await conditions.decide(self._store, write, mutations)
            return (
                found if isinstance(found, Reply) else ReadyWrite(found, self._plain.targets(found))
            )
        if write.once and await deduplication.was_applied(self._store, write):
            return Reply(Opcode.RESULT, VOID)
        if any(each.table.is_counter for each in mutations):
            write = counters.stamped(write, mutations, stamp, self._store.replicas)
        return ReadyWrite(write, step.targets)

    async def before(self, writes: Sequence[ReadyWrite]) -> tuple[Image, ...]:
        """Images of the lists and counters that the writes change.

        Such changes are not idempotent, so the images are restored before the round is repeated.
        """
        wanted = {
            (selection, columns): due.write.now or 0
            for due in writes
            if due.targets is None
            for mutation in self.mutations(due.write)
            for selection, columns in mutation.selections(CellLayout.LIST, CellLayout.COUNTER)
        }
        found = await together(self._image(*place, now) for place, now in wanted.items())
        return tuple(filter(None, found))

    async def run(self, writes: Sequence[ReadyWrite]) -> list[Reply]:
        runs = runs_of(writes)
        keys = [writes[run[0]].keys for run in runs]
        waves = waves_of(keys, [False] * len(runs))
        if len(waves) > 1:
            # A read could otherwise show a key's later write without its earlier one.
            fewer = waves_of(keys, [writes[run[0]].targets is not None for run in runs])
            if len(fewer) < len(waves) and self._readers.exclude_reads():
                waves = fewer
        replies: dict[int, Reply] = {}
        for wave in waves:
            done = await together([self._run_all([writes[i] for i in runs[at]]) for at in wave])
            for at, each in zip(wave, done, strict=True):
                replies.update(zip(runs[at], each, strict=True))
        return [replies[index] for index in range(len(writes))]

    async def _run_all(self, run: list[ReadyWrite]) -> list[Reply]:
        if run[0].targets is None:
            return [await self._run(run[0].write)]
        replies = await carry_out(self._store, self._plain, run)
        if self._readers.is_copied:
            for due, reply in zip(run, replies, strict=True):
                for mutation in [] if reply.failed else self.mutations(due.write):
                    self._note_rows(mutation)
        return replies

    async def _run(self, write: Write) -> Reply:
        assert write.timestamp is not None
        assert write.now is not None
        mutations, now = self.mutations(write), write.now
        places = [(mutation, key) for mutation in mutations for key in mutation.keys]
        deleting = [place for place in places if place[0].deletes_rows]
        doomed = await together(self._rows(m, key, horizon(m.table, now)) for m, key in deleting)
        reply = await conditions.execute(self._store, write)
        if reply.failed:
            return reply
        await counters.finish_deletions(self._store, write, mutations)
        records: list[Awaitable[None]] = []
        for (mutation, key), rows in zip(deleting, doomed, strict=True):
            shadow, timestamp = self._shadow(mutation), mutation.timestamp(write.timestamp)
            records.append(shadow.unmark_range(key, mutation.where, rows, timestamp))
        for mutation in mutations:
            timestamp = mutation.timestamp(write.timestamp)
            if mutation.marks:
                records.append(self._mark(mutation, timestamp, now))
            for residue in _residues(mutation, timestamp, now):
                records.append(self._shadow(mutation).remember(residue))
                self._readers.note(residue)
            self._note_rows(mutation)
        await record(records)
        if (name := await self._deleted_counter_name(mutations, now)) is None:
            return reply
        problem = (
            f"The counter {name} has been deleted and cannot count again: use another key. "
            "Any other counters in this request were updated"
        )
        if write.revision < 2:
            return Reply.of(invalid(problem))
        return replace(reply, warnings=wire.strings([problem]))

    def _note_rows(self, mutation: Mutation) -> None:
        for selection, _ in mutation.selections():
            self._readers.note(selection)

    async def _deleted_counter_name(self, mutations: list[Mutation], now: int) -> str | None:
        """The name of a permanently deleted counter that the write tried to increment, if any."""
        if any(mutation.form.verb == "delete" for mutation in mutations):
            return None
        counting = (each for each in mutations if each.table.is_counter and not each.is_empty)
        places = [place for each in counting for place in each.selections(CellLayout.COUNTER)]
        for image in await together(self._image(*place, now) for place in places):
            for name in (image.columns or ()) if image else ():
                if image and (not image.rows or any(name not in row.cells for row in image.rows)):
                    return name
        return None

    async def _mark(self, mutation: Mutation, timestamp: int, now: int) -> None:
        [key] = mutation.keys
        rows = await self._rows(mutation, key, now)
        for row in [()] if rows is None else rows:
            await self._shadow(mutation).mark(key, row, timestamp, mutation.ttl, now)

    async def _rows(self, mutation: Mutation, key: bytes, now: int) -> list[Clustering] | None:
        if mutation.table.is_counter or mutation.table.is_own:
            return []
        if row := mutation.known_row():
            return [row]
        return await self._shadow(mutation).rows_where(key, mutation.where, now)

    async def _image(
        self, selection: Selection, columns: tuple[str, ...], now: int
    ) -> Image | None:
        images = Images(self._store, self._catalog.tables[selection.table])
        try:
            return (await images.take(selection, now, columns))[0]
        except CqlError:
            return None  # Its WHERE is not valid, so the write will be refused too.

    def _shadow(self, mutation: Mutation) -> Shadow:
        return Shadow(self._store, mutation.table)


def _residues(mutation: Mutation, timestamp: int, now: int) -> Iterator[StoredResidue]:
    if counters.deletes_by_name(mutation) or (
        mutation.table.is_counter and timestamp == PERMANENT_DELETE_TIMESTAMP
    ):
        return mutation.residues(PERMANENT_DELETE_TIMESTAMP, PERMANENT_DELETE_SECOND, for_good=True)
    return mutation.residues(timestamp, now)


def waves_of(writes: Sequence[Sequence[bytes]], commuting: Sequence[bool]) -> list[list[int]]:
    """Groups the writes' indexes into *waves*, which run one after another.

    The writes in a wave may run concurrently. Each write is given as its list of keys.
    """
    waves: list[list[int]] = []
    after_all: dict[bytes, int] = {}
    after_ordered: dict[bytes, int] = {}
    """For each key, the first wave after all its writes, and after its non-commuting writes."""
    for index, keys in enumerate(writes):
        earliest = after_ordered if commuting[index] else after_all
        wave = max([earliest.get(key, 0) for key in keys], default=0)
        for key in keys:
            after_all[key] = max(after_all.get(key, 0), wave + 1)
            if not commuting[index]:
                after_ordered[key] = wave + 1
        if wave == len(waves):
            waves.append([])
        waves[wave].append(index)
    return waves
