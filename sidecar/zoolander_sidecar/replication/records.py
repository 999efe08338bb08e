"""The records of replication: entries, outcomes, and the positions that logs and stores keep.

These are stored and wire formats: a field is only ever added, at the end and with a default.
"""

import secrets
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from zoolander_sidecar.replication.ownership import ShardOwnership
from zoolander_sidecar.replication.quorum import Roster


class Ticket(NamedTuple):
    """A write's place in its partition's order. Numbers run on from one epoch to the next."""

    epoch: int
    number: int


class Position(NamedTuple):
    """A ticket with its generation. Two logs that hold the same position agree up to it."""

    generation: int
    epoch: int
    number: int

    @property
    def ticket(self) -> Ticket:
        return Ticket(self.epoch, self.number)


class Dependency(NamedTuple):
    """A change in another partition that the submitting proxy had seen, and so may have shown to a
    client."""

    partition: int
    stamp: int


NO_TICKET = Ticket(0, 0)


def new_volume() -> str:
    return secrets.token_hex(6)


class EntryType(IntEnum):
    WRITE = 0
    NOOP = 1
    """Changes no data. It carries a roster or an ownership, or orders a strong read."""
    SYNC = 2
    """A no-op that completes only when every duplicate in sync has applied it."""
    AUDIT = 3
    """Its outcome is the digest of each shard, so that duplicates are compared whole."""
    IMPORT = 4
    """Rows of shards that are moving here. Its result is empty, or says why they were refused."""
    DROP = 5
    """Deletes some of the data of the moving shards. Its result is empty once none is left."""
    BOUNCE = 6
    """Replaces a submission that expected an ownership version which has since changed."""


class Entry(Struct, frozen=True, array_like=True, gc=False):
    """One record of a partition's log."""

    ticket: Ticket
    stamp: int
    """The entry's order across partitions, and ZooKeeper's zxid. It rises strictly, and follows the
    wall clock in microseconds unless a wrong clock has pushed it ahead."""
    entry_type: EntryType
    origin: int = 0
    """The id of the proxy process that submitted the entry, or 0 for the sequencer's own."""
    serial: int = 0
    """The entry's place among that proxy's submissions."""
    payload: bytes = b""
    roster: Roster | None = None
    ownership: ShardOwnership | None = None
    """If set, the roster and the ownership each take effect from this entry on."""
    stamp_lead: int = 0
    """The stamp minus the entry's time, in microseconds. It is 0 unless the stamp is seconds ahead
    of the wall clock."""
    dependencies: tuple[Dependency, ...] = ()
    """No proxy plays this entry, or a later one, before it has played these."""

    @property
    def time_microseconds(self) -> int:
        """The write's time on every duplicate, in microseconds since 1970."""
        return self.stamp - self.stamp_lead


class Outcome(Struct, frozen=True, array_like=True, gc=False):
    """The result of applying an entry. If it differs between duplicates, one of them is wrong."""

    result: bytes = b""
    keys: tuple[int, ...] = ()
    """The keys that the entry changed, as given by `change_keys.key_of`."""
    notable: bool = False
    """Whether the result may concern other clients than the one that wrote."""
    digests: tuple[tuple[int, int], ...] = ()
    """From an audit: each piece of the data that it covered, and its digest."""
    abstains: bool = False
    """Whether the audit did not finish in time. Such an outcome is not compared."""
    remark: bytes = b""
    """Extra data for the client, such as a store's warnings. It is not compared between
    duplicates."""

    def without_remark(self) -> "Outcome":
        return replace(self, remark=b"") if self.remark else self


class Checkpoint(Struct, frozen=True, array_like=True):
    """The stamp, roster and ownership as of `ticket`. A log begins with a checkpoint in place of
    the entries up to it."""

    ticket: Ticket = NO_TICKET
    stamp: int = 0
    roster: Roster | None = None
    ownership: ShardOwnership = ShardOwnership()

    @property
    def position(self) -> Position:
        return Position(self.roster.generation if self.roster else 0, *self.ticket)

    def after(self, entries: Sequence[Entry]) -> "Checkpoint":
        if not entries:
            return self
        roster, ownership = self.roster, self.ownership
        for entry in entries:
            roster, ownership = entry.roster or roster, entry.ownership or ownership
        return Checkpoint(entries[-1].ticket, entries[-1].stamp, roster, ownership)


class DurableState(Struct, frozen=True, array_like=True):
    """A store's place in the order, which is kept in the store.

    It may trail the data by up to `Backend.unrecorded` entries, which are safe to apply twice.
    """

    volume: str
    """The id of this data. A rebuild gives it a new one."""
    promised: int = 0
    """With `floor`, it is protocol 1's voter state. See `has_log`."""
    ticket: Ticket = NO_TICKET
    stamp: int = 0
    roster: Roster | None = None
    ownership: ShardOwnership = ShardOwnership()
    floor: Ticket = NO_TICKET
    has_log: bool = False
    """Whether the agent has created a log. From then on `promised` and `floor` are ignored, and
    those in the log's `VoterState` count."""

    @property
    def generation(self) -> int:
        return self.roster.generation if self.roster else 0

    @property
    def position(self) -> Position:
        return Position(self.generation, *self.ticket)

    @property
    def checkpoint(self) -> Checkpoint:
        return Checkpoint(self.ticket, self.stamp, self.roster, self.ownership)

    def after(self, entries: Sequence[Entry]) -> "DurableState":
        end = self.checkpoint.after(entries)
        return replace(
            self, ticket=end.ticket, stamp=end.stamp, roster=end.roster, ownership=end.ownership
        )

    def with_log(self) -> "DurableState":
        return self if self.has_log else replace(self, has_log=True)

    def copied_from(self, source: "DurableState") -> "DurableState":
        """The state after a rebuild: the source's position, with this store's identity."""
        return replace(
            source,
            volume=self.volume,
            promised=self.promised,
            floor=self.floor,
            has_log=self.has_log,
        )


class VoterState(Struct, frozen=True, array_like=True):
    """What a log keeps besides its entries."""

    id: str
    """The log's id. A lost log returns with a new one, so a voter that has forgotten its promise is
    not counted."""
    promised: int = 0
    """No sequencer of a lower epoch is obeyed."""
    floor: Ticket = NO_TICKET
    """Where the log ended before damage cut it. The voter counts in an election only if the chosen
    history reaches this ticket."""
    draft: bool = False
    """Whether the log was just created, and its store may not have recorded that. A draft is used
    only once the store has."""
