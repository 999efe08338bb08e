"""Cuts the log into *rounds*: series of entries that one journal record can cover."""

from collections.abc import Iterable, Iterator
from typing import Final

from zoolander_sidecar.protocols.cassandra.catalog import Catalog, CellLayout
from zoolander_sidecar.protocols.cassandra.commands import (
    Definition,
    Load,
    Replay,
    Tracing,
    Write,
    decode_write,
)
from zoolander_sidecar.protocols.cassandra.cql.parser import parse
from zoolander_sidecar.protocols.cassandra.cql.statements import Change, Edit
from zoolander_sidecar.replication.records import Entry, EntryType
from zoolander_sidecar.stores.cassandra.agent.plain import PlainWrites

MAX_ENTRIES: Final = 256
MAX_BYTES: Final = 2 << 20
MAX_PER_KEY: Final = 64
"""The max writes to one key in a round. They may have to run one after another, and a duplicate
that reports no progress for seconds is fenced."""
_NOT_PLAIN: Final = 4
"""A write that is not plain takes several requests, so it counts as this many writes."""

Command = Write | Definition | Replay | Load | Tracing | None


class Step:
    """A log entry with its decoded command, which is None unless the entry is a WRITE."""

    def __init__(self, entry: Entry, plain: PlainWrites) -> None:
        self.entry = entry
        is_write = entry.entry_type is EntryType.WRITE
        self.command: Command = decode_write(entry.payload) if is_write else None
        self.targets = plain.targets(self.command) if isinstance(self.command, Write) else None
        """None unless it is a plain write."""
        write = self.command if isinstance(self.command, Write) and self.targets is None else None
        self.is_conditional = write is not None and any(f.conditional for f, _ in changes(write))
        self.reads_first = self.is_conditional or (write is not None and bool(write.once))
        """Whether the write's effect depends on what its key holds before the round."""

    @property
    def needs_own_round(self) -> bool:
        """Whether the entry must be a round by itself."""
        if self.command is None:
            return self.entry.entry_type in (EntryType.IMPORT, EntryType.AUDIT)
        return not isinstance(self.command, Write)

    @property
    def is_repeatable(self) -> bool:
        """Whether applying the entry again, even after later plain writes, changes nothing."""
        if self.entry.roster or self.entry.ownership:
            return False
        return self.targets is not None or (self.command is None and not self.needs_own_round)


def first_round(entries: Iterable[Entry], plain: PlainWrites) -> list[Step]:
    """The first round: Writes and entries that touch no data, or else one entry that goes alone."""
    steps: list[Step] = []
    written: dict[bytes, int] = {}
    size = 0
    for entry in entries:
        step = Step(entry, plain)
        if step.needs_own_round:
            return steps or [step]
        if isinstance(write := step.command, Write):
            keys = {key for part in write.parts for key in part.keys}
            earlier = max([written.get(key, 0) for key in keys], default=0)
            # Conditions are tested before the round begins.
            if earlier >= (1 if step.reads_first else MAX_PER_KEY):
                break
            weight = _weight(write, plain.catalog) if step.targets is None else 1
            for key in keys:
                written[key] = earlier + weight
        steps.append(step)
        if (size := size + len(entry.payload)) > MAX_BYTES or len(steps) >= MAX_ENTRIES:
            break
    return steps


def changes(write: Write) -> Iterator[tuple[Change, tuple[bytes, ...]]]:
    for part in write.parts:
        form = parse(part.statement.text).form
        assert isinstance(form, Change)
        yield form, part.keys


def _weight(write: Write, catalog: Catalog) -> int:
    """How much a write that is not plain counts towards MAX_PER_KEY.

    A weight of MAX_PER_KEY keeps later writes to its key out of the round.
    """
    # After a crash, a later write's tombstone would keep the list from being restored.
    if _indexes_list(write, catalog):
        return MAX_PER_KEY
    # After a crash, a deleted counter could not be told from a later count.
    deleted = [catalog.tables.get(form.name) for form, _ in changes(write) if form.verb == "delete"]
    return MAX_PER_KEY if any(table and table.is_counter for table in deleted) else _NOT_PLAIN


def _indexes_list(write: Write, catalog: Catalog) -> bool:
    return any(
        column.cell_layout is CellLayout.LIST
        for form, _ in changes(write)
        for each in form.assignments
        if each.edit is Edit.SET_PART
        and (table := catalog.tables.get(form.name))
        and (column := table.columns.get(each.column))
    )
