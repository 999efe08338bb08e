"""The replication state machine of an agent or a witness, as its driver sees it.

The driver is the code that does the I/O. It has two workers, one for the log and one for the store.
Each asks for its next job, does it, and reports the result. A witness has no store, so its store
stays DOWN.
"""

from collections.abc import Callable

from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.pauses import Span
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.jobs import Batch, CopyJob, LogContents, LogJob, NewLog, StoreJob
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import (
    COMMANDS,
    PROTOCOL,
    Condition,
    Link,
    Message,
    Report,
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
from zoolander_sidecar.replication.unlogged import Unlogged
from zoolander_sidecar.replication.voter import Voter


class Follower:
    """Passes messages and job results to a `Voter`, or to `Unlogged` while there is no log."""

    def __init__(
        self, clock: Clock, limits: Limits, new_volume: Callable[[], str], *, has_store: bool
    ) -> None:
        self.store = StoreState(clock, limits)
        self.log_problem: str | None = None
        self.cpu_share = 0.0
        self.leftovers = False
        """The driver keeps `cpu_share` and `leftovers` up to date, for the Reports."""
        self._clock = clock
        self._limits = limits
        self._new_volume = new_volume
        self._has_store = has_store
        self._promise = Promise(clock, limits)
        self._role: Voter | Unlogged | None = None
        """None until the log has been looked for, and after it has failed."""
        self._links: list[Link] = []
        self._before_copy = self.store.condition, self.store.durable, self.store.problem

    @property
    def voter(self) -> Voter | None:
        return self._role if isinstance(self._role, Voter) else None

    @property
    def queued(self) -> int:
        """The number of entries in the log that the store has not applied."""
        voter, durable = self.voter, self.store.durable
        return max(0, voter.log.tail.last - durable.ticket.number) if voter and durable else 0

    # Links.

    def connected(self, link: Link) -> None:
        self._links.append(link)
        self.report()

    def disconnected(self, link: Link) -> None:
        self._links.remove(link)
        if link is self._promise.holder:
            self._promise.give(None, self._promise.epoch)
            self.report()

    def receive(self, link: Link, message: Message) -> None:
        if self._role is None:
            return
        promise = self._promise
        epoch, stream, sequencer = promise.epoch, promise.stream, promise.sequencer
        self._role.receive(link, message)
        if promise.epoch != epoch or promise.stream != stream or promise.sequencer != sequencer:
            self.report()

    def report(self, pauses: tuple[Span, ...] = ()) -> None:
        """Sends a Report to every linked proxy. Call on every tick."""
        store, promise = self.store, self._promise
        summary = self._role.summary() if self._role else None
        for link in self._links:
            link.send(
                Report(
                    store.condition,
                    store.durable,
                    promise.epoch,
                    promise.stream if link is promise.holder else 0,
                    promise.sequencer,
                    store.problem,
                    PROTOCOL,
                    summary,
                    self._clock.local_microseconds(),
                    store.in_sync,
                    self.log_problem,
                    store.copy_problem,
                    promise.is_claimed and link is not promise.holder,
                    self.cpu_share,
                    pauses,
                    self.leftovers,
                    COMMANDS,
                )
            )

    # The log.

    def log_opened(self, contents: LogContents | None) -> None:
        """Takes the log as found on disk. None means that there is none, and a NewLog follows."""
        self.log_problem = None
        if contents and not contents.state.draft:
            self._vote(contents)
        else:
            self._role = Unlogged(
                self.store, self._promise, contents, self._limits, self._new_volume
            )
            self._adopt_draft()
        self.report()

    def log_failed(self, problem: str) -> None:
        """Stops voting, since the log's contents are unknown until it is opened again."""
        self._role, self.log_problem = None, problem
        self._promise.give(None, self._promise.epoch)
        self.store.standing = Standing.DOWN
        self.report()

    def next_log_job(self) -> LogJob | None:
        """Returns the log worker's next job.

        The driver reports a LogWrite with `log_written`, a LogRead with `log_read`, a witness's
        NewLog with `log_opened`, and any failure with `log_failed`.
        """
        if isinstance(self._role, Voter):
            return self._role.next_log_job()
        if self._role is None or self._has_store:
            return None
        return NewLog(VoterState(self._new_volume()), Checkpoint(), [], None)

    def log_written(self, base: int) -> None:
        assert isinstance(self._role, Voter)
        self._role.log_written(base)

    def log_read(self, entries: list[Entry]) -> None:
        assert isinstance(self._role, Voter)
        self._role.log_read(entries)

    # The store.

    def next_store_job(self) -> StoreJob | None:
        """Returns the store worker's next job.

        The driver reports a Batch with `applied`, a CopyJob with `opened` or `copy_failed`, and a
        NewLog with `log_drafted` and then `log_created`. Any job may end in `closed` instead.
        """
        store = self.store
        if self._role is None or store.condition is Condition.DOWN:
            return None
        job = self._role.next_job()
        if isinstance(job, CopyJob):
            self._before_copy = store.condition, store.durable, store.problem
            self._set_store_condition(Condition.COPYING, None, None)
        return job

    def applied(self, batch: Batch, outcomes: list[Outcome], unrecorded: int = 0) -> None:
        """Takes a batch's outcomes.

        Entries with no outcome were not applied, and begin the next batch. The position that the
        store has recorded is `unrecorded` entries behind the last one applied.
        """
        self.store.applied(batch, outcomes, unrecorded)
        if self._role:
            self._role.applied(batch, outcomes)

    def log_drafted(self, contents: LogContents) -> None:
        assert isinstance(self._role, Unlogged)
        self._role.draft = contents

    def log_created(self, job: NewLog) -> None:
        unlogged = self._role
        assert isinstance(unlogged, Unlogged)
        assert unlogged.draft is not None
        if job.durable:
            self.store.durable = job.durable
        voter = self._vote(unlogged.draft)
        for entry, outcome in unlogged.outcomes():
            if outcome and (slot := voter.log.tail.get(entry.ticket.number)):
                voter.log.tail.resolve(slot, outcome)
        self.report()

    def opened(self, durable: DurableState) -> None:
        """The store was loaded, or rebuilt."""
        if self.store.condition is Condition.COPYING:
            self.store.copy_problem = None
        self._set_store_condition(Condition.READY, durable, None)

    def copy_failed(self, problem: str) -> None:
        """A rebuild failed, and left the store unchanged."""
        self.store.copy_problem = problem
        self._set_store_condition(*self._before_copy)

    def closed(self, problem: str, *, broken: bool = False) -> None:
        """The store is gone, and what it holds is unknown until it is opened again."""
        if self.store.condition is Condition.COPYING:
            self.store.copy_problem = problem
        self._set_store_condition(Condition.BROKEN if broken else Condition.DOWN, None, problem)

    def _set_store_condition(
        self, condition: Condition, durable: DurableState | None, problem: str | None
    ) -> None:
        self.store.become(condition, durable, problem)
        if self._role:
            self._role.store_changed()
        self._adopt_draft()
        self.report()

    def _adopt_draft(self) -> None:
        """Votes with a draft log if the store has recorded it, and otherwise discards it."""
        role, durable = self._role, self.store.durable
        if isinstance(role, Unlogged) and (draft := role.draft) and durable:
            role.draft = None
            if durable.has_log and durable.volume == draft.state.id:
                self._vote(draft)

    def _vote(self, contents: LogContents) -> Voter:
        promise, role = self._promise, self._role
        summoned = isinstance(role, Unlogged) and role.summoned
        if not summoned or contents.state.promised > promise.epoch:
            promise.give(None, max(promise.epoch, contents.state.promised))
        voter = Voter(contents, self.store, self._promise, self._limits, self._new_volume)
        self._role = voter
        return voter
