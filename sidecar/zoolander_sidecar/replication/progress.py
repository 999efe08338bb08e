"""The sequencer's view of one voter's log and store, from a Grant until that stream ends.

Invariant: unless the flow is UNMATCHED, the log agrees with the sequencer's through `logged`, and
`logged <= sent`.
"""

from collections import deque
from enum import Enum, auto

from zoolander_sidecar.replication.epoch_index import EpochIndex
from zoolander_sidecar.replication.messages import Append, Grant
from zoolander_sidecar.replication.peer import Peer
from zoolander_sidecar.replication.quorum import Member
from zoolander_sidecar.replication.records import DurableState, Entry, Position


class Flow(Enum):
    """Where a log's next entries come from."""

    UNMATCHED = auto()
    """Nowhere: the log shares no position with the known history, or would have to drop committed
    entries to return to one."""
    FETCHING = auto()
    """Another log's disk."""
    LIVE = auto()
    """The sequencer's memory."""


class Progress:
    def __init__(self, peer: Peer, grant: Grant, committed: int, now: float) -> None:
        self.peer = peer
        self.index = peer.index
        self.stream = grant.stream
        self.member = Member(peer.index, grant.log.id)
        self.flow = Flow.UNMATCHED
        self.granted = EpochIndex(grant.starts, grant.log.end.number)
        """The log as it was when the stream opened."""
        self.base = grant.log.base
        """The log holds the entries after this number."""
        self.logged = 0
        """The log has synced the entries through this number."""
        self.sent = 0
        self.told = grant.committed
        """The voter knows that the entries through this number are committed."""
        self.unlogged_bytes = 0
        """The payload bytes of the entries between `logged` and `sent`."""
        self.fetched_at: float | None = None
        """When a Fetch for this log's next entries was sent, while it is unanswered."""
        self.fetches = 0
        self.stranded_at: float | None = None
        """The time since which no reachable log has had this log's next entries."""
        self.store: Member | None = None
        """The identity of the store's data, if the store is READY."""
        self.applied: int | None = None
        """The last number that the store applied. None unless the log is known to continue from
        there."""
        self.may_hold = committed
        """The commit number when the stream opened. The store must reach it before it serves.

        A store may hold entries past its recorded position, and if its log was lost nothing says
        which. They are committed, so they end by this number or the start of the epoch.
        """
        self.needs_copy = False
        """Whether the log is known not to continue from the store's position."""
        self.newcomer: Member | None = None
        """The store, if it was found empty and has not been in sync since."""
        self.applied_at = now
        """When the store last applied something, or had nothing to apply."""
        self._unlogged: deque[tuple[int, int]] = deque()

    def send(self, previous: Position, entries: list[Entry], committed: int) -> None:
        assert previous.number == self.sent
        self.peer.send(Append(self.stream, previous, entries, committed))
        if entries:
            size = sum([len(entry.payload) for entry in entries])
            self.sent += len(entries)
            self.unlogged_bytes += size
            self._unlogged.append((self.sent, size))
        self.told = max(self.told, min(committed, self.sent))

    def synced(self, number: int) -> None:
        assert self.logged <= number <= self.sent
        self.logged = number
        while self._unlogged and self._unlogged[0][0] <= number:
            self.unlogged_bytes -= self._unlogged.popleft()[1]

    def locate_store(self, durable: DurableState | None, history: EpochIndex) -> None:
        """Finds the store's position in the history, and sets `applied` or `needs_copy`."""
        self.store = Member(self.index, durable.volume) if durable else None
        self.applied, self.needs_copy = None, False
        if durable and not durable.ticket.number:
            self.newcomer = self.store
        if durable and self.flow is not Flow.UNMATCHED:
            if durable.ticket.number >= self.base and history.holds(durable.position):
                self.applied = durable.ticket.number
            else:
                self.needs_copy = True
