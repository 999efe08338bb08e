"""Gives writes their tickets, multicasts them, and says when each is acknowledged."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from zoolander_sidecar.replication.election import Candidacy, Succession
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.log import Log
from zoolander_sidecar.replication.messages import Append, Applied, Grant
from zoolander_sidecar.replication.ownership import ShardOwnership
from zoolander_sidecar.replication.peer import Peer
from zoolander_sidecar.replication.records import (
    Clock,
    Entry,
    EntryType,
    Member,
    Outcome,
    Roster,
    Ticket,
)
from zoolander_sidecar.replication.votes import Disagreement


@dataclass(slots=True)
class Stream:
    """The flow of entries to one agent, from its Grant until either side ends it."""

    id: int
    peer: Peer
    member: Member
    on_history: bool
    """False if it applied a write that was given up, or is behind the log: only a copy helps."""
    applied: int
    sent: int
    progress_at: float
    flowing: bool = False
    """Whether one that is not on the roster is to be caught up."""
    credible: bool = True


class Sequencer:
    """One epoch of a partition. Who is on the roster is the Steward's business."""

    def __init__(
        self,
        candidacy: Candidacy,
        succession: Succession,
        seeded: Callable[[ShardOwnership], ShardOwnership],
        peers: Mapping[int, Peer],
        wins: Counter[int],
        clock: Clock,
        limits: Limits,
    ) -> None:
        furthest = candidacy.grants[succession.source]
        self.epoch = candidacy.epoch
        self.roster = succession.roster
        self.log = Log(furthest.base, limits)
        self.streams: dict[int, Stream] = {}
        self.committed = 0
        """The last number acknowledged. 0 until that is one of this epoch."""
        self.committed_stamp = 0
        self.ownership = self.committed_ownership = furthest.durable.ownership
        self.settled = False
        """Whether every later sequencer must find this quorum. Acknowledgements wait for it."""
        self.last_sync = 0
        self.disagreement: Disagreement | None = None
        self._wins = wins
        self._clock = clock
        self._limits = limits
        self._stamp = furthest.durable.stamp
        self._applied: dict[Member, int] = {}
        self.roster_number = 0
        self.opening_number = furthest.durable.ticket.number + 1
        for entry, _ in furthest.tail:
            self.log.append(entry)
        for index in sorted(candidacy.grants, key=lambda index: index != succession.source):
            self._open(peers[index], candidacy.grants[index])
        # Earlier epochs' entries are safe only once a quorum holds one of this epoch after them.
        begins = furthest.durable.generation < self.roster.generation
        self.change(self.roster, seeded(self.ownership) if begins else None)

    def append(
        self,
        entry_type: EntryType,
        origin: int = 0,
        serial: int = 0,
        payload: bytes = b"",
        roster: Roster | None = None,
        ownership: ShardOwnership | None = None,
        after_stamp: int = 0,
    ) -> None:
        self._stamp = max(self._stamp + 1, after_stamp + 1, self._clock.wall_microseconds())
        self.ownership = ownership or self.ownership
        ticket = Ticket(self.epoch, self.log.last.number + 1)
        self.log.append(
            Entry(ticket, self._stamp, entry_type, origin, serial, payload, roster, ownership)
        )
        if entry_type is EntryType.SYNC:
            self.last_sync = ticket.number
        for stream in self.streams.values():
            self.pump(stream)

    def change(self, roster: Roster, ownership: ShardOwnership | None = None) -> None:
        """In force at once: a member that it drops is sent nothing further until it is acked."""
        self.settled = self.settled and roster.quorum == self.roster.quorum
        self.roster, self.roster_number = roster, self.log.last.number + 1
        self.append(EntryType.NOOP, roster=roster, ownership=ownership)

    @property
    def everywhere(self) -> int:
        """The last number that every member has applied."""
        quorum = self.roster.quorum
        return quorum.reach(self._applied, len(quorum.members))

    @property
    def spent(self) -> int:
        """The last number that no member needs, nor any duplicate that is being caught up."""
        flowing = (stream.applied for stream in self.streams.values() if stream.flowing)
        return min(self.committed, self.everywhere, *flowing)

    @property
    def roster_everywhere(self) -> bool:
        """Whether every member holds all that any former member acknowledged."""
        return self.everywhere >= self.roster_number

    def horizon(self) -> int:
        """A promise that no entry after the last acknowledged is stamped this early."""
        if self.committed < self.log.last.number:
            return self.committed_stamp
        self._stamp = max(self._stamp, self._clock.wall_microseconds())
        return self._stamp

    def applied_by(self, member: Member) -> int:
        return self._applied.get(member, 0)

    def granted(self, peer: Peer, grant: Grant) -> None:
        self._open(peer, grant)
        self.pump(self.streams[peer.duplicate.index])
        self.advance()

    def applied(self, index: int, message: Applied) -> None:
        stream = self.streams.get(index)
        if stream is None or stream.id != message.stream:
            return
        for number, outcome in enumerate(message.outcomes, message.first):
            self._vote(index, number, outcome)
        stream.applied = message.first + len(message.outcomes) - 1
        stream.progress_at = self._clock.now
        self._applied[stream.member] = stream.applied
        self.pump(stream)
        self.advance()

    def pump(self, stream: Stream) -> None:
        """Send what the stream's window has room for."""
        log, limits = self.log, self._limits
        if stream.member in self.roster.quorum.members:
            end = log.last.number
        else:
            # Acknowledged entries only, so that no change of sequencer strands it.
            end = self.committed if stream.flowing else 0
        while stream.on_history and stream.sent < end:
            if stream.sent == stream.applied:
                stream.progress_at = self._clock.now
            elif (
                stream.sent - stream.applied >= limits.window_entries
                or log.bytes_between(stream.applied, stream.sent) >= limits.window_bytes
            ):
                return
            previous = log.ticket_at(stream.sent)
            if previous is None:
                stream.on_history = False
                return
            stream.sent += 1
            stream.peer.send(Append(stream.id, previous, log[stream.sent].entry))

    def advance(self) -> None:
        """Acknowledge what enough members have applied."""
        quorum = self.roster.quorum
        target = quorum.reach(self._applied, quorum.to_acknowledge)
        self.settled = self.settled or self._roster_is_held()
        if target <= self.committed or not self.settled:
            return
        if self.log.is_twice_full(self.committed) and self.everywhere < self.committed:
            return  # A member lags that cannot be dropped: clients wait, or the log has no bound.
        for number in range(max(self.committed, self.log.base.number) + 1, target + 1):
            if self.log[number].outcome is None and self._awaited(number):
                target = number - 1
                break
        if target < self.opening_number or target == self.committed:
            return
        if self.committed_ownership is not self.ownership:
            for number in range(max(self.committed + 1, self.opening_number), target + 1):
                self.committed_ownership = (
                    self.log[number].entry.ownership or self.committed_ownership
                )
        self.committed, self.committed_stamp = target, self.log[target].entry.stamp
        for stream in self.streams.values():
            if stream.sent < target:
                self.pump(stream)

    def trim(self) -> None:
        """Forget what is over the bound, once every member holds it."""
        if self.log.overfull:
            self.log.trim(min(self.committed, self.everywhere))
        if self.log.full_of_imports:
            self.log.trim_imports(self.spent)

    def discredit(self, index: int) -> None:
        """No other duplicate is to be judged by this one's outcomes, past or future."""
        self.log.strike(index)
        if stream := self.streams.get(index):
            stream.credible = False

    def _roster_is_held(self) -> bool:
        quorum, outgoing_quorum = self.roster.quorum, self.roster.outgoing_quorum
        # With a prior, each kind of claim is met for itself. Without, it takes a majority of the
        # new members to meet a claim under the old ones too.
        needs = (
            [(q, q.to_meet) for q in (quorum, outgoing_quorum)]
            if outgoing_quorum
            else [(quorum, quorum.to_hold)]
        )
        return all(q.reach(self._applied, needed) >= self.roster_number for q, needed in needs)

    def _awaited(self, number: int) -> bool:
        """Whether a member is yet to apply the entry, and so to tell its outcome."""
        return any(
            stream.on_history
            and stream.applied < number
            and stream.member in self.roster.quorum.members
            for stream in self.streams.values()
        )

    def _open(self, peer: Peer, grant: Grant) -> None:
        durable, index = grant.durable, peer.duplicate.index
        member = Member(index, durable.volume)
        on_history = self.log.holds(durable.ticket) and (
            durable.generation == self.roster.generation or member in self.roster.quorum.members
        )
        number = durable.ticket.number
        self.streams[index] = Stream(
            grant.stream, peer, member, on_history, number, number, self._clock.now
        )
        self._applied = {m: n for m, n in self._applied.items() if m.duplicate != index}
        if on_history:
            self._applied[member] = number
            for entry, outcome in grant.tail:
                self._vote(index, entry.ticket.number, outcome)

    def _vote(self, index: int, number: int, outcome: Outcome) -> None:
        slot = self.log.get(number)
        if slot is None:
            return
        if slot.outcome is None:
            self.log.resolve(slot, outcome)
            if slot.entry.entry_type is EntryType.WRITE and number > self.opening_number:
                self._wins[index] += 1
        if not self.streams[index].credible or outcome.abstains:
            return
        if slot.outcome == outcome:
            slot.witnesses |= 1 << index
            return
        if not slot.witnesses:
            return  # Whoever gave that outcome abstained, or has been discredited.
        if self.disagreement is None:
            self.disagreement = Disagreement(slot)
        if self.disagreement.number == number:
            self.disagreement.dissent(index, outcome)
