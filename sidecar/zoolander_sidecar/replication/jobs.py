"""The jobs that a Follower gives its driver. The log and the store each do one job at a time."""

from typing import NamedTuple

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.replication.records import (
    Checkpoint,
    DurableState,
    Entry,
    Position,
    VoterState,
)


class LogContents(NamedTuple):
    """A log as it was found on disk, all of it synced."""

    state: VoterState
    starts: list[Position]
    """The `starts` of the log's `EpochIndex`."""
    committed: int
    tail_base: Checkpoint
    """The checkpoint that `tail` follows. It is no later than `committed`."""
    tail: list[Entry]


class Rewind(NamedTuple):
    """An order to make the log end at `end`."""

    end: Checkpoint
    keeps_earlier: bool
    """True for a truncation, which keeps the entries up to `end`. False for a reset."""


class LogWrite(NamedTuple):
    """Changes to the log. The driver writes `state`, `rewind` and `entries` in order, and syncs."""

    state: VoterState | None
    rewind: Rewind | None
    entries: list[Entry]
    committed: int
    trimmable_through: int
    """No log or store needs the entries up to this number."""
    acknowledged: int
    """The entries up to this number may be trimmed if the log is over its retention limit."""


class LogRead(NamedTuple):
    """A read of a range of entries. It returns at least the first, and at most a batch."""

    after: int
    through: int


class Batch(NamedTuple):
    """Entries for the store to apply. With no entries, the store only saves `durable`."""

    entries: list[Entry]
    durable: DurableState
    """The state before the entries. A transaction that applies some of them must also save
    `durable.after` those entries."""
    reseeded: bool = False
    """Whether an entry begins a generation from another duplicate's data."""


class CopyJob(NamedTuple):
    """An order to replace the store's data with a copy of the source's."""

    source_duplicate: int
    source: Address
    blank: DurableState
    """The state of an empty store, with the volume id that the copy gets."""


class NewLog(NamedTuple):
    """An order to create the log, and only then to save `durable`, which says that it exists."""

    state: VoterState
    base: Checkpoint
    entries: list[Entry]
    durable: DurableState | None
    """None for a witness, and for a store that cannot be read."""


LogJob = LogWrite | LogRead | NewLog
StoreJob = Batch | CopyJob | NewLog
