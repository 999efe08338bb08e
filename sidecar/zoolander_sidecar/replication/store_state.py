"""An agent's knowledge of its store. The read path consults it, and the Follower updates it."""

from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.replication.changes import Changes
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.jobs import Batch
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Condition
from zoolander_sidecar.replication.records import DurableState, Outcome


class StoreState:
    def __init__(self, clock: Clock, limits: Limits) -> None:
        self.condition = Condition.DOWN
        self.durable: DurableState | None = None
        """The store's position. It is set exactly while the store is READY."""
        self.problem: str | None = None
        """Why the store is not READY; or, if it is, which of its data is damaged."""
        self.copy_problem: str | None = None
        """Why the last rebuild failed."""
        self.standing = Standing.DOWN
        """What the sequencer last said of this duplicate."""
        self.alone = True
        """Whether no other duplicate could answer a read in its place."""
        self.recorded = 0
        """The number at which the store would reopen."""
        self.may_hold = 0
        """The highest number whose effects the store may hold. A store need not record its position
        for entries that can be applied twice, so it may reopen with more than that position
        shows."""
        self.changes = Changes(0)
        self._clock = clock
        self._limits = limits
        self._told_at = 0.0

    @property
    def in_sync(self) -> bool:
        return self.condition is Condition.READY and self.standing is Standing.IN_SYNC

    @property
    def led(self) -> bool:
        """Whether a sequencer has confirmed `standing` recently."""
        return self._clock.now - self._told_at <= self._limits.stall_seconds

    def told(self, standing: Standing, *, alone: bool) -> None:
        """Takes the standing from a sequencer's Lead."""
        if self.durable and self.durable.ticket.number < self.may_hold:
            standing = Standing.CATCHING_UP  # It may hold writes that are past its position.
        self.standing, self.alone, self._told_at = standing, alone, self._clock.now
        if self.in_sync and self.problem is None:
            self.copy_problem = None

    def trimmable(self, number: int) -> int:
        """Lowers a limit for trimming, so that the log keeps the entries that this store would
        replay after reopening. The limit is unchanged if the store has not reached it."""
        return min(number, self.recorded) if number <= self.may_hold else number

    def become(
        self, condition: Condition, durable: DurableState | None, problem: str | None
    ) -> None:
        assert (durable is not None) == (condition is Condition.READY)
        self.condition, self.durable, self.problem = condition, durable, problem
        self.standing = Standing.DOWN
        if durable:
            self.recorded = self.may_hold = durable.ticket.number
            self.changes = Changes(durable.ticket.number)

    def applied(self, batch: Batch, outcomes: list[Outcome], unrecorded: int) -> None:
        done = batch.entries[: len(outcomes)]
        self.durable = batch.durable.after(done)
        self.recorded = self.durable.ticket.number - unrecorded
        self.may_hold = max(self.may_hold, self.durable.ticket.number)
        for entry, outcome in zip(done, outcomes, strict=True):
            if entry.ownership:
                self.changes = Changes(entry.ticket.number)
            self.changes.record(outcome.keys, entry.ticket.number)
