"""Cuts the log into rounds: what one record in the journal can stand for."""

from collections.abc import Iterable, Iterator
from typing import Final

from zoolander_sidecar.replication.records import Entry, EntryType
from zoolander_sidecar.stores.cassandra.back.plain import PlainWrites
from zoolander_sidecar.stores.cassandra.catalog import Catalog, Holds
from zoolander_sidecar.stores.cassandra.commands import (
    Definition,
    Load,
    Replay,
    Write,
    decode_write,
)
from zoolander_sidecar.stores.cassandra.cql.parser import parse
from zoolander_sidecar.stores.cassandra.cql.statements import Change, Edit

MAX_ENTRIES: Final = 256
MAX_BYTES: Final = 2 << 20
MAX_PER_KEY: Final = 64
"""These may go one after another, and a duplicate that reports nothing for seconds is fenced."""
_NOT_PLAIN: Final = 4
"""A write that is not plain takes several requests, and counts as so many."""

Command = Write | Definition | Replay | Load | None


def first_round(entries: Iterable[Entry], plain: PlainWrites) -> Iterator[tuple[Entry, Command]]:
    """Writes and marks, or else one entry of another kind."""
    written: dict[bytes, int] = {}
    size = 0
    for count, entry in enumerate(entries):
        command = decode_write(entry.payload) if entry.entry_type is EntryType.WRITE else None
        if entry.entry_type in (EntryType.IMPORT, EntryType.AUDIT) or not isinstance(
            command, Write | None
        ):
            if not count:
                yield entry, command
            return
        keys = {key for part in command.parts for key in part.keys} if command else set()
        earlier = max((written.get(key, 0) for key in keys), default=0)
        # Conditions are tested before the round begins.
        if earlier >= (1 if command and is_conditional(command) else MAX_PER_KEY):
            return
        yield entry, command
        written |= dict.fromkeys(keys, earlier + (_weight(command, plain) if command else 0))
        if (size := size + len(entry.payload)) > MAX_BYTES or count + 1 >= MAX_ENTRIES:
            return


def changes(write: Write) -> Iterator[tuple[Change, tuple[bytes, ...]]]:
    for part in write.parts:
        form = parse(part.statement.text).form
        assert isinstance(form, Change)
        yield form, part.keys


def is_conditional(write: Write) -> bool:
    return any(form.conditional for form, _ in changes(write))


def _weight(write: Write, plain: PlainWrites) -> int:
    if write.schema == plain.catalog.version and plain.includes(write):
        return 1
    # Under a later tombstone the list could not be put back, nor this write repeated.
    return MAX_PER_KEY if _indexes_list(write, plain.catalog) else _NOT_PLAIN


def _indexes_list(write: Write, catalog: Catalog) -> bool:
    return any(
        column.holds is Holds.LIST
        for form, _ in changes(write)
        for each in form.assignments
        if each.edit is Edit.SET_PART
        and (table := catalog.tables.get(form.name))
        and (column := table.columns.get(each.column))
    )
