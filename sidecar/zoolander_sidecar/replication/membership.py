"""Brings the voters in line with the layout.

A change takes two entries. Under the first, every decision needs both the new quorum and the
outgoing one; the second, appended once the first is committed, drops the outgoing one. So two
quorums that need not intersect are never each in force alone, and a change may be of any size.

No voter is dropped for being slow or down: only because the layout no longer wants it, or because
another log has taken the place of one that was lost.
"""

from collections.abc import Mapping

from zoolander_sidecar.contract.layout import Layout
from zoolander_sidecar.replication.healing import Healer
from zoolander_sidecar.replication.peer import Peer
from zoolander_sidecar.replication.quorum import Member, Quorum, Roster
from zoolander_sidecar.replication.records import EntryType
from zoolander_sidecar.replication.sequencer import Sequencer


class Membership:
    def __init__(self, sequencer: Sequencer, healer: Healer, peers: Mapping[int, Peer]) -> None:
        self._sequencer = sequencer
        self._healer = healer
        self._peers = peers
        self._settled: Quorum | None = None

    @property
    def wanted(self) -> set[int]:
        """Who should vote. A lone duplicate gains nothing from a witness."""
        voting = [peer for peer in self._peers.values() if peer.stays and peer.listed.votes]
        duplicates = {peer.index for peer in voting if peer.has_store}
        return {peer.index for peer in voting} if len(duplicates) > 1 else duplicates

    @property
    def is_settled(self) -> bool:
        """Whether the latest roster is committed, and has one quorum."""
        sequencer = self._sequencer
        committed = sequencer.shipper.committed >= sequencer.roster_number
        return committed and sequencer.roster.outgoing_quorum is None

    def has_vote(self, member: Member) -> bool:
        """Whether it is a voter for good, as far as this sequencer has seen a change through."""
        roster = self._sequencer.roster
        if self._settled is None:
            # The first entry of an epoch repeats the last roster, which is rarely a new one.
            return roster.outgoing_quorum is None and member in roster.quorum.members
        return member in self._settled.members

    def review(self, layout: Layout) -> None:
        sequencer, healer = self._sequencer, self._healer
        roster = sequencer.roster
        if sequencer.shipper.committed < sequencer.roster_number:
            return
        quorum = roster.quorum
        if roster.outgoing_quorum is None:
            self._settled = quorum
            if layout.version >= roster.layout_version:
                quorum = self._next_quorum(layout)
        following = Roster(
            roster.generation,
            max(layout.version, roster.layout_version),
            quorum,
            roster.quorum if quorum != roster.quorum else None,
            tuple(sorted(healer.outvoted)),
            tuple(sorted(healer.disputed)),
        )
        if following != roster:
            sequencer.append(EntryType.NOOP, roster=following)

    def _next_quorum(self, layout: Layout) -> Quorum:
        shipper, present, wanted = (
            self._sequencer.shipper,
            self._sequencer.roster.quorum,
            self.wanted,
        )
        members = {member.duplicate: member for member in present.members}
        level = {i: p.member for i, p in shipper.progress.items() if shipper.is_level(p)}
        members |= {index: level[index] for index in wanted & level.keys()}
        if wanted and wanted <= level.keys() and self._healer.staying_are_fit:
            members = {index: members[index] for index in wanted}
        # Two voters survive no more than one does, and either's loss would stop elections.
        if len(members) == 2 and members.keys() != wanted:
            return present
        following = Quorum(tuple(sorted(members.values())), layout.write_ack, logged=True)
        # A change that could not be committed would stop the partition.
        usable = frozenset(level.values())
        joint = Roster(0, 0, following, present)
        return following if joint.can_commit(usable) and joint.can_elect(usable) else present
