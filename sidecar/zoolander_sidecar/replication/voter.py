"""The role of an agent or witness that has a log: it promises, logs entries and applies them.

Invariants: a promise or an entry is confirmed to the sequencer only once it is on disk. The store,
if there is one, is given only committed entries that directly follow what it holds. The log never
waits for the store.
"""

from collections.abc import Callable
from typing import NamedTuple

from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.replication.jobs import Batch, CopyJob, LogContents, LogJob, LogRead
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.local_log import LocalLog
from zoolander_sidecar.replication.messages import (
    Append,
    Applied,
    Claim,
    Fetch,
    Fetched,
    Grant,
    Lead,
    Link,
    Logged,
    LogSummary,
    Message,
    Rebuild,
    Reset,
    Suspect,
)
from zoolander_sidecar.replication.promise import Promise
from zoolander_sidecar.replication.records import Checkpoint, DurableState, Entry, Outcome, Position
from zoolander_sidecar.replication.store_state import StoreState


class _Reading(NamedTuple):
    """The disk read that is under way."""

    stream: int
    """The stream of the Fetch that the read answers, or 0 if the read is for the store."""
    rewinds: int
    """`LocalLog.rewinds` when the read began."""


class Voter:
    def __init__(
        self,
        contents: LogContents,
        store: StoreState,
        promise: Promise,
        limits: Limits,
        new_volume: Callable[[], str],
    ) -> None:
        self.log = LocalLog(contents, limits)
        self._store = store
        self._promise = promise
        self._new_volume = new_volume
        self._fetches: dict[int, Fetch] = {}
        """The pending Fetches, by `after`. There is at most one for each other log."""
        self._reading: _Reading | None = None
        self._wrote_last = False
        self._replay: list[Entry] = []
        """Entries read from disk for the store. The first directly follows the store's position."""
        self._rebuild: Rebuild | None = None
        self._volume: str | None = None
        """The id of the store's data when the store was last READY."""
        self._applying = False
        self._awaits_copy = not limits.replays_writes
        """Whether an empty store applies nothing. Each Lead says so anew."""
        self.log.promise(promise.epoch)
        self.store_changed()

    @property
    def reach(self) -> Position | None:
        """How far the store could get with this log alone."""
        if (durable := self._store.durable) is None:
            return None
        return self.log.epoch_index.end if self._continues(durable) else durable.position

    def summary(self) -> LogSummary | None:
        """Describes the log. It is None while a lone voter waits for its store to open, since the
        store may hold more than a damaged log does."""
        return self.log.summary() if self._volume or not self._is_alone() else None

    def receive(self, link: Link, message: Message) -> None:
        promise = self._promise
        if isinstance(message, Append):
            if promise.is_stream(link, message.stream):
                promise.heard()
                self._append(message)
        elif isinstance(message, Lead):
            generation = self.log.epoch_index.end.generation
            if message.epoch >= promise.epoch and message.generation >= generation:
                self._lead(link, message)
        elif isinstance(message, Claim) and promise.may_give(link, message.epoch, message.unseats):
            self._claim(link, message)
        elif isinstance(message, Suspect):
            promise.suspect(message.timeout_seconds)
        elif isinstance(message, Fetch) and promise.is_stream(link, message.stream):
            self._fetches[message.after] = message
        elif isinstance(message, Reset) and promise.is_stream(link, message.stream):
            self._reset(message.base)
        elif isinstance(message, Rebuild) and link is promise.holder:
            self._rebuild = message

    def next_log_job(self) -> LogJob | None:
        """Alternates writes and reads, except that no read overtakes a pending rewind."""
        log = self.log
        if (self._wrote_last and not log.rewinding) or not log.dirty:
            self._wrote_last = False
            if read := self._next_read():
                return read
        self._wrote_last = log.dirty
        return log.begin_write() if log.dirty else None

    def log_written(self, base: int) -> None:
        log, promise, before = self.log, self._promise, self.log.synced
        log.end_write(base)
        if promise.stream and log.synced > before:
            promise.send(Logged(promise.stream, log.synced))
            # A lone voter is the whole quorum, so it commits without waiting for the sequencer.
            end = log.epoch_index.at(log.synced)
            if end and end.epoch == promise.epoch and self._is_alone():
                log.commit(log.synced)
        self._grant()

    def log_read(self, entries: list[Entry]) -> None:
        reading, self._reading = self._reading, None
        assert reading is not None
        if reading.rewinds != self.log.rewinds:
            return
        if not reading.stream:
            self._keep_for_store(entries)
        elif reading.stream == self._promise.stream:
            self._promise.send(Fetched(reading.stream, entries))

    def next_job(self) -> Batch | CopyJob | None:
        durable, log = self._store.durable, self.log
        rebuild, self._rebuild = self._rebuild, None
        if rebuild and rebuild.volume == (durable.volume if durable else None):
            blank = DurableState(self._new_volume(), has_log=True)
            return CopyJob(rebuild.source_duplicate, rebuild.source, blank)
        if durable is None or not self._has_work(durable):
            return None
        if (applied := durable.ticket.number) >= log.tail.base:
            entries = log.tail.batch(applied, log.applicable)
        else:
            entries = self._replay
        self._applying = bool(entries)
        return (
            Batch(entries, durable.with_log(), self._reseeds(durable, entries)) if entries else None
        )

    def applied(self, batch: Batch, outcomes: list[Outcome]) -> None:
        durable, tail = self._store.durable, self.log.tail
        assert durable is not None
        self._applying = False
        self._keep_for_store(self._replay)
        if not outcomes or not self._continues(durable):  # The log was reset meanwhile.
            return
        first = batch.entries[0].ticket.number
        for number, outcome in enumerate(outcomes, first):
            if slot := tail.get(number):
                tail.resolve(slot, outcome)
        if stream := self._promise.stream:
            self._promise.send(Applied(stream, first, outcomes))

    def store_changed(self) -> None:
        self._rebuild, self._replay, self._applying = None, [], False
        if (durable := self._store.durable) is None:
            return
        if durable.volume != self._volume:
            # The outcomes came from the old data. A new sequencer must not judge the new by them.
            self.log.tail.forget_outcomes()
            self._volume = durable.volume
        # A store holds only committed entries, so it can stand in for a log that damage has cut.
        end = self.log.epoch_index.end
        if durable.position > end and (
            self.log.state.floor > end.ticket or not self._promise.stream
        ):
            self._reset(durable.checkpoint)
        self._store.may_hold = max(durable.ticket.number, self.log.synced)
        self._grant()

    def _claim(self, link: Link, message: Claim) -> None:
        promise, durable = self._promise, self._store.durable
        if durable and durable.volume == message.seed_volume and not self._continues(durable):
            if self._applying:
                return  # The store's position is not known yet. The candidate asks again.
            self._reset(durable.checkpoint)
        promise.give(link, message.epoch)
        promise.recall_after = message.recall_after
        self.log.promise(message.epoch)

    def _reset(self, base: Checkpoint) -> None:
        self._promise.stream, self._replay = 0, []
        self.log.reset(base)

    def _lead(self, link: Link, message: Lead) -> None:
        log, promise = self.log, self._promise
        promise.renew(link, message.epoch, message.address)
        promise.recall_after = message.recall_after
        log.promise(message.epoch)
        self._awaits_copy = message.offers_copy
        if promise.stream:
            store = self._store
            store.may_hold = min(store.may_hold, log.synced)  # The rest was never committed.
            store.told(message.standing, alone=message.alone)
            log.trimmable_through = store.trimmable(message.trimmable_through)
            log.acknowledged = store.trimmable(message.acknowledged)
            log.tail.trim_imports(min(message.trimmable_through, log.applicable))
        self._grant()

    def _append(self, message: Append) -> None:
        log, after = self.log, message.previous.number
        if not log.epoch_index.holds(message.previous):
            self._store.standing, self._promise.stream = Standing.FENCED, 0
            return
        if message.entries:
            log.append(after, message.entries)
        log.commit(min(message.committed, after + len(message.entries)))

    def _grant(self) -> None:
        """Opens a stream once the promise, and every entry from before it, is on disk."""
        log, promise = self.log, self._promise
        if promise.stream or promise.holder is None or not log.on_disk:
            return
        if (summary := self.summary()) is None:
            return
        assert log.state.promised == promise.epoch
        after = max(min(promise.recall_after, log.committed), log.tail.base)
        self._fetches.clear()
        promise.send(
            Grant(
                promise.open_stream(),
                promise.epoch,
                summary,
                list(log.epoch_index.starts),
                log.committed,
                self._store.durable,
                log.tail.checkpoint(after),
                [(slot.entry, slot.outcome) for slot in log.tail.slots_after(after)],
            )
        )

    def _next_read(self) -> LogRead | None:
        """Chooses the next disk read: for the store if it has no entries left, else for a Fetch."""
        log, durable = self.log, self._store.durable
        behind = durable is not None and durable.ticket.number < log.tail.base
        if durable and behind and not self._replay and self._has_work(durable):
            self._reading = _Reading(0, log.rewinds)
            return LogRead(durable.ticket.number, log.applicable)
        while self._fetches:
            fetch = self._fetches.pop(next(iter(self._fetches)))
            if log.epoch_index.base <= fetch.after < fetch.through <= log.synced:
                self._reading = _Reading(fetch.stream, log.rewinds)
                return LogRead(fetch.after, fetch.through)
        return None

    def _keep_for_store(self, entries: list[Entry]) -> None:
        """Keeps those entries that follow the store's position. The store may have advanced, or
        been replaced, since they were read."""
        self._replay = []
        if entries and (durable := self._store.durable):
            done = durable.ticket.number + 1 - entries[0].ticket.number
            self._replay = entries[done:] if done >= 0 else []

    def _has_work(self, durable: DurableState) -> bool:
        if durable.ticket.number >= self.log.applicable or not self._continues(durable):
            return False
        if self._awaits_copy and not durable.ticket.number:
            return False
        roster = self.log.tail.roster
        return not (roster and any(m.volume == durable.volume for m in roster.disputed))

    def _reseeds(self, durable: DurableState, entries: list[Entry]) -> bool:
        """Whether an entry begins a new generation from another duplicate's data.

        A generation's first roster has one voter, whose store is the seed.
        """
        generation = durable.generation
        for entry in entries:
            if (roster := entry.roster) and roster.generation > generation:
                if generation and roster.quorum.members[0].volume != self.log.state.id:
                    return True
                generation = roster.generation
        return False

    def _continues(self, durable: DurableState) -> bool:
        """Whether the log continues from the store's position."""
        return self.log.epoch_index.holds(durable.position)

    def _is_alone(self) -> bool:
        """Whether this log is the roster's only voter."""
        roster = self.log.tail.roster
        if roster is None or roster.outgoing_quorum or len(roster.quorum.members) > 1:
            return False
        return roster.quorum.members[0].volume == self.log.state.id
