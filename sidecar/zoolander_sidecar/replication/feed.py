"""A proxy's view of a partition: the acknowledged writes, each once and in order.

The feed stands at one point of the order. Its listener has seen every change up to there and none
after, and a read is handed to a client only if it is true of that point. So a proxy behaves like
one server that holds the data, whichever duplicate answered.
"""

from collections import deque
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple, Protocol

from zoolander_sidecar.replication.changes import Changes
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Answer, Commit, Link, Submit, Subscribe
from zoolander_sidecar.replication.records import Clock, Outcome, Purpose, Ticket

Done = Callable[[Outcome], None]


class Listener(Protocol):
    def changed(self, outcome: Outcome) -> None:
        """The feed moved on by one entry, from any proxy. Called before that entry's `Done`."""

    def moved(self) -> None:
        """The feed moved on. Called after each entry's `Done`."""

    def lost_track(self) -> None:
        """Changes were missed, and the fate of every pending write is unknown."""


class Freshness(Enum):
    CURRENT = auto()
    EARLY = auto()
    """It shows a write that the feed has not reached."""
    STALE = auto()
    """It lacks a write that the feed has passed."""


class _Pending(NamedTuple):
    purpose: Purpose
    payload: bytes
    done: Done


class Feed:
    def __init__(self, origin: int, listener: Listener, clock: Clock, limits: Limits) -> None:
        self.origin = origin
        self.generation = 0
        self.epoch = 0
        self.number = 0
        self.stamp = 0
        self.in_sync: tuple[int, ...] = ()
        self.origins: tuple[int, ...] = ()
        self._listener = listener
        self._clock = clock
        self._limits = limits
        self._heard_at = float("-inf")
        self._changes = Changes(0)
        self._link: Link | None = None
        self._flowing = False
        self._serial = 0
        self._pending: dict[int, _Pending] = {}
        self._pending_bytes = 0
        self._syncing: deque[tuple[int, Done]] = deque()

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

    def follow(self, link: Link | None) -> None:
        """Call on every tick, and when the way to the sequencer changes."""
        if link is not self._link:
            self._link, self._flowing = link, False
        if link:
            link.send(Subscribe(self.origin, self.number))

    def submit(self, purpose: Purpose, payload: bytes, done: Done) -> None:
        """Applied exactly once and in order of submission, unless the feed loses track."""
        self._serial += 1
        self._pending[self._serial] = _Pending(purpose, payload, done)
        self._pending_bytes += len(payload)
        if self._flowing and self._link:
            self._link.send(Submit(self.epoch, self._serial, purpose, payload))

    def need(self, keys: tuple[int, ...]) -> Ticket:
        """The ticket that a duplicate must have applied to answer a read of `keys`."""
        return Ticket(self.epoch, self._changes.last(keys))

    def freshness(self, keys: tuple[int, ...], answer: Answer) -> Freshness:
        if answer.ticket.epoch < self.epoch:
            return Freshness.STALE
        if answer.since > self.number:
            return Freshness.EARLY
        stale = self._changes.last(keys) > answer.ticket.number
        return Freshness.STALE if stale else Freshness.CURRENT

    def receive(self, link: Link, commit: Commit) -> None:
        if link is not self._link or (commit.generation, commit.epoch) < (
            self.generation,
            self.epoch,
        ):
            return
        if commit.epoch != self.epoch:
            self._flowing = False
        self.epoch, self.in_sync, self.origins = commit.epoch, commit.in_sync, commit.origins
        if self.origin in commit.origins:
            self._heard_at = self._clock.now
        if commit.generation != self.generation or commit.after > self.number:
            self._start_afresh(commit)
        else:
            self._play(commit)
        while self._syncing and self._syncing[0][0] <= commit.everywhere:
            self._syncing.popleft()[1](Outcome())
        if not self._flowing:
            # An earlier epoch's write that is still unseen now was given up for good, and a
            # repeat within one epoch is dropped by the sequencer: sending again doubles nothing.
            self._flowing = True
            for serial, (purpose, payload, _) in list(self._pending.items()):
                link.send(Submit(self.epoch, serial, purpose, payload))

    def _play(self, commit: Commit) -> None:
        for result in commit.results[self.number - commit.after :]:
            if (outcome := result.outcome) is None:
                self._start_afresh(commit)
                return
            self.number += 1
            self.stamp = result.stamp
            self._changes.record(outcome.keys, self.number)
            self._listener.changed(outcome)
            if result.origin == self.origin and (own := self._pending.pop(result.serial, None)):
                self._pending_bytes -= len(own.payload)
                if own.purpose is Purpose.SYNC:
                    self._syncing.append((self.number, own.done))
                else:
                    own.done(outcome)
            self._listener.moved()

    def _start_afresh(self, commit: Commit) -> None:
        self.generation = commit.generation
        self.number, self.stamp = commit.after + len(commit.results), commit.stamp
        self._changes = Changes(self.number)
        self._pending.clear()
        self._pending_bytes = 0
        self._syncing.clear()
        self._listener.lost_track()
