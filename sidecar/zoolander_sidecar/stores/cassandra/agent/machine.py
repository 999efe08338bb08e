"""Applies one round of log entries to the store, and returns the outcome of each entry.

Conditions are tested before anything is written, so that the round can be recorded in a form that
is safe to repeat after a crash.
"""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from itertools import compress

from msgspec.structs import replace

from zoolander_sidecar.protocols.cassandra.catalog import SCHEMA_KEY, TRACES_KEY, Table
from zoolander_sidecar.protocols.cassandra.client.images import Images
from zoolander_sidecar.protocols.cassandra.client.shadow import Shadow
from zoolander_sidecar.protocols.cassandra.client.store import Store, together
from zoolander_sidecar.protocols.cassandra.commands import (
    Definition,
    Load,
    Replay,
    Reply,
    Tracing,
    encode,
)
from zoolander_sidecar.protocols.cassandra.errors import CqlError, invalid
from zoolander_sidecar.protocols.cassandra.records import (
    AuthSettings,
    Image,
    decode_images,
    decode_items,
)
from zoolander_sidecar.protocols.cassandra.results import VOID
from zoolander_sidecar.protocols.cassandra.wire import Opcode
from zoolander_sidecar.replication.records import EntryType, Outcome
from zoolander_sidecar.stores.cassandra.agent import conditions, deduplication
from zoolander_sidecar.stores.cassandra.agent.importing import Importing
from zoolander_sidecar.stores.cassandra.agent.journal import Round
from zoolander_sidecar.stores.cassandra.agent.merging import ReadyWrite, record
from zoolander_sidecar.stores.cassandra.agent.rounds import Step, changes
from zoolander_sidecar.stores.cassandra.agent.schema import Schema
from zoolander_sidecar.stores.cassandra.agent.writing import ConcurrentReaders, Writing
from zoolander_sidecar.stores.cassandra.outcomes import outcome_of

Begin = Callable[[Round, Iterable[int]], Awaitable[None]]
"""A callback, awaited once before a round is applied, with the round and its change keys."""


class Machine:
    """Applies a round, according to the kind of its entries."""

    def __init__(
        self,
        store: Store,
        schema: Schema,
        auth: AuthSettings,
        readers: ConcurrentReaders,
    ) -> None:
        self._store = store
        self._schema = schema
        self._auth = auth
        self._readers = readers

    async def run(self, steps: Sequence[Step], begin: Begin) -> list[Outcome]:
        entry, command = steps[0].entry, steps[0].command
        if isinstance(command, Definition | Replay):
            reply = await self._define(command, begin)
            return [outcome_of(reply, (SCHEMA_KEY,), notable=isinstance(command, Definition))]
        if isinstance(command, Load):
            return [await self._load(command, begin)]
        if isinstance(command, Tracing):
            await begin(Round(), [TRACES_KEY])
            for statement in command.statements:
                await self._store.attempt(statement)
            return [outcome_of(Reply(Opcode.RESULT, VOID), (TRACES_KEY,))]
        if entry.entry_type is EntryType.IMPORT:
            return [Outcome(await self.take_in(entry.payload, begin))]
        outcomes = iter(await self._write([s for s in steps if s.command is not None], begin))
        return [Outcome() if step.command is None else next(outcomes) for step in steps]

    async def repeat(self, work: Round) -> None:
        """Applies a recorded round again, after a crash that may have left any part of it done."""
        if work.definition and work.schema == self._schema.catalog.version:
            await self._schema.define(work.definition, work.fingerprint)
        if work.items:
            await self.take_in(work.items, unrecorded)
        # Images of the same cells are equal, so their order does not matter.
        await Importing(self._store, self._schema.catalog).take(work.before)
        plain = self._schema.plain_writes
        await self._writing().run(
            [ReadyWrite(write, plain.targets(write)) for write in work.writes]
        )

    async def take_in(self, rows: bytes, begin: Begin) -> bytes:
        """Applies one part of a copy. Returns the reason if it is refused, or else empty bytes."""
        items = decode_items(rows)
        try:
            match items:
                case [Replay() as replay]:
                    if (reply := await self._define(replay, begin)).schema < replay.version:
                        reply.checked()
                        raise invalid("an earlier definition is missing")
                case [AuthSettings() as auth]:
                    await begin(Round(), ())
                    if auth != self._auth:
                        raise invalid(f"the source has {auth}, but this store {self._auth}")
                case _:
                    await begin(Round(items=rows), ())
                    data = (item for item in items if not isinstance(item, AuthSettings | Replay))
                    await Importing(self._store, self._schema.catalog).take(data)
        except CqlError as error:
            return f"Cassandra refused a part of the copy: {error}".encode()
        return b""

    async def _define(self, command: Definition | Replay, begin: Begin) -> Reply:
        version = self._schema.catalog.version
        if isinstance(command, Replay) and not command.follows(version):
            await begin(Round(), ())
            return Reply(Opcode.RESULT, VOID, version)
        fingerprint = await self._schema.fingerprint()
        await begin(
            Round(definition=command, schema=version, fingerprint=fingerprint), [SCHEMA_KEY]
        )
        reply = await self._schema.define(command, fingerprint)
        return replace(reply, schema=self._schema.catalog.version)

    async def _load(self, command: Load, begin: Begin) -> Outcome:
        catalog = self._schema.catalog
        if command.schema != catalog.version:
            await begin(Round(), ())
            return Outcome(encode(Reply(None, schema=catalog.version)))

        def table_of(image: Image) -> Table:
            return catalog.tables[image.selection.table]

        async def only_adds(image: Image) -> bool:
            with suppress(CqlError):
                return await Images(self._store, table_of(image)).only_adds(image)
            return False

        # Skip a row that a client has written meanwhile. The transfer's verification finds it.
        images = decode_images(command.images)
        images = list(compress(images, await together(map(only_adds, images))))
        keys = {table_of(i).change_key(key) for i in images for key in (b"", i.selection.key)}
        await begin(Round(items=encode(images)), keys)
        for image in images:
            self._readers.note(image.selection)
        await record([Shadow(self._store, table_of(i)).remember_ttls(i) for i in images])
        reply = Reply(Opcode.RESULT, VOID)
        try:
            await together(Images(self._store, table_of(image)).settle(image) for image in images)
        except CqlError as error:
            reply = Reply.of(error)
        return outcome_of(reply, tuple(sorted(keys)))

    async def _write(self, steps: list[Step], begin: Begin) -> list[Outcome]:
        writing = self._writing()
        if any(step.reads_first for step in steps):
            resolved = await together(writing.resolve(step) for step in steps)
        else:  # None of them asks the store, so none needs a task.
            resolved = [await writing.resolve(step) for step in steps]
        due = [each for each in resolved if isinstance(each, ReadyWrite)]
        due += [
            ReadyWrite(deduplication.receipt(each.write), None) for each in due if each.write.once
        ]
        keys = [self._changed_by(each) if isinstance(each, ReadyWrite) else () for each in resolved]
        work = Round(tuple([each.write for each in due]), await writing.before(due))
        await begin(work, [key for each in keys for key in each])
        replies, outcomes = iter(await writing.run(due)), []
        for step, each, changed in zip(steps, resolved, keys, strict=True):
            reply = each if isinstance(each, Reply) else next(replies)
            if isinstance(each, ReadyWrite) and not reply.failed and step.is_conditional:
                reply = conditions.applied(next(changes(each.write))[0].name, reply.warnings)
            outcomes.append(outcome_of(reply, changed))
        return outcomes

    def _changed_by(self, due: ReadyWrite) -> tuple[int, ...]:
        if due.targets is None:
            tables = self._schema.catalog.tables
            places = [(tables[form.name], keys) for form, keys in changes(due.write)]
        else:
            places = [(target.table, (target.key,)) for target in due.targets]
        return tuple(sorted({t.change_key(key) for t, keys in places for key in (b"", *keys)}))

    def _writing(self) -> Writing:
        return Writing(self._store, self._schema.plain_writes, self._readers)


async def unrecorded(work: Round, keys: Iterable[int]) -> None:
    """The `Begin` for a round that needs no journal record."""
