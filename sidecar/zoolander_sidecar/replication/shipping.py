"""Sends each log the entries that it lacks, and finds which entries are committed.

The sequencer has only the recent entries, in memory. For a log that is further behind, it fetches
entries from another voter's disk. If no voter has them, it resets that log to a committed point.

Invariant: an entry is committed once a commit quorum of the latest roster has synced both it and an
entry of this epoch. An earlier epoch's entry is not safe by itself, however many logs hold it.

For example, the sequencer of epoch 5 copies entry (epoch 2, number 7) to a commit quorum, and dies.
A log that ends at (3, 7) can still win the next election, and replace that entry. Once the quorum
also holds (5, 8), that log cannot win.
"""

from collections.abc import Mapping

from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.epoch_index import EpochIndex
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Condition, Fetch, Fetched, Grant, Logged, Reset
from zoolander_sidecar.replication.peer import Peer
from zoolander_sidecar.replication.progress import Flow, Progress
from zoolander_sidecar.replication.quorum import Member, Roster
from zoolander_sidecar.replication.records import Entry
from zoolander_sidecar.replication.tail import Tail


class LogShipper:
    def __init__(
        self, latest: Grant, peers: Mapping[int, Peer], clock: Clock, limits: Limits
    ) -> None:
        self.tail = Tail(latest.base, limits)
        """The recent entries. The base is always committed."""
        for entry, _ in latest.tail:
            self.tail.append(entry)
        self.history = EpochIndex(latest.starts, self.tail.last)
        """The epochs of the sequencer's history, as far back as any matching log goes."""
        self.first_number = self.tail.last + 1
        """The number of this epoch's first entry."""
        self.committed = 0
        """The last committed number. It is 0 until an entry of this epoch is committed."""
        self.progress: dict[int, Progress] = {}
        self._peers = peers
        self._clock = clock
        self._limits = limits

    @property
    def roster(self) -> Roster:
        assert self.tail.roster is not None, "an epoch begins with a roster"
        return self.tail.roster

    @property
    def has_commit_quorum(self) -> bool:
        """Whether enough voters still obey this epoch to commit."""
        return self.roster.can_commit(frozenset(p.member for p in self._heard()))

    def append(self, entry: Entry) -> None:
        self.history.append(entry)
        self.tail.append(entry)
        for progress in self.progress.values():
            self._pump(progress)

    def open(self, peer: Peer, grant: Grant) -> Progress:
        """Starts to track the stream that a Grant has opened."""
        progress = self.progress[peer.index] = Progress(
            peer, grant, self.committed, self._clock.now
        )
        # A log that goes further back may reveal where another that was unmatched fits.
        if self._match(progress):
            for other in self.progress.values():
                if other.flow is Flow.UNMATCHED:
                    self._match(other)
        progress.locate_store(grant.durable, self.history)
        self._pump(progress)
        self._commit()
        return progress

    def logged(self, progress: Progress, message: Logged) -> None:
        progress.synced(message.number)
        self._commit()
        self._pump(progress)

    def fetched(self, message: Fetched) -> None:
        after = message.entries[0].ticket.number - 1
        for progress in self.progress.values():
            if progress.flow is Flow.FETCHING and progress.sent == after:
                progress.fetched_at = None
                self._send(progress, message.entries)
                self._pump(progress)

    def tick(self) -> None:
        now, limits = self._clock.now, self._limits
        self._commit()
        for progress in list(self.progress.values()):
            if progress.fetched_at is not None and now - progress.fetched_at > limits.lease_seconds:
                progress.fetched_at = None
            self._pump(progress)
            if self._may_reset(progress):
                del self.progress[progress.index]
                progress.peer.send(Reset(progress.stream, self.tail.checkpoint(self.tail.base)))

    def is_caught_up(self, progress: Progress) -> bool:
        """Whether the log is reachable, and close enough to the sequencer's to be a voter."""
        return (
            progress.flow is Flow.LIVE
            and progress.logged
            >= max(self.first_number, self.committed - self._limits.admission_lag)
            and self._is_heard(progress)
        )

    def _match(self, progress: Progress) -> bool:
        """Finds where the log agrees with the history, and returns whether sending can start."""
        # Its committed entries can differ only if it is of another generation, or of protocol 1.
        number = self.history.match(progress.granted)
        if number is None or number < progress.told:
            return False
        self.history.extend_back(progress.granted)
        progress.flow, progress.logged, progress.sent = Flow.FETCHING, number, number
        progress.stranded_at = None
        return True

    def _pump(self, progress: Progress) -> None:
        """Sends as many entries as the log's window allows, and then any new commit number."""
        tail, limits = self.tail, self._limits
        if progress.flow is Flow.UNMATCHED:
            self._mark_stranded(progress)
            return
        while (
            progress.sent < tail.last
            and progress.sent - progress.logged < limits.window_entries
            and progress.unlogged_bytes < limits.window_bytes
        ):
            if progress.sent < tail.base:
                self._fetch(progress)
                break
            progress.flow, progress.fetched_at, progress.stranded_at = Flow.LIVE, None, None
            self._send(progress, tail.batch(progress.sent, tail.last))
        # Only a store needs the commit number promptly. A witness gets it with its next entries.
        if progress.told < min(self.committed, progress.sent) and progress.peer.has_store:
            self._send(progress, [])

    def _send(self, progress: Progress, entries: list[Entry]) -> None:
        previous = self.history.at(progress.sent)
        assert previous is not None
        progress.send(previous, entries, self.committed)

    def _fetch(self, progress: Progress) -> None:
        progress.flow = Flow.FETCHING
        if progress.fetched_at is not None:
            return
        sources = [p for p in self._heard() if p.base <= progress.sent < p.logged]
        if not sources:
            self._mark_stranded(progress)
            return
        progress.fetches += 1
        source = sources[progress.fetches % len(sources)]
        progress.fetched_at, progress.stranded_at = self._clock.now, None
        source.peer.send(Fetch(source.stream, progress.sent, min(source.logged, self.tail.base)))

    def _mark_stranded(self, progress: Progress) -> None:
        if progress.stranded_at is None:
            progress.stranded_at = self._clock.now

    def _may_reset(self, progress: Progress) -> bool:
        """Whether to reset a log whose next entries no reachable log has.

        A reset drops entries, and the store then needs a copy. So some store must be past those
        entries, and a log that is about to connect first gets time to supply them.
        """
        if (since := progress.stranded_at) is None:
            return False
        # A damaged log can be repaired more cheaply from its own store, once that has started.
        report, others = progress.peer.report, {p.member for p in self._heard()} - {progress.member}
        starting = progress.peer.has_store and report and report.condition is Condition.DOWN
        damaged = report and report.log and report.log.floor > report.log.end.ticket
        if starting and damaged and self.roster.can_commit(frozenset(others)):
            return False
        waited = self._clock.now - since > self._limits.stall_seconds
        return (waited or len(self.progress) == len(self._peers)) and any(
            p.applied is not None and p.applied >= self.tail.base for p in self._heard()
        )

    def _commit(self) -> None:
        roster = self.tail.roster
        if roster is None or self.tail.last < self.first_number:
            return
        logged: dict[Member, int] = {p.member: p.logged for p in self.progress.values()}
        number = roster.committed(logged)
        if number <= self.committed or number < self.first_number:
            return
        # With up to four voters, the commit quorum that just synced is already half of them.
        if len(roster.quorum.members) > 4 and not self.has_commit_quorum:
            return
        self.committed = number
        for progress in self.progress.values():
            self._pump(progress)

    def _heard(self) -> list[Progress]:
        return [progress for progress in self.progress.values() if self._is_heard(progress)]

    def _is_heard(self, progress: Progress) -> bool:
        return self._clock.now - progress.peer.heard_at <= self._limits.lease_seconds
