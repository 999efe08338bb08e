"""A proxy's view of a partition: the acknowledged writes, each delivered once and in order.

The stream has a position in the partition's order. Its listener has seen every change up to that
position and none after, and a client gets a read's answer only if it is correct at that position.
So a proxy behaves like one server that holds the data, whichever duplicate answered.
"""

from collections import deque
from collections.abc import Callable
from enum import Enum, auto
from typing import Protocol

from msgspec.structs import replace

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.replication.changes import Changes
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Commit, Link, Submit, Subscribe
from zoolander_sidecar.replication.ownership import Handover, ShardOwnership
from zoolander_sidecar.replication.records import Dependency, EntryType, Outcome, Ticket

Done = Callable[[Outcome | None], None]
"""Receives a submission's outcome, or None if it was bounced: rejected for a stale ownership."""


class Listener(Protocol):
    """Receives a commit stream's events, and can make the stream wait for other partitions."""

    def changed(self, outcome: Outcome) -> None:
        """The stream advanced by one entry, submitted by any proxy. Called before its `Done`."""

    def moved(self) -> None:
        """The stream advanced. Called after each entry's `Done`, and after each answered poll."""

    def awaited(self) -> None:
        """A request has begun to wait for the stream to advance."""

    def has_reached(self, handover: Handover) -> bool:
        """Whether the proxy has seen the shards' last changes in the partition that they left. The
        stream waits for that before the entry that adopts them."""

    def has_played(self, dependency: Dependency) -> bool:
        """Whether the proxy has seen this change of another partition. The stream waits for that
        before the entry that depends on it."""

    def ownership_changed(self) -> None: ...

    def lost_track(self, before: ShardOwnership) -> None:
        """The stream skipped entries, so the outcome of every pending write is unknown."""


class Freshness(Enum):
    """How a read's answer compares with the commit stream's position."""

    CURRENT = auto()
    EARLY = auto()
    """The answer shows a write that the commit stream has not reached."""
    STALE = auto()
    """The answer lacks a write that the commit stream has passed."""


class CommitStream:
    """Submits one proxy's writes to a partition, and plays the sequencer's `Commit`s in order."""

    def __init__(
        self,
        origin: int,
        listener: Listener,
        clock: Clock,
        limits: Limits,
        client_address: Address | None = None,
    ) -> None:
        self.origin = origin
        """The id of this proxy process."""
        self.client_addresses: tuple[Address, ...] = ()
        """The client addresses of the proxies that follow the sequencer."""
        self.link_serial = 1
        """A counter that rises whenever the link to the sequencer changes."""
        self._client_address = client_address
        self._may_succeed = self._is_sequencer = False
        self._poll = 0
        self._polls: deque[tuple[int, Callable[[], None]]] = deque()
        self.generation = 0
        self.epoch = 0
        self.number = 0
        """The stream's position: the number of the last entry played."""
        self.stamp = 0
        self.changed_stamp = 0
        """The stamp of the last entry that changed any data or the ownership."""
        self.seen_elsewhere: Callable[[], list[Dependency]] | None = None
        """If set, returns the other partitions' last changes. Each new write depends on them."""
        self._declared: dict[int, int] = {}
        """By partition: the stamp of the latest dependency that was already submitted."""
        self.horizon = 0
        """The sequencer has promised that its later entries get stamps above this."""
        self.ownership = ShardOwnership()
        self.readable = self.writable = 0
        """The shards that the partition holds and those that take writes, as bit sets."""
        self.in_sync: tuple[int, ...] = ()
        self.origins: tuple[int, ...] = ()
        self.standby = self.seen_by_all = 0
        """`in_sync`, `origins`, `standby` and `seen_by_all` are copied from the latest Commit."""
        self._expected = self._expected_stamp = 0
        self._listener = listener
        self._clock = clock
        self._limits = limits
        self._heard_at = float("-inf")
        self._changes = Changes(0)
        self._link: Link | None = None
        self._flowing = False
        """Whether a Commit has come on this link and in this epoch, so that writes can be sent."""
        self._playing = False
        self._backlog: deque[tuple[Link, Commit]] = deque()
        self._serial = 0
        self._pending: dict[int, tuple[Submit, Done]] = {}
        self._pending_bytes = 0
        self._syncing: deque[tuple[int, Done]] = deque()
        """Acknowledged SYNC entries, by number, that some duplicate in sync has yet to apply."""

    @property
    def silent_seconds(self) -> float:
        """The time since this proxy and a working sequencer last heard each other."""
        return self._clock.now - self._heard_at

    @property
    def serving(self) -> bool:
        return self.silent_seconds <= self._limits.lease_seconds

    @property
    def full(self) -> bool:
        """Whether clients' writes must wait for earlier ones to be acknowledged."""
        return (
            len(self._pending) + len(self._syncing) >= self._limits.pending_entries
            or self._pending_bytes >= self._limits.pending_bytes
        )

    @property
    def ticket(self) -> Ticket:
        return Ticket(self.epoch, self.number)

    @property
    def is_awaited(self) -> bool:
        behind = self.number < self._expected or self.stamp < self._expected_stamp
        return behind or bool(self._pending or self._polls)

    @property
    def is_local(self) -> bool:
        """Whether this proxy is the sequencer, and has seen all that it has acknowledged."""
        return self._is_sequencer and self._flowing and not self._backlog

    def poll(self, then: Callable[[], None]) -> None:
        """Calls `then` once the stream has every entry that was acknowledged before this call."""
        self._poll += 1
        self._polls.append((self._poll, then))
        self._listener.awaited()
        self._subscribe()

    def expect(self, number: int) -> None:
        """Notes that a read waits for the stream to reach `number`."""
        self._expected = max(self._expected, number)
        self._listener.awaited()

    def expect_stamp(self, stamp: int) -> None:
        """Notes that another partition's stream waits for this one to reach `stamp`."""
        self._expected_stamp = max(self._expected_stamp, stamp)
        self._listener.awaited()

    def follow(self, link: Link | None, *, may_succeed: bool = False, is_own: bool = False) -> None:
        """Subscribes over `link`. Call on every tick, and when the sequencer's link changes."""
        self._may_succeed, self._is_sequencer = may_succeed, is_own
        if link is not self._link:
            self._link, self._flowing, self.link_serial = link, False, self.link_serial + 1
            if self.is_awaited:
                self._listener.awaited()
        self._subscribe()

    def submit(
        self,
        entry_type: EntryType,
        payload: bytes,
        done: Done,
        *,
        version: int | None,
        ownership: ShardOwnership | None = None,
    ) -> None:
        """Submits an entry. Entries are applied exactly once and in order of submission, unless the
        stream loses track.

        `version` is the expected ownership version. The entry is bounced if that has changed.
        """
        self._serial += 1
        after = self._clock.latest_stamp
        dependencies = self._undeclared(self.seen_elsewhere()) if self.seen_elsewhere else ()
        submit = Submit(
            self.epoch, self._serial, entry_type, payload, after, version, ownership, dependencies
        )
        self._pending[self._serial] = submit, done
        self._pending_bytes += len(payload)
        if self._flowing and self._link:
            self._link.send(submit)
        self._listener.awaited()

    def last_change(self, keys: tuple[int, ...]) -> int:
        """Returns a number after which no entry played so far changed any of the keys."""
        return self._changes.last(keys)

    def need(self, keys: tuple[int, ...]) -> Ticket:
        """The ticket that a duplicate must have applied to answer a read of `keys`."""
        return Ticket(self.epoch, self._changes.last(keys))

    def freshness(self, keys: tuple[int, ...], ticket: Ticket, since: int) -> Freshness:
        """Classifies an answer that was read at `ticket`, and whose keys last changed at number
        `since`."""
        if ticket.epoch < self.epoch:
            return Freshness.STALE
        if since > self.number:
            return Freshness.EARLY
        stale = self._changes.last(keys) > ticket.number
        return Freshness.STALE if stale else Freshness.CURRENT

    def receive(self, link: Link, commit: Commit) -> None:
        self._backlog.append((link, commit))
        self.resume()

    def resume(self) -> None:
        """Plays waiting Commits. Call when `has_reached` or `has_played` may have become true."""
        if self._playing:
            return
        self._playing = True
        try:
            while self._backlog and self._take(*self._backlog[0]):
                self._backlog.popleft()
        finally:
            self._playing = False

    def _undeclared(self, seen: list[Dependency]) -> tuple[Dependency, ...]:
        new = tuple([each for each in seen if each.stamp > self._declared.get(each.partition, 0)])
        self._declared.update(new)
        return new

    def _subscribe(self) -> None:
        if self._link:
            self._link.send(
                Subscribe(
                    self.origin, self.number, self._may_succeed, self._client_address, self._poll
                )
            )

    def _take(self, link: Link, commit: Commit) -> bool:
        """Processes a Commit. Returns False if it is blocked part-way and must be retried."""
        deposed = (commit.generation, commit.epoch) < (self.generation, self.epoch)
        if link is not self._link or deposed:
            return True
        if commit.epoch != self.epoch:
            self._flowing = False
        self.epoch, self.in_sync, self.origins = commit.epoch, commit.in_sync, commit.origins
        self.standby, self.seen_by_all = commit.standby, commit.seen_by_all
        if (
            commit.generation != self.generation
            or commit.after > self.number
            or len(self._backlog) > self._limits.tail_entries
        ):
            self._reset_to(commit)
        elif not self._play(commit):
            return False
        self.horizon = max(self.horizon, commit.horizon)
        if self.origin in commit.origins:
            self._heard_at = self._clock.now
        while self._syncing and self._syncing[0][0] <= commit.applied_by_all:
            self._syncing.popleft()[1](Outcome())
        if not self._flowing:
            # Resending cannot apply a write twice. One from an earlier epoch that is still unseen
            # was discarded for good, and the sequencer drops a repeat within one epoch.
            self._flowing = True
            for submit, _ in list(self._pending.values()):
                link.send(replace(submit, epoch=self.epoch))
        self.client_addresses = (
            self.client_addresses if commit.client_addresses is None else commit.client_addresses
        )
        while self._polls and (commit.polled is None or self._polls[0][0] <= commit.polled):
            self._polls.popleft()[1]()
            self._listener.moved()
        return True

    def _play(self, commit: Commit) -> bool:
        for result in commit.results[self.number - commit.after :]:
            if (outcome := result.outcome) is None:
                self._reset_to(commit)
                break
            ownership = result.ownership
            if (
                ownership
                and ownership.handover
                and not self._listener.has_reached(ownership.handover)
            ):
                return False
            for dependency in result.dependencies:
                if not self._listener.has_played(dependency):
                    return False
            self.number += 1
            self._advance_to(result.stamp)
            if outcome.keys or ownership:
                self.changed_stamp = result.stamp
            if ownership:
                self._hold(ownership)
                self._listener.ownership_changed()
            self._changes.record(outcome.keys, self.number)
            self._listener.changed(outcome)
            if result.origin == self.origin and (own := self._pending.pop(result.serial, None)):
                submit, done = own
                self._pending_bytes -= len(submit.payload)
                if submit.entry_type is EntryType.SYNC and not result.bounced:
                    self._syncing.append((self.number, done))
                else:
                    done(None if result.bounced else outcome)
            self._listener.moved()
        return True

    def _reset_to(self, commit: Commit) -> None:
        """Skips to the end of `commit`, and drops the pending writes without calling back."""
        before = self.ownership
        self.generation, self.number = commit.generation, commit.after + len(commit.results)
        self._advance_to(commit.stamp)
        self._hold(commit.ownership)
        self._pending.clear()
        self._pending_bytes = self._expected = self._expected_stamp = 0
        self.changed_stamp = commit.stamp
        self._declared.clear()
        self._syncing.clear()
        self._listener.lost_track(before)

    def _advance_to(self, stamp: int) -> None:
        self.stamp = stamp
        if stamp > self._clock.latest_stamp:
            self._clock.latest_stamp = stamp

    def _hold(self, ownership: ShardOwnership) -> None:
        self.ownership, self.readable, self.writable = (
            ownership,
            ownership.readable,
            ownership.writable,
        )
        self._changes = Changes(self.number)
