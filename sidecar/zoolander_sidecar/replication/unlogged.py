"""The role of a duplicate that has no log: it is new, is from the first release, or lost its log.

It obeys a sequencer of protocol 1 as that release's agent did, and keeps its promise in the store.
So an upgrade can replace agents one by one, and can be rolled back. The first Claim or Lead of
protocol 2 makes it create a log, and after that no rollback is possible.
"""

from collections import deque
from collections.abc import Callable

from msgspec.structs import replace

from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.replication.jobs import Batch, CopyJob, LogContents, NewLog
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import (
    AppendV1,
    Applied,
    Claim,
    ClaimV1,
    Condition,
    GrantV1,
    Lead,
    LeadV1,
    Link,
    LogSummary,
    Message,
    Rebuild,
)
from zoolander_sidecar.replication.promise import Promise
from zoolander_sidecar.replication.records import (
    Checkpoint,
    DurableState,
    Entry,
    Outcome,
    VoterState,
)
from zoolander_sidecar.replication.store_state import StoreState
from zoolander_sidecar.replication.tail import Tail


class Unlogged:
    def __init__(
        self,
        store: StoreState,
        promise: Promise,
        draft: LogContents | None,
        limits: Limits,
        new_volume: Callable[[], str],
    ) -> None:
        self.draft = draft
        """A log whose creation has not finished. It is valid only if the store has recorded it."""
        self.summoned = False
        """Whether a proxy of protocol 2 has the promise. Its Grant is sent once a log exists."""
        self._store = store
        self._promise = promise
        self._limits = limits
        self._new_volume = new_volume
        self._tail = Tail(Checkpoint(), limits)
        """The entries that the store applied most recently. It ends at the store's position."""
        self._queue: deque[Entry] = deque()
        self._applying: list[Entry] | None = None
        self._rebuild: Rebuild | None = None
        self.store_changed()

    def summary(self) -> LogSummary | None:
        """Describes the log that would be created. None if the store is closed or had a log."""
        if (durable := self._store.durable) is None or durable.has_log:
            return None
        tail = self._tail
        return LogSummary(durable.volume, tail.base, durable.position, durable.floor, tail.roster)

    def receive(self, link: Link, message: Message) -> None:
        promise, durable = self._promise, self._store.durable
        if isinstance(message, Claim) and promise.may_give(link, message.epoch):
            promise.give(link, message.epoch)
            self.summoned, promise.recall_after = True, message.recall_after
        elif isinstance(message, Lead) and message.epoch >= promise.epoch:
            promise.renew(link, message.epoch, message.address)
            self.summoned, promise.recall_after = True, message.recall_after
        elif self.summoned or (durable and durable.has_log):
            return
        elif isinstance(message, AppendV1) and promise.is_stream(link, message.stream):
            self._append(message)
        elif isinstance(message, ClaimV1) and durable and promise.may_give(link, message.epoch):
            promise.give(link, message.epoch)
            promise.recall_after = message.recall_after
        elif isinstance(message, LeadV1) and message.epoch >= promise.epoch:
            self._lead(link, message)
        elif isinstance(message, Rebuild) and link is promise.holder:
            self._rebuild = message
        self._grant()

    def next_job(self) -> Batch | CopyJob | NewLog | None:
        durable, promised = self._store.durable, self._promise.epoch
        if self.summoned or (durable and durable.has_log):
            return self._new_log()
        rebuild, self._rebuild = self._rebuild, None
        if rebuild and rebuild.volume == (durable.volume if durable else None):
            blank = DurableState(self._new_volume(), promised)
            if rebuild.in_place and durable:
                floor = max(durable.ticket, durable.floor)
                blank = DurableState(durable.volume, promised, floor=floor)
            return CopyJob(rebuild.source_duplicate, rebuild.source, blank)
        entries = list(self._queue) if self._promise.stream else []
        self._queue.clear()
        if durable is None or not (entries or durable.promised < promised):
            return None
        self._applying = entries
        return Batch(entries, replace(durable, promised=promised))

    def applied(self, batch: Batch, outcomes: list[Outcome]) -> None:
        self._applying, tail = None, self._tail
        self._queue.extendleft(reversed(batch.entries[len(outcomes) :]))
        for entry, outcome in zip(batch.entries, outcomes, strict=False):
            tail.append(entry)
            tail.resolve(tail[tail.last], outcome)
        tail.trim(tail.last)
        if (stream := self._promise.stream) and outcomes:
            self._promise.send(Applied(stream, batch.entries[0].ticket.number, outcomes))
        self._grant()

    def store_changed(self) -> None:
        promise, durable = self._promise, self._store.durable
        promise.stream, self._applying, self._rebuild = 0, None, None
        if durable:
            if durable.promised > promise.epoch:
                promise.give(None, durable.promised)
            if self._tail.checkpoint(self._tail.last) != durable.checkpoint:
                self._tail = Tail(durable.checkpoint, self._limits)
        self._grant()

    def outcomes(self) -> list[tuple[Entry, Outcome | None]]:
        return [(slot.entry, slot.outcome) for slot in self._tail.slots_after(self._tail.base)]

    def _new_log(self) -> NewLog | None:
        durable, promised, tail = self._store.durable, self._promise.epoch, self._tail
        if durable is None:
            # With a sequencer at work, a broken store is to be rebuilt, and that takes a log.
            if self._promise.sequencer and self._store.condition is Condition.BROKEN:
                return NewLog(VoterState(self._new_volume(), promised), Checkpoint(), [], None)
            return None
        # A store that lost its log gets a new id, so it is no longer the old voter or seed.
        volume = self._new_volume() if durable.has_log else durable.volume
        return NewLog(
            VoterState(volume, max(promised, durable.ticket.epoch), durable.floor, draft=True),
            tail.checkpoint(tail.base),
            [slot.entry for slot in tail.slots_after(tail.base)],
            replace(durable, volume=volume, has_log=True),
        )

    def _append(self, message: AppendV1) -> None:
        assert self._store.durable is not None
        accepted = self._queue or self._applying
        if message.previous == (accepted[-1].ticket if accepted else self._store.durable.ticket):
            self._queue.append(message.entry)
        else:
            self._store.standing, self._promise.stream = Standing.FENCED, 0

    def _lead(self, link: Link, message: LeadV1) -> None:
        promise, durable = self._promise, self._store.durable
        promise.renew(link, message.epoch, message.address)
        promise.recall_after = message.recall_after
        self._tail.trim_imports(min(message.trimmable_through, self._tail.last))
        if promise.stream and durable:
            alone = durable.roster is None or len(durable.roster.quorum.members) == 1
            self._store.told(message.standing, alone=alone)

    def _grant(self) -> None:
        """Opens a stream once the promise is in the store, and no earlier write can still land."""
        promise, durable, tail = self._promise, self._store.durable, self._tail
        if promise.stream or promise.holder is None or self._applying is not None:
            return
        if self.summoned or durable is None or durable.has_log or durable.promised < promise.epoch:
            return
        self._queue.clear()
        after = min(max(promise.recall_after, tail.base), tail.last)
        recalled = [(slot.entry, slot.outcome) for slot in tail.slots_after(after)]
        base = tail.checkpoint(after).ticket
        promise.send(GrantV1(promise.open_stream(), durable, base, recalled))
