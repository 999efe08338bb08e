"""Races each read across the duplicates that are in sync, and keeps the first good answer."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Final

from zoolander_sidecar.replication.feed import Feed, Freshness
from zoolander_sidecar.replication.messages import Answer, Read, Refusal
from zoolander_sidecar.replication.peer import Peer

MAX_OUTSTANDING: Final = 128
"""Reads that one duplicate owes this proxy. Past it, the duplicate is skipped until it answers."""


@dataclass(slots=True, eq=False)
class RacedRead:
    keys: tuple[int, ...]
    payload: bytes
    ready: Callable[[], None]
    """Called when `Race.take` is worth calling."""
    allow_stale: bool = False
    exact: bool = True
    """Whether the answer must also show the writes that the feed passes while it is awaited."""
    answer: Answer | None = None
    winner: int = -1
    early: dict[int, Answer] = field(default_factory=dict)
    attempt: int = 0
    owed: int = 0
    finished: bool = False


class Race:
    def __init__(
        self, feed: Feed, peers: Mapping[int, Peer], on_network: Callable[[float], None]
    ) -> None:
        self.wins: Counter[int] = Counter()
        self._feed = feed
        self._peers = peers
        self._on_network = on_network
        self._id = 0
        self._owed: dict[int, dict[int, tuple[RacedRead, float]]] = {}
        self._unsent: deque[RacedRead] = deque()
        self._refused: list[RacedRead] = []
        self._early: dict[int, dict[RacedRead, None]] = {}

    def start(self, read: RacedRead) -> None:
        if self._unsent or not self._send(read):
            self._unsent.append(read)

    def take(self, read: RacedRead) -> bytes | None:
        """The result, if it is true of where the feed stands now. Else `ready` is called later."""
        answer = read.answer
        if answer is None:
            return None
        if self._freshness(read, answer) is not Freshness.CURRENT:
            # Overtaken by a write while it waited for its turn.
            read.answer = None
            self.start(read)
            return None
        read.finished = True
        self.wins[read.winner] += 1
        return answer.result

    def receive(self, index: int, message: Answer | Refusal) -> None:
        owed = self._owed.get(index, {}).pop(message.id, None)
        if owed is None:
            return
        read, sent_at = owed
        read.owed -= 1
        if not read.finished and read.answer is None:
            if isinstance(message, Answer):
                self._on_network(time.perf_counter() - sent_at - message.held_seconds)
                self._consider(read, index, message)
            elif not read.owed and not read.early:
                self._refused.append(read)
        self._send_unsent()

    def unlinked(self, index: int) -> None:
        for read, _ in self._owed.pop(index, {}).values():
            read.owed -= 1
            self._repeat_if_hopeless(read)

    def moved(self) -> None:
        """Call after each step of the feed."""
        if self._early:
            self._reconsider(self._early.pop(self._feed.number, ()))

    def tick(self) -> None:
        self._unsent = deque(read for read in (*self._refused, *self._unsent) if not read.finished)
        self._refused = []
        # An early answer may show a write that was given up, whose number never comes.
        early, self._early = self._early, {}
        for reads in early.values():
            self._reconsider(reads)
        # A duplicate that went silent with its link open is dropped from the roster in time.
        for index in self._owed.keys() - set(self._feed.in_sync):
            self.unlinked(index)
        self._send_unsent()

    def _send_unsent(self) -> None:
        unsent = self._unsent
        while unsent and (unsent[0].finished or unsent[0].answer or self._send(unsent[0])):
            unsent.popleft()

    def _send(self, read: RacedRead) -> bool:
        feed = self._feed
        read.attempt = self._id = self._id + 1
        need = feed.need(() if read.allow_stale else read.keys)
        message, owed_read = (
            Read(self._id, need, read.keys, read.payload),
            (read, time.perf_counter()),
        )
        sent = False
        for index in feed.in_sync:
            peer, owed = self._peers.get(index), self._owed.setdefault(index, {})
            if peer and peer.link and len(owed) < MAX_OUTSTANDING:
                peer.link.send(message)
                owed[self._id] = owed_read
                read.owed += 1
                sent = True
        return sent

    def _consider(self, read: RacedRead, index: int, answer: Answer) -> None:
        freshness = self._freshness(read, answer)
        if freshness is Freshness.CURRENT:
            read.answer, read.winner = answer, index
            read.ready()
        elif freshness is Freshness.EARLY:
            read.early[index] = answer
            self._early.setdefault(answer.since, {})[read] = None
        elif answer.id == read.attempt:
            # Not left to the duplicates that still owe an answer: they may be the paused ones.
            self.start(read)
        else:
            self._repeat_if_hopeless(read)

    def _reconsider(self, reads: Iterable[RacedRead]) -> None:
        for read in reads:
            early, read.early = read.early, {}
            for index, answer in early.items():
                if not read.finished and read.answer is None:
                    self._consider(read, index, answer)

    def _repeat_if_hopeless(self, read: RacedRead) -> None:
        if not (read.finished or read.answer or read.owed or read.early):
            self.start(read)

    def _freshness(self, read: RacedRead, answer: Answer) -> Freshness:
        keys = read.keys if read.exact and not read.allow_stale else ()
        return self._feed.freshness(keys, answer)
