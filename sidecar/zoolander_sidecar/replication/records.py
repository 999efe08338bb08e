"""What is ordered, and what a duplicate stores about its place in the order."""

import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from zoolander_sidecar.contract.layout import WriteAck
from zoolander_sidecar.replication.ownership import ShardOwnership


class Ticket(NamedTuple):
    """A write's place in its partition's order. Numbers run on from one epoch to the next."""

    epoch: int
    number: int


NO_TICKET = Ticket(0, 0)


class Member(NamedTuple):
    """A duplicate with a given volume. One that lost its volume is a different member."""

    duplicate: int
    volume: str


def new_volume() -> str:
    return secrets.token_hex(6)


class Quorum(Struct, frozen=True, array_like=True):
    """The duplicates that are in sync, and how many of them each decision takes."""

    members: tuple[Member, ...]
    write_ack: WriteAck

    @property
    def to_claim(self) -> int:
        """Promises that a new sequencer needs. They overlap any rival's, and any `to_hold`."""
        return self.to_hold if self.write_ack is WriteAck.MAJORITY else len(self.members)

    @property
    def to_hold(self) -> int:
        """Members that must hold an entry for every later sequencer to find it."""
        return len(self.members) // 2 + 1 if self.write_ack is WriteAck.MAJORITY else 1

    @property
    def to_meet(self) -> int:
        """The fewest members of which every claim under this very quorum includes one."""
        return len(self.members) - self.to_claim + 1

    @property
    def to_acknowledge(self) -> int:
        return len(self.members) if self.write_ack is WriteAck.ALL else self.to_hold

    def count(self, among: Iterable[Member]) -> int:
        return len(set(self.members).intersection(among))

    def reach(self, applied: Mapping[Member, int], needed: int) -> int:
        """The highest number that `needed` members have applied."""
        return sorted([applied.get(member, 0) for member in self.members])[-needed]


class Roster(Struct, frozen=True, array_like=True):
    """Who is in sync. It changes only by an entry in the log, one member at a time."""

    generation: int
    layout_version: int
    """A sequencer with an older layout than this admits, releases and rebuilds nobody."""
    quorum: Quorum
    outgoing_quorum: Quorum | None = None
    """Set while a claim under the previous quorum could miss this roster: both must hold it."""
    outvoted: tuple[Member, ...] = ()
    """Differed from two or more peers that agreed. To be rebuilt."""
    disputed: tuple[Member, ...] = ()
    """Differed with no way to tell who is right. Neither used nor destroyed."""


class EntryType(IntEnum):
    WRITE = 0
    NOOP = 1
    """Changes no data: it carries a roster, or orders a strong read."""
    SYNC = 2
    """A mark that completes only when every duplicate in sync has applied it."""
    AUDIT = 3
    """Its outcome is the digest of each shard, so that duplicates are compared whole."""
    IMPORT = 4
    """Rows of shards that are moving here. Its result is empty, or says why they were refused."""
    DROP = 5
    """Deletes some of the data of the moving shards. Its result is empty once none is left."""
    BOUNCE = 6
    """Takes the place of a submission made under holdings that have since changed."""


class Entry(Struct, frozen=True, array_like=True, gc=False):
    ticket: Ticket
    stamp: int
    """Microseconds since 1970, strictly rising: the write's time on every duplicate."""
    entry_type: EntryType
    origin: int = 0
    """The proxy process that submitted it."""
    serial: int = 0
    """Its place among that proxy's submissions."""
    payload: bytes = b""
    roster: Roster | None = None
    ownership: ShardOwnership | None = None
    """In force from this entry on."""


class Outcome(Struct, frozen=True, array_like=True, gc=False):
    """What applying an entry gave. Equal on every duplicate, or one of them is wrong."""

    result: bytes = b""
    keys: tuple[int, ...] = ()
    """What it changed, as `changes.key_of` names things."""
    notable: bool = False
    """Whether the result may concern other clients than the one that wrote."""
    digests: tuple[tuple[int, int], ...] = ()
    """From an audit: each piece of the data that it covered, and its digest."""
    abstains: bool = False
    """The audit could not be made in time, so this agrees and disagrees with nothing."""


class DurableState(Struct, frozen=True, array_like=True):
    """A duplicate's place in the order, stored in the same transaction as the writes."""

    volume: str
    promised: int = 0
    """No sequencer of a lower epoch is obeyed."""
    ticket: Ticket = NO_TICKET
    stamp: int = 0
    roster: Roster | None = None
    ownership: ShardOwnership = ShardOwnership()
    floor: Ticket = NO_TICKET
    """Where it stood before a rebuild in place. Its promise counts only for a history this long."""

    @property
    def generation(self) -> int:
        return self.roster.generation if self.roster else 0

    def after(self, entries: Sequence[Entry]) -> "DurableState":
        if not entries:
            return self
        roster = next((entry.roster for entry in reversed(entries) if entry.roster), self.roster)
        ownership = next((e.ownership for e in reversed(entries) if e.ownership), self.ownership)
        last = entries[-1]
        return replace(
            self, ticket=last.ticket, stamp=last.stamp, roster=roster, ownership=ownership
        )

    def copied_from(self, source: "DurableState") -> "DurableState":
        return replace(source, volume=self.volume, promised=self.promised, floor=self.floor)


class Clock:
    """Time as the state machines see it.

    `now` moves only when the driver ticks, so a process that was itself paused does not conclude
    that all its peers went silent.
    """

    def __init__(self, wall_microseconds: Callable[[], int]) -> None:
        self.now = 0.0
        self.latest_stamp = 0
        """The highest seen from any partition. What this process submits is stamped later."""
        self.wall_microseconds = wall_microseconds
