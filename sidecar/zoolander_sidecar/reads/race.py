"""Sends each read to duplicates that are in sync, and keeps the first answer that is current.

An answer is current if it is correct at the commit stream's position. An early answer is kept until
the stream catches up with it. After a stale answer the read is sent again.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Final

from zoolander_sidecar.contract.layout import Reads
from zoolander_sidecar.reads.cache import AnswerCache
from zoolander_sidecar.reads.dispatch import Dispatcher, PendingRead
from zoolander_sidecar.reads.messages import Answer, Cancel, Read, Refusal
from zoolander_sidecar.reads.policies import POLICIES
from zoolander_sidecar.reads.policies.base import Setting
from zoolander_sidecar.reads.queue import Feedback
from zoolander_sidecar.replication.clock import Alarm
from zoolander_sidecar.replication.commit_stream import CommitStream, Freshness
from zoolander_sidecar.replication.peer import Peer

HEAVY_BYTES: Final = 1 << 20
"""A read whose last answer was larger than this is not raced. By default a znode is smaller."""
MAX_HEAVY_READS: Final = 256
_NOBODY: Final = -2
"""The `winner` of a read that was answered from the cache."""


class RacedRead(PendingRead):
    """A read in a proxy, with the answers that it has so far."""

    def __init__(
        self,
        keys: tuple[int, ...],
        payload: bytes,
        ready: Callable[[], None],
        allow_stale: bool = False,
        exact: bool = True,
        cache: AnswerCache | None = None,
    ) -> None:
        super().__init__()
        self.cache = cache
        """If a cache is given, the payload alone must decide the answer."""
        self.keys, self.payload, self.allow_stale = keys, payload, allow_stale
        self.ready = ready
        """Called when `Race.take` may have a result."""
        self.exact = exact
        """Whether the answer must also show the writes that the stream plays during the read."""
        self.answer: Answer | None = None
        self.winner = _NOBODY
        self.early: dict[int, Answer] = {}
        """By duplicate: an answer that shows a write which the stream has not reached."""
        self.asked_after = 0
        """Copies with a higher id than this were sent since the read was last started."""
        self.was_stale = False
        self.polling = False
        self.polled_link = 0
        """`CommitStream.link_serial` at the read's last poll, or 0 if it needs no poll."""

    def keeps_answer_of(self, duplicate: int) -> bool:
        return duplicate in self.early

    def finish(self) -> None:
        """Ends the read. It drops `ready`, which refers to the read, so that no reference cycle is
        left for the garbage collector."""
        self.finished, self.ready = True, ignore


class Race:
    """Runs one proxy's reads in one partition. It is its Dispatcher's `ReadTransport`."""

    def __init__(
        self,
        commits: CommitStream,
        peers: Mapping[int, Peer],
        alarm: Alarm,
        on_network: Callable[[float], None],
    ) -> None:
        self.wins: Counter[int] = Counter()
        self.copies: Counter[int] = Counter()
        self.cache_hits = 0
        self.wake_at = alarm.wake_at
        self._now = alarm.now
        self._commits = commits
        self._peers = peers
        self._on_network = on_network
        self._reads, self._setting = Reads.RACE, Setting(latency_seconds=1.0)
        self._dispatcher = Dispatcher[RacedRead](POLICIES[self._reads](self._setting), self)
        self._refused: list[RacedRead] = []
        self._heavy: dict[int, None] = {}
        """The hashes of heavy reads' payloads, the oldest first."""
        self._early: dict[int, dict[RacedRead, None]] = {}
        """The reads with early answers, by the number that the stream must reach."""

    def configure(self, reads: Reads, latency_seconds: float) -> None:
        self._setting.latency_seconds = latency_seconds
        if reads is not self._reads:
            self._reads, self._dispatcher.policy = reads, POLICIES[reads](self._setting)

    def start(self, read: RacedRead) -> None:
        cache, commits = read.cache, self._commits
        if cache and (result := cache.get(read.payload, read.keys, commits)) is not None:
            self._accept(read, _NOBODY, Answer(0, commits.ticket, 0, 0.0, result))
            return
        read.heavy = bool(self._heavy) and hash(read.payload) in self._heavy
        read.asked_after = self._dispatcher.last_id
        self._dispatcher.start(read, self._now())

    def take(self, read: RacedRead) -> bytes | None:
        """Returns the result if it is current. Otherwise returns None, and calls `ready` later."""
        self.refresh(read)
        answer, read.answer = read.answer, None
        if answer is None:
            return None
        read.finish()
        if read.winner == _NOBODY:
            self.cache_hits += 1
            return answer.result
        self.wins[read.winner] += 1
        if read.heavy or len(answer.result) > HEAVY_BYTES:
            self._record_answer_size(hash(read.payload), len(answer.result))
        # A read that allows a stale answer was not checked against its keys, so check here.
        if read.cache and self._commits.last_change(read.keys) <= answer.ticket.number:
            read.cache.put(read.payload, answer.result, self._commits)
        return answer.result

    def refresh(self, read: RacedRead) -> None:
        """Restarts the read if a write has made its answer stale before it was taken."""
        if read.answer and self._freshness(read, read.answer) is not Freshness.CURRENT:
            read.answer = None
            self.start(read)

    def receive(self, index: int, message: Answer | Refusal) -> None:
        dispatcher, now = self._dispatcher, self._now()
        if isinstance(message, Answer):
            feedback = Feedback(message.queue, message.queue_change, message.service_seconds)
            pending = dispatcher.answered(message.id, feedback, now)
            if pending and _is_open(pending[0]):
                self._on_network(now - pending[1].sent_at - message.held_seconds)
                self._consider(pending[0], index, message)
        elif (read := dispatcher.refused(message.id, now)) and _needs_restart(read):
            if dispatcher.is_refused_by_all(read, now):
                self._refused.append(read)
            else:
                self.start(read)
        dispatcher.refill(index, now)

    def unlinked(self, index: int) -> None:
        self._restart_if_needed(self._dispatcher.forget(index))

    def moved(self) -> None:
        """Call after each step of the commit stream."""
        if self._early:
            self._reconsider(self._early.pop(self._commits.number, ()))

    def wake(self) -> None:
        self._dispatcher.wake(self._now())

    def tick(self, own_cpu_share: float = 0.0) -> None:
        self._setting.proxies = max(1, len(self._commits.origins))
        serving = [self._peers.get(index) for index in self._commits.in_sync]
        shares = [peer.report.cpu_share for peer in serving if peer and peer.report]
        self._setting.cpu_share = max(own_cpu_share, sum(shares) / max(1, len(shares)))
        refused, self._refused = self._refused, []
        self._restart_if_needed(refused)
        # An early answer may show a discarded write, whose number the stream never reaches.
        early, self._early = self._early, {}
        for reads in early.values():
            self._reconsider(reads)
        # A duplicate that goes silent with its link open eventually drops out of sync.
        for index in self._dispatcher.pending_from - set(self._commits.in_sync):
            self.unlinked(index)
        self.wake()

    def candidates(self, read: RacedRead) -> list[int]:
        peers = self._peers
        return [
            index for index in self._commits.in_sync if (peer := peers.get(index)) and peer.link
        ]

    def send(self, read: RacedRead, duplicate: int, copy_id: int, spare: bool) -> None:
        need = self._commits.need(() if read.allow_stale else read.keys)
        self.copies[duplicate] += 1
        self._peers[duplicate].send(Read(copy_id, need, read.keys, read.payload, spare))

    def cancel(self, duplicate: int, copy_id: int) -> None:
        if peer := self._peers.get(duplicate):
            peer.send(Cancel(copy_id))

    def _record_answer_size(self, payload_hash: int, answer_bytes: int) -> None:
        self._heavy.pop(payload_hash, None)
        if answer_bytes > HEAVY_BYTES:
            self._heavy[payload_hash] = None
        if len(self._heavy) > MAX_HEAVY_READS:
            del self._heavy[next(iter(self._heavy))]

    def _consider(self, read: RacedRead, index: int, answer: Answer) -> None:
        freshness = self._freshness(read, answer)
        if freshness is Freshness.CURRENT:
            self._accept(read, index, answer)
        elif freshness is Freshness.EARLY:
            # Keep the first early answer: on a busy key the stream might never reach the latest.
            kept = read.early.setdefault(index, answer)
            self._early.setdefault(kept.since, {})[read] = None
            self._commits.expect(kept.since)
        elif answer.id > read.asked_after:
            # Ask again now, since the duplicates with copies pending may be the paused ones. After
            # two stale answers ask every duplicate, since the preferred one may lag.
            read.to_all, read.was_stale = read.was_stale, True
            self.start(read)
        else:
            self._restart_if_needed([read])

    def _accept(self, read: RacedRead, winner: int, answer: Answer) -> None:
        read.answer, read.winner = answer, winner
        read.early.clear()
        self._dispatcher.settle(read)
        read.ready()

    def _reconsider(self, reads: Iterable[RacedRead]) -> None:
        for read in reads:
            early, read.early = read.early, {}
            for index, answer in early.items():
                if _is_open(read):
                    self._consider(read, index, answer)

    def _restart_if_needed(self, reads: Iterable[RacedRead]) -> None:
        for read in reads:
            if _needs_restart(read):
                self.start(read)

    def _freshness(self, read: RacedRead, answer: Answer) -> Freshness:
        keys = read.keys if read.exact and not read.allow_stale else ()
        return self._commits.freshness(keys, answer.ticket, answer.since)


def ignore() -> None:
    """The `ready` of a read that nobody waits for."""


def _is_open(read: RacedRead) -> bool:
    return not (read.finished or read.settled)


def _needs_restart(read: RacedRead) -> bool:
    """Whether the read still needs an answer, and none will come unless it is restarted."""
    return _is_open(read) and not (read.copies or read.early or read.unsent)
