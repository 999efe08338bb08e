"""An agent's side of replication: promises, ordered apply, gaps and fencing."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace

from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.replication.changes import Changes
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.log import Log
from zoolander_sidecar.replication.messages import (
    Append,
    Applied,
    Claim,
    Condition,
    Grant,
    Lead,
    Link,
    Message,
    Rebuild,
    Report,
)
from zoolander_sidecar.replication.records import NO_TICKET, Clock, DurableState, Entry, Outcome


@dataclass(frozen=True, slots=True)
class Batch:
    """Entries to apply durably. With none, it only stores a promise."""

    entries: list[Entry]
    durable: DurableState
    """From before the entries. Whichever of them a transaction holds, it holds `after` those."""


@dataclass(frozen=True, slots=True)
class Copy:
    """Replace the store's data with the source's."""

    source_duplicate: int
    source: Address
    blank: DurableState
    """To be stored before any data is dropped: a promise outlives the data."""


class Follower:
    """Decides what the store does next. The driver does one job at a time and says how it went."""

    def __init__(self, clock: Clock, limits: Limits, new_volume: Callable[[], str]) -> None:
        self.condition = Condition.DOWN
        self.durable: DurableState | None = None
        """What the store holds durably."""
        self.problem: str | None = None
        self.standing = Standing.DOWN
        """What the sequencer last said of this duplicate."""
        self.changes = Changes(0)
        self._clock = clock
        self._limits = limits
        self._new_volume = new_volume
        self._links: list[Link] = []
        self._promised = 0
        self._holder: Link | None = None
        self._recall_after = 0
        self._leader: Address | None = None
        self._led_at = 0.0
        self._stream = 0
        self._streams = 0
        self._queue: deque[Entry] = deque()
        self._accepted = NO_TICKET
        self._rebuild: Rebuild | None = None
        self._busy = False
        self._tail = Log(NO_TICKET, limits)

    @property
    def in_sync(self) -> bool:
        return self.condition is Condition.READY and self.standing is Standing.IN_SYNC

    @property
    def led(self) -> bool:
        """Whether `standing` is recent news."""
        return self._clock.now - self._led_at <= self._limits.stall_seconds

    @property
    def queued(self) -> int:
        """Writes accepted and not yet applied."""
        return self._accepted.number - self.durable.ticket.number if self.durable else 0

    def connected(self, link: Link) -> None:
        self._links.append(link)
        link.send(self._report_for(link))

    def disconnected(self, link: Link) -> None:
        self._links.remove(link)
        if link is self._holder:
            self._hand_to(None)
            self.report()

    def receive(self, link: Link, message: Message) -> None:
        match message:
            case Append() if link is self._holder and message.stream == self._stream:
                self._append(message)
            case Claim() if self.durable and message.epoch > self._promised:
                # The lease stops a proxy with a bad link from unseating a sequencer that works.
                if link is self._holder or self._leased_to() is None:
                    self._promise(link, message)
            case Lead() if message.epoch >= self._promised:
                self._lead(link, message)
            case Rebuild() if link is self._holder and self.condition is not Condition.COPYING:
                if message.volume == (self.durable.volume if self.durable else None):
                    self._rebuild = message

    def report(self) -> None:
        """Call on every tick."""
        for link in self._links:
            link.send(self._report_for(link))

    def next_job(self) -> Batch | Copy | None:
        """A Batch ends in `applied`, a Copy in `opened`; either may end in `closed` instead."""
        if self._busy or self.condition is Condition.DOWN:
            return None
        if (rebuild := self._rebuild) is not None:
            blank = DurableState(self._new_volume(), self._promised)
            if rebuild.in_place and (old := self.durable):
                blank = DurableState(old.volume, self._promised, floor=max(old.ticket, old.floor))
            self._busy = True
            self._restart(Condition.COPYING, None, None)
            return Copy(rebuild.source_duplicate, rebuild.source, blank)
        if (durable := self.durable) is None:
            return None
        if not self._queue and durable.promised >= self._promised:
            return None
        entries = list(self._queue)
        self._queue.clear()
        self._busy = True
        return Batch(entries, replace(durable, promised=self._promised))

    def applied(self, batch: Batch, outcomes: list[Outcome]) -> None:
        """Entries with no outcome were not applied, and begin the next batch."""
        self._busy = False
        done, rest = batch.entries[: len(outcomes)], batch.entries[len(outcomes) :]
        self.durable = batch.durable.after(done)
        if self._stream:
            self._queue.extendleft(reversed(rest))
        else:
            self._accepted = self.durable.ticket
        for entry, outcome in zip(done, outcomes, strict=True):
            self._tail.resolve(self._tail.append(entry), outcome)
            if entry.ownership:
                self.changes = Changes(entry.ticket.number)
            self.changes.record(outcome.keys, entry.ticket.number)
        self._tail.trim(self._tail.last.number)
        if self._holder and self._stream and outcomes:
            self._holder.send(Applied(self._stream, batch.entries[0].ticket.number, outcomes))
        self._grant()

    def opened(self, durable: DurableState) -> None:
        """The store was loaded, or rebuilt, and holds `ledger`."""
        self._busy = False
        if durable.promised > self._promised:
            self._promised = durable.promised
            self._hand_to(None)
        if self._tail.last != durable.ticket or self.condition is Condition.COPYING:
            self._tail = Log(durable.ticket, self._limits)
        self.changes = Changes(durable.ticket.number)
        self._restart(Condition.READY, durable, None)
        self._grant()

    def closed(self, problem: str, *, broken: bool = False) -> None:
        """The store is gone, and what it holds is unknown until it is opened again."""
        self._busy = False
        self._restart(Condition.BROKEN if broken else Condition.DOWN, None, problem)

    def _restart(
        self, condition: Condition, durable: DurableState | None, problem: str | None
    ) -> None:
        self.condition, self.durable, self.problem = condition, durable, problem
        self.standing = Standing.DOWN
        self._accepted = durable.ticket if durable else NO_TICKET
        self._end_stream()
        self.report()

    def _append(self, message: Append) -> None:
        if message.previous != self._accepted:
            self.standing = Standing.FENCED
            self._end_stream()
            self.report()
            return
        self._queue.append(message.entry)
        self._accepted = message.entry.ticket

    def _lead(self, link: Link, message: Lead) -> None:
        if link is not self._holder or message.epoch > self._promised:
            self._promise(link, message)
        news = self._leased_to() is None
        self._leader, self._led_at = message.address, self._clock.now
        self._recall_after = message.recall_after
        self._tail.trim_imports(message.spent)
        if self._stream:
            self.standing = message.standing
        self._grant()
        if news:
            self.report()

    def _promise(self, link: Link, message: Claim | Lead) -> None:
        self._promised, self._recall_after = message.epoch, message.recall_after
        self._hand_to(link)
        self._grant()
        self.report()

    def _hand_to(self, holder: Link | None) -> None:
        self._holder, self._leader = holder, None
        self._end_stream()

    def _end_stream(self) -> None:
        if self._queue and self.durable:
            self._accepted = self.durable.ticket
        self._stream = 0
        self._queue.clear()
        self._rebuild = None

    def _grant(self) -> None:
        """Open a stream once the promise is durable and no earlier write can still land."""
        durable = self.durable
        if self._stream or self._busy or not self._holder or not durable:
            return
        if durable.promised < self._promised:
            return
        self._streams += 1
        self._stream, self._accepted = self._streams, durable.ticket
        tail = self._tail
        after = min(max(self._recall_after, tail.base.number), tail.last.number)
        slots = [tail[number] for number in range(after + 1, tail.last.number + 1)]
        recalled = [(slot.entry, slot.outcome) for slot in slots if slot.outcome is not None]
        self._holder.send(
            Grant(self._stream, durable, tail.ticket_at(after) or tail.base, recalled)
        )

    def _leased_to(self) -> Address | None:
        fresh = self._clock.now - self._led_at <= self._limits.lease_seconds
        return self._leader if fresh else None

    def _report_for(self, link: Link) -> Report:
        stream = self._stream if link is self._holder else 0
        return Report(
            self.condition, self.durable, self._promised, stream, self._leased_to(), self.problem
        )
