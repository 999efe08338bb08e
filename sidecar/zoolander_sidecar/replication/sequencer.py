"""The core of one epoch: it gives writes their tickets, and decides when each is acknowledged.

An entry is *committed* once enough voters have synced it, and only then do stores apply it. It is
*acknowledged* once as many of the duplicates in sync as `writeAck` asks have applied it. For
example, with three stores in sync at 9, 8 and 5, `first` acknowledges 9, `majority` 8 and `all` 5.

Invariant: `tail.base <= acknowledged <= committed <= tail.last`, once an entry of this epoch is
acknowledged.
"""

from collections import Counter
from collections.abc import Mapping

from zoolander_sidecar.contract.layout import WriteAck
from zoolander_sidecar.replication.clock import Clock, Stamper
from zoolander_sidecar.replication.divergence import Disagreement
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Applied, Grant, Report
from zoolander_sidecar.replication.ownership import ShardOwnership
from zoolander_sidecar.replication.peer import Peer
from zoolander_sidecar.replication.progress import Flow, Progress
from zoolander_sidecar.replication.quorum import Member, Roster
from zoolander_sidecar.replication.records import Dependency, Entry, EntryType, Outcome, Ticket
from zoolander_sidecar.replication.shipping import LogShipper


class Sequencer:
    def __init__(
        self,
        latest: Grant,
        peers: Mapping[int, Peer],
        wins: Counter[int],
        clock: Clock,
        limits: Limits,
    ) -> None:
        """Continues the log of the Grant `latest`. The first entry must carry a roster."""
        self.epoch = latest.epoch
        self.shipper = LogShipper(latest, peers, clock, limits)
        self.tail = self.shipper.tail
        self.progress = self.shipper.progress
        self.in_sync: dict[int, Progress] = {}
        """The duplicates that serve reads and count towards `writeAck`. The Healer keeps it."""
        self.barred: set[Member] = set()
        """The outvoted and disputed stores. Their outcomes are ignored."""
        self.acknowledged = 0
        """The last acknowledged number. It is 0 until an entry of this epoch is acknowledged."""
        self.acknowledged_stamp = 0
        self.acknowledged_ownership = self.tail.ownership
        self.roster_number = 0
        """The number of the latest entry with a roster."""
        self.last_sync = 0
        """The number of the latest SYNC entry."""
        self.disagreement: Disagreement | None = None
        self.has_writes = self.tail.base > 0 or any(
            entry.entry_type is EntryType.WRITE for entry, _ in latest.tail
        )
        """Whether the partition's history may hold a write."""
        self._peers = peers
        self._wins = wins
        self._clock = clock
        self._waiting_since = clock.now
        last = latest.tail[-1][0] if latest.tail else None
        stamp = last.stamp if last else latest.base.stamp
        self._stamper = Stamper(clock, stamp, last.time_microseconds if last else stamp)

    @property
    def roster(self) -> Roster:
        return self.shipper.roster

    @property
    def applied_by_all(self) -> int:
        """The last number that every duplicate in sync has applied."""
        return min([p.applied or 0 for p in self.in_sync.values()], default=0)

    @property
    def trimmable_through(self) -> int:
        """The number up to which no log and no store, in sync or not, needs the entries again."""
        if len(self.progress) < len(self._peers):
            return 0
        held = [
            min(p.logged, p.applied or 0) if p.peer.has_store else p.logged
            for p in self.progress.values()
        ]
        return min([self.acknowledged, *held])

    @property
    def waiting_seconds(self) -> float:
        """For how long entries have waited with none acknowledged."""
        return self._clock.now - self._waiting_since if self.acknowledged < self.tail.last else 0.0

    def append(
        self,
        entry_type: EntryType,
        origin: int = 0,
        serial: int = 0,
        payload: bytes = b"",
        roster: Roster | None = None,
        ownership: ShardOwnership | None = None,
        after_stamp: int = 0,
        dependencies: tuple[Dependency, ...] = (),
    ) -> None:
        if self.acknowledged == self.tail.last:
            self._waiting_since = self._clock.now
        ticket = Ticket(self.epoch, self.tail.last + 1)
        assert roster or ticket.number > self.shipper.first_number, "an epoch begins with a roster"
        stamp, lead = self._stamper.next(after_stamp)
        if roster:
            self.roster_number = ticket.number
        if entry_type is EntryType.SYNC:
            self.last_sync = ticket.number
        elif entry_type is EntryType.WRITE:
            self.has_writes = True
        self.shipper.append(
            Entry(
                ticket,
                stamp,
                entry_type,
                origin,
                serial,
                payload,
                roster,
                ownership,
                lead,
                dependencies,
            )
        )

    def horizon(self) -> int:
        """Returns a stamp that every entry after the last acknowledged one will exceed."""
        if self.acknowledged < self.tail.last:
            return self.acknowledged_stamp
        return self._stamper.horizon()

    def granted(self, peer: Peer, grant: Grant) -> None:
        self.close(peer.index)
        progress = self.shipper.open(peer, grant)
        if progress.applied is not None:
            for entry, outcome in grant.tail:
                if outcome is not None and entry.ticket.number <= progress.applied:
                    self._compare(progress, entry.ticket.number, outcome)

    def close(self, index: int) -> None:
        """Forgets a peer whose stream has ended."""
        self.progress.pop(index, None)
        self.in_sync.pop(index, None)

    def reported(self, progress: Progress, report: Report) -> None:
        before = progress.applied
        progress.base = report.log.base if report.log else progress.base
        progress.locate_store(report.durable, self.shipper.history)
        if progress.applied != before:
            progress.applied_at = self._clock.now

    def applied(self, progress: Progress, message: Applied) -> None:
        if progress.flow is Flow.UNMATCHED or progress.applied is None:
            return
        assert message.first == progress.applied + 1, "a store applies every entry, in order"
        for number, outcome in enumerate(message.outcomes, message.first):
            self._compare(progress, number, outcome)
        progress.applied += len(message.outcomes)
        progress.applied_at = self._clock.now

    def acknowledge(self) -> None:
        """Moves `acknowledged` as far as the logs and the stores allow."""
        tail, first_number = self.tail, self.shipper.first_number
        target = min(self.shipper.committed, self._applied_by_enough())
        for number in range(max(self.acknowledged, tail.base) + 1, target + 1):
            # The stores that applied it have restarted and lost the outcome. Wait for another.
            if tail[number].outcome is None and self.applied_by_all < number:
                target = number - 1
                break
        if target <= self.acknowledged or target < first_number:
            return
        if self.acknowledged_ownership is not tail.ownership:
            for number in range(max(self.acknowledged + 1, first_number), target + 1):
                if ownership := tail[number].entry.ownership:
                    self.acknowledged_ownership = ownership
        self.acknowledged, self.acknowledged_stamp = target, tail[target].entry.stamp
        self._waiting_since = self._clock.now

    def trim(self) -> None:
        """Frees memory. Call once every acknowledged entry has been sent to the proxies."""
        self.tail.trim(self.acknowledged)
        if self.tail.full_of_imports:
            self.tail.trim_imports(min(self.acknowledged, self.applied_by_all))

    def _applied_by_enough(self) -> int:
        applied = sorted([progress.applied or 0 for progress in self.in_sync.values()])
        if not applied:
            return 0
        write_ack = self.roster.quorum.write_ack
        if write_ack is WriteAck.FIRST:
            return applied[-1]
        return applied[0] if write_ack is WriteAck.ALL else applied[(len(applied) - 1) // 2]

    def _compare(self, progress: Progress, number: int, outcome: Outcome) -> None:
        """Records a store's outcome. Clients get the first, and the rest are checked against it."""
        pending = self.disagreement
        slot = pending.slot if pending and pending.number == number else self.tail.get(number)
        if slot is None or progress.store in self.barred:
            return
        if slot.outcome is None:
            self.tail.resolve(slot, outcome)
            if slot.entry.entry_type is EntryType.WRITE and number > self.shipper.first_number:
                self._wins[progress.index] += 1
        elif not slot.agreed:
            return  # Whoever gave that outcome abstained, or has been barred since.
        if outcome.abstains:
            return
        outcome = outcome.without_remark()
        if slot.outcome is not None and slot.outcome.without_remark() == outcome:
            slot.agreed |= 1 << progress.index
            return
        if self.disagreement is None:
            self.disagreement = Disagreement(slot)
        if self.disagreement.number == number:
            self.disagreement.dissent(progress.index, outcome)
