"""Keeps the roster: fences, catches up, rebuilds, admits and releases duplicates.

Invariants: the roster changes by one member at a time, each change once the last is settled; and
no volume is rebuilt or released until every member holds all that it acknowledged. Each step is
chosen from what is observed now, so any of them can be interrupted.
"""

from collections.abc import Mapping
from math import inf

from msgspec.structs import replace

from zoolander_sidecar.contract.admin import DuplicateStatus, Standing
from zoolander_sidecar.contract.layout import Layout, Phase, WriteAck
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Condition, Rebuild
from zoolander_sidecar.replication.peer import Peer
from zoolander_sidecar.replication.records import Clock, Member, Quorum, Roster
from zoolander_sidecar.replication.sequencer import Sequencer, Stream

_ORDER_SECONDS = 0.3
"""Time enough for an agent that was told to copy to report that it does."""
_DISPUTED = "its results differ from a peer's, and there is no third to say which is right"


class Membership:
    def __init__(
        self, sequencer: Sequencer, peers: Mapping[int, Peer], clock: Clock, limits: Limits
    ) -> None:
        self._sequencer = sequencer
        self._peers = peers
        self._clock = clock
        self._limits = limits
        self._outvoted = set(sequencer.roster.outvoted)
        self._disputed = set(sequencer.roster.disputed)
        self._rebuild_at: dict[int, float] = {}
        self._began_at = clock.now
        self._settled: Roster | None = None

    def steer(self, layout: Layout) -> None:
        sequencer = self._sequencer
        self._judge()
        current = layout.version >= sequencer.roster.layout_version
        for stream in sequencer.streams.values():
            stream.flowing = current and self._may_join(stream)
            sequencer.pump(stream)
        if sequencer.settled:
            self._settled = sequencer.roster
            roster = self._next_roster(layout, current)
        else:
            roster = self._taken_back() or sequencer.roster
        if roster != sequencer.roster:
            sequencer.change(roster)
        else:
            self._rebuild_one(current)

    @property
    def in_touch(self) -> bool:
        """Whether enough members still obey this epoch that no other can have begun."""
        since = self._clock.now - self._limits.lease_seconds
        quorum = self._sequencer.roster.quorum
        streams = self._sequencer.streams.values()
        return quorum.count(s.member for s in streams if s.peer.heard_at >= since) >= quorum.to_hold

    @property
    def all_fit(self) -> bool:
        return len(self._fit()) == len(self._sequencer.roster.quorum.members)

    def status(self, peer: Peer, layout: Layout) -> DuplicateStatus:
        sequencer, index = self._sequencer, peer.duplicate.index
        standing, reason = self._standing(peer, layout)
        stream = sequencer.streams.get(index)
        applied = stream.applied if stream else peer.durable.ticket.number if peer.durable else 0
        lag = max(0, sequencer.log.last.number - applied)
        return DuplicateStatus(index=index, standing=standing, lag=lag, reason=reason)

    def _standing(self, peer: Peer, layout: Layout) -> tuple[Standing, str | None]:
        sequencer, index, report = self._sequencer, peer.duplicate.index, peer.report
        listed = self._listed(index)
        if not listed and any(member.duplicate == index for member in self._disputed):
            return Standing.DISPUTED, _DISPUTED
        if (
            peer.duplicate.phase is Phase.LEAVING
            and not listed
            and sequencer.roster.layout_version == layout.version
            and sequencer.roster_everywhere
            and self.all_fit
        ):
            return Standing.RELEASED, None
        if report and report.condition is Condition.COPYING:
            return Standing.COPYING, None
        stream = sequencer.streams.get(index)
        if not report or report.condition is not Condition.READY or self._silent(peer):
            return Standing.DOWN, (report and report.problem) or "its agent does not answer"
        if stream is None:
            return Standing.CATCHING_UP, None
        fault = self._fault(stream)
        if stream.member != listed:
            return (Standing.FENCED, fault) if fault else (Standing.CATCHING_UP, None)
        if self._settled and listed not in self._settled.quorum.members and not sequencer.settled:
            return Standing.CATCHING_UP, None  # Until then it could not stand in for the others.
        if fault and self._fit():
            return Standing.FENCED, fault
        # With no better duplicate to turn to, it is still the partition's record.
        return Standing.IN_SYNC, fault

    def _next_roster(self, layout: Layout, current: bool) -> Roster:
        roster = self._sequencer.roster
        quorum = roster.quorum
        roster = replace(
            roster,
            layout_version=max(layout.version, roster.layout_version),
            outgoing_quorum=None,
            outvoted=tuple(sorted(self._outvoted)),
            disputed=tuple(sorted(self._disputed)),
        )
        fit = self._fit()
        for member in quorum.members:
            if member in fit:
                if not (current and self._may_leave(member, fit)):
                    continue
            elif self._starting(member):
                continue
            rest = Quorum(tuple(m for m in quorum.members if m != member), quorum.write_ack)
            if rest.count(fit) >= rest.to_hold:
                return replace(roster, quorum=rest)
        if not current or len(fit) < len(quorum.members):
            return roster
        if quorum.write_ack is not layout.write_ack:
            return replace(
                roster, quorum=Quorum(quorum.members, layout.write_ack), outgoing_quorum=quorum
            )
        for stream in self._sequencer.streams.values():
            if self._may_be_admitted(stream):
                members = tuple(sorted((*quorum.members, stream.member)))
                # Majorities of sets that differ by one member overlap by themselves.
                outgoing_quorum = None if quorum.write_ack is WriteAck.MAJORITY else quorum
                return replace(
                    roster,
                    quorum=Quorum(members, quorum.write_ack),
                    outgoing_quorum=outgoing_quorum,
                )
        return roster

    def _taken_back(self) -> Roster | None:
        """The last settled roster, if a member that the new one needs failed during the change."""
        roster, settled = self._sequencer.roster, self._settled
        if settled is None or roster.outgoing_quorum:
            return None
        old, new, fit = settled.quorum, roster.quorum, self._fit()
        if set(new.members) - set(old.members) - fit:
            return replace(roster, quorum=old)
        # Only majorities are sure to meet a claim under the smaller roster that is taken back.
        if new.write_ack is WriteAck.MAJORITY and new.count(fit) < new.to_hold:
            streams = self._sequencer.streams.values()
            if old.count(s.member for s in streams if self._fault(s) is None) >= old.to_hold:
                return replace(roster, quorum=old)
        return None

    def _starting(self, member: Member) -> bool:
        """Whether a member that the claim did not need may just be slow to answer."""
        peer = self._peers.get(member.duplicate)
        return (
            self._clock.now - self._began_at < self._limits.stall_seconds
            and member.duplicate not in self._sequencer.streams
            and peer is not None
            and peer.member == member
        )

    def _may_leave(self, member: Member, fit: set[Member]) -> bool:
        """A working duplicate leaves only while all that are to stay are working too."""
        staying = {i for i, peer in self._peers.items() if peer.duplicate.phase is Phase.SERVING}
        return member.duplicate not in staying and staying <= {m.duplicate for m in fit}

    def _may_join(self, stream: Stream) -> bool:
        return stream.peer.duplicate.phase is Phase.SERVING and self._defect(stream) is None

    def _may_be_admitted(self, stream: Stream) -> bool:
        return (
            stream.flowing
            and self._listed(stream.member.duplicate) is None
            and self._fault(stream) is None
            and self._sequencer.committed - stream.applied <= self._limits.admission_lag
            # What it has applied in this epoch has been compared with the members' outcomes.
            and (ticket := self._sequencer.log.ticket_at(stream.applied)) is not None
            and ticket.epoch == self._sequencer.epoch
        )

    def _rebuild_one(self, current: bool) -> None:
        """One copy at a time, so that only one member carries the extra load."""
        sequencer, now = self._sequencer, self._clock.now
        peers = [peer for peer in self._peers.values() if not self._silent(peer)]
        fit = [m for m in self._fit() if sequencer.applied_by(m) >= sequencer.opening_number]
        if not fit or any(p.report and p.report.condition is Condition.COPYING for p in peers):
            return
        ages = {index: now - ordered_at for index, ordered_at in self._rebuild_at.items()}
        if any(age < _ORDER_SECONDS for age in ages.values()):
            return
        due = [
            peer
            for peer in peers
            if ages.get(peer.duplicate.index, inf) >= self._limits.rebuild_retry_seconds
            and (self._is_stranded(peer) or (current and self._needs_rebuild(peer)))
        ]
        if not due:
            return
        # The one tried longest ago, so that a copy that keeps failing holds up no other.
        peer = max(due, key=lambda peer: ages.get(peer.duplicate.index, inf))
        source = self._peers[max(sorted(fit), key=sequencer.applied_by).duplicate].duplicate
        self._rebuild_at[peer.duplicate.index] = now
        volume = peer.durable.volume if peer.durable else None
        peer.send(Rebuild(volume, source.index, source.agent, in_place=self._is_stranded(peer)))

    def _is_stranded(self, peer: Peer) -> bool:
        """Whether it is a member that only a copy can help, and that could not be dropped.

        That happens when all restart at once: the logs were in memory, and the roster cannot
        change without the vote of a member that is behind.
        """
        sequencer = self._sequencer
        stream = sequencer.streams.get(peer.duplicate.index)
        if (
            stream is None
            or stream.on_history
            or stream.member != self._listed(stream.member.duplicate)
        ):
            return False
        # An unsettled roster may only be waiting for the others to apply it.
        return all(sequencer.applied_by(m) >= sequencer.roster_number for m in self._fit())

    def _needs_rebuild(self, peer: Peer) -> bool:
        index = peer.duplicate.index
        if not self._sequencer.roster_everywhere:
            return False
        if peer.duplicate.phase is not Phase.SERVING or self._listed(index) or not peer.report:
            return False
        if any(member.duplicate == index for member in self._disputed):
            return False
        stream = self._sequencer.streams.get(index)
        if stream is None:
            return peer.report.condition is Condition.BROKEN
        return self._defect(stream) is not None

    def _judge(self) -> None:
        sequencer = self._sequencer
        # A verdict is on a volume, and lapses with it.
        for barred in (self._outvoted, self._disputed):
            barred -= {
                member
                for member in barred
                if (peer := self._peers.get(member.duplicate)) and peer.member not in (None, member)
            }
        if (disagreement := sequencer.disagreement) is None:
            return
        verdict = disagreement.verdict(
            members=[member.duplicate for member in sequencer.roster.quorum.members],
            awaited=[
                m.duplicate for m in self._fit() if sequencer.applied_by(m) < disagreement.number
            ],
        )
        if verdict is None:
            return
        sequencer.disagreement = None
        for index in verdict.outvoted | verdict.disputed:
            sequencer.discredit(index)
        for index, stream in sequencer.streams.items():
            if stream.member in self._outvoted or stream.member in self._disputed:
                continue
            if index in verdict.outvoted:
                self._outvoted.add(stream.member)
            elif index in verdict.disputed:
                self._disputed.add(stream.member)

    def _fit(self) -> set[Member]:
        members = self._sequencer.roster.quorum.members
        streams = self._sequencer.streams.values()
        return {s.member for s in streams if s.member in members and self._fault(s) is None}

    def _defect(self, stream: Stream) -> str | None:
        """What is wrong with its data, which catching up would not mend."""
        if stream.member in self._disputed:
            return _DISPUTED
        if stream.member in self._outvoted:
            return "its results differ from those of peers that agree"
        if stream.peer.report and stream.peer.report.problem:
            return stream.peer.report.problem
        if not stream.on_history or stream.sent < self._sequencer.log.base.number:
            return "it needs a copy of the data"
        return None

    def _fault(self, stream: Stream) -> str | None:
        """Why it should not be on the roster."""
        sequencer, limits = self._sequencer, self._limits
        if defect := self._defect(stream):
            return defect
        if self._silent(stream.peer):
            return "its agent does not answer"
        waiting = stream.sent > stream.applied
        if waiting and self._clock.now - stream.progress_at > limits.stall_seconds:
            return f"its store has applied nothing for {limits.stall_seconds:g} s"
        if (
            sequencer.log.overfull
            and stream.applied <= sequencer.log.base.number < sequencer.committed
        ):
            return "it lags by more writes than the log keeps"
        return None

    def _silent(self, peer: Peer) -> bool:
        return peer.report is None or self._clock.now - peer.heard_at > self._limits.stall_seconds

    def _listed(self, index: int) -> Member | None:
        members = self._sequencer.roster.quorum.members
        return next((member for member in members if member.duplicate == index), None)
