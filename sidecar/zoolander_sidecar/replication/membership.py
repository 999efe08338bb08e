"""Changes the roster's voters to match the layout, by joint consensus.

A change takes two entries. Under the first, every decision needs both the new quorum and the
outgoing one. The second is appended once the first is committed, and drops the outgoing quorum. So
there is no moment at which the old and the new quorum can each decide alone, and a change may be of
any size.

For example, voter A grows to A, B and witness W. In one step, A alone and the pair B and W could
each elect a sequencer. Under the first entry, a decision needs A and also two of the three.

A voter is never dropped for being slow or down. It is dropped only when the layout no longer wants
it, or when its log was lost and a new one takes its place.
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
        """The indexes of the peers that should vote. A lone duplicate gains nothing from a witness,
        so then the witness is left out."""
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
        """Whether the member is a voter of the last quorum that is not part of a pending change."""
        roster = self._sequencer.roster
        if self._settled is None:
            # The first entry of an epoch repeats the last roster, which is rarely a new one.
            return roster.outgoing_quorum is None and member in roster.quorum.members
        return member in self._settled.members

    def review(self, layout: Layout) -> None:
        """Appends the next roster, if the last is committed and anything in it should change."""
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
        level = {i: p.member for i, p in shipper.progress.items() if shipper.is_caught_up(p)}
        members |= {index: level[index] for index in wanted & level.keys()}
        if wanted and wanted <= level.keys() and self._healer.staying_are_fit:
            members = {index: members[index] for index in wanted}
        # Two voters survive no more than one does, and either's loss would stop elections.
        if len(members) == 2:
            return present
        following = Quorum(tuple(sorted(members.values())), layout.write_ack, logged=True)
        # A change that could not be committed, or left too few to elect, would stop the partition.
        usable = frozenset(level.values())
        can_commit = Roster(0, 0, following, present).can_commit(usable)
        can_elect = following.count(usable) >= following.election_size
        return following if can_commit and can_elect else present
