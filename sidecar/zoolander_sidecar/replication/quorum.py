"""Who votes, and how many votes each decision takes.

Invariants: any two election quorums share a voter, so an epoch has one sequencer; and each shares a
voter with every commit quorum, so an election finds every committed entry.

Three duplicates and a witness under `writeAck: first` are four voters. An entry is committed by any
two, say duplicate 0 and the witness. An election needs three, which cannot leave out both.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from msgspec import Struct

from zoolander_sidecar.contract.layout import WriteAck


class Member(NamedTuple):
    """A duplicate, or WITNESS, with given data. One that lost it is a different member."""

    duplicate: int
    volume: str
    """A voter's is the id of its log. In a verdict it is the id of the data in the store."""


class Quorum(Struct, frozen=True, array_like=True):
    members: tuple[Member, ...]
    write_ack: WriteAck
    logged: bool = False
    """False in format 1, whose voters were the stores in sync. Its sizes hold until it is left."""

    @property
    def election_size(self) -> int:
        """The promises that a new sequencer needs."""
        voters = len(self.members)
        if self.write_ack is WriteAck.MAJORITY:
            return voters // 2 + 1
        return max(voters - 1, voters // 2 + 1) if self.logged else voters

    @property
    def commit_size(self) -> int:
        """The logs that must hold an entry: the fewest that intersect every election quorum."""
        if self.write_ack is WriteAck.MAJORITY and not self.logged:
            return self.election_size  # Format 1 changed these with no outgoing quorum.
        return len(self.members) - self.election_size + 1

    def count(self, among: Iterable[Member]) -> int:
        return len(set(self.members).intersection(among))

    def committed(self, logged: Mapping[Member, int]) -> int:
        """The highest number that `commit_size` members hold."""
        return sorted([logged.get(member, 0) for member in self.members])[-self.commit_size]


class Roster(Struct, frozen=True, array_like=True):
    """A partition's configuration. It is an entry in the log, and in force once appended."""

    generation: int
    """Of the seed from which this history comes."""
    layout_version: int
    """A sequencer with an older layout than this changes no voter and rebuilds nobody."""
    quorum: Quorum
    outgoing_quorum: Quorum | None = None
    """Set during a change of voters, when every decision needs both quorums."""
    outvoted: tuple[Member, ...] = ()
    """Stores whose results differed from those of two or more that agreed. To be rebuilt."""
    disputed: tuple[Member, ...] = ()
    """Stores whose results differed with no way to tell who is right. Kept, and not used."""

    @property
    def quorums(self) -> tuple[Quorum, ...]:
        return (self.quorum, self.outgoing_quorum) if self.outgoing_quorum else (self.quorum,)

    @property
    def voters(self) -> frozenset[Member]:
        return frozenset(member for quorum in self.quorums for member in quorum.members)

    def committed(self, logged: Mapping[Member, int]) -> int:
        number = self.quorum.committed(logged)
        return min(number, old.committed(logged)) if (old := self.outgoing_quorum) else number

    def can_elect(self, present: frozenset[Member]) -> bool:
        return all(quorum.count(present) >= quorum.election_size for quorum in self.quorums)

    def can_commit(self, present: frozenset[Member]) -> bool:
        """With fewer than half of the voters it would be safe, but they may be the side cut off."""
        return all(
            quorum.count(present) >= max(quorum.commit_size, (len(quorum.members) + 1) // 2)
            for quorum in self.quorums
        )
