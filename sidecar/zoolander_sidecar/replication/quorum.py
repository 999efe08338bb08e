"""Defines who votes, and how many votes a commit and an election need.

Invariants: any two election quorums share a voter, so an epoch has one sequencer. Every election
quorum shares a voter with every commit quorum, so an election finds every committed entry.

For example, three duplicates and a witness under `writeAck: first` are four voters. Any two commit
an entry, say duplicate 0 and the witness. An election needs three, so it includes at least one of
those two. With five voters, two still commit, and so four must elect. Under `majority`, five voters
need three for both.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from msgspec import Struct

from zoolander_sidecar.contract.layout import WriteAck


class Member(NamedTuple):
    """A duplicate or the witness, with the id of its log or data. A new id makes a new member."""

    duplicate: int
    """The duplicate's index, or WITNESS."""
    volume: str
    """For a voter, the id of its log. For an outvoted or disputed store, the id of its data."""


class Quorum(Struct, frozen=True, array_like=True):
    """A set of voters, and the rule that sizes its commit and election quorums."""

    members: tuple[Member, ...]
    write_ack: WriteAck
    logged: bool = False
    """False under protocol 1, where the voters are the stores in sync. Such a quorum keeps that
    protocol's sizes until a change of voters replaces it."""

    @property
    def election_size(self) -> int:
        """The number of promises that a new sequencer needs."""
        voters = len(self.members)
        if self.write_ack is WriteAck.MAJORITY:
            return voters // 2 + 1
        return max(voters - 1, voters // 2 + 1) if self.logged else voters

    @property
    def commit_size(self) -> int:
        """The number of logs that commit an entry: enough to intersect every election quorum."""
        if self.write_ack is WriteAck.MAJORITY and not self.logged:
            return self.election_size  # Protocol 1 changes voters with no outgoing quorum.
        return len(self.members) - self.election_size + 1

    def count(self, among: Iterable[Member]) -> int:
        return len(set(self.members).intersection(among))

    def committed(self, logged: Mapping[Member, int]) -> int:
        """The highest number that `commit_size` members have synced. For logs at 9, 7, 4 and 4,
        with a size of two, it is 7."""
        return sorted([logged.get(member, 0) for member in self.members])[-self.commit_size]


class Roster(Struct, frozen=True, array_like=True):
    """A partition's configuration. It is carried by an entry, and takes effect once that is
    appended, even before it is committed."""

    generation: int
    """The generation of the seed from which this history comes."""
    layout_version: int
    """A sequencer with an older layout than this changes no voter and orders no rebuild."""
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
        """Whether the present voters include a commit quorum and at least half of all voters.

        A commit quorum alone would be safe, but a smaller group may be the side that is cut off.
        """
        return all(
            quorum.count(present) >= max(quorum.commit_size, (len(quorum.members) + 1) // 2)
            for quorum in self.quorums
        )
