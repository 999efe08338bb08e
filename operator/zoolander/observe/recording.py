"""All that is kept of an access: its node, its kind, and when it was sent and answered."""

from array import array
from dataclasses import dataclass, replace
from typing import Final, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from zoolander.model.distribution import Floats
from zoolander.observe.intervals import Intervals, Mask

MAX_ACCESSES: Final = 5_000_000
"""They take 18 bytes each. Later ones are passed through, and are not recorded."""
MAX_NODES: Final = 64
MAX_PENDING: Final = 100_000
"""A connection with more unanswered requests than this is no longer timed."""

# An access's flags.
WRITE: Final = 1
MAY_WAIT_FOR_PEER: Final = 2
"""Its node may have been waiting for another, as a ZooKeeper follower's write does."""
FAILED: Final = 4
PROBE: Final = 8
UNANSWERED: Final = 16
"""It failed with no reply, so its end does not show that the node was running."""
PIPELINED: Final = 32
"""Its ZooKeeper session had an earlier request pending, which it could not pass."""


class UnreadableError(Exception):
    """A connection's bytes are not the store's protocol in the clear."""


class Sink(Protocol):
    def __call__(self, sent: float, replied: float, flags: int, /) -> None: ...


class Tracker(Protocol):
    """Pairs one connection's requests with their replies, and gives each access to a `Sink`."""

    def on_requests(self, data: bytes, now: float) -> None:
        """Takes the next bytes from the client, cut anywhere. May raise UnreadableError."""

    def on_replies(self, data: bytes, now: float) -> None:
        """Takes the next bytes from the store likewise."""

    def unanswered(self) -> list[tuple[float, int]]:
        """When each pending access was sent, and its flags."""


@dataclass(frozen=True, eq=False)
class Accesses:
    """Parallel arrays. Times are seconds since the observation began."""

    node: NDArray[np.uint8]
    flags: NDArray[np.uint8]
    sent: Floats
    replied: Floats
    """For an access that got no reply: when the wait for one ended."""

    def __len__(self) -> int:
        return len(self.sent)

    def __getitem__(self, which: Mask) -> Self:
        return type(self)(
            self.node[which], self.flags[which], self.sent[which], self.replied[which]
        )

    def has(self, flag: int) -> Mask:
        return np.asarray(self.flags & flag != 0)

    @property
    def waited(self) -> Floats:
        return self.replied - self.sent

    @property
    def latencies(self) -> Floats:
        """As `waited`, but infinite for a failure."""
        return np.where(self.has(FAILED), np.inf, self.waited)

    def with_outages_as_waits(self) -> Self:
        """The same, but accesses that a node left unanswered in a row all end with the last.

        A node that is down then looks like one that is paused, and a duplicate hides both.
        """
        if not self.has(UNANSWERED).any():
            return self
        order = np.lexsort((self.replied, self.node))
        node, is_unanswered = self.node[order], self.has(UNANSWERED)[order]
        goes_on = is_unanswered[:-1] & is_unanswered[1:] & (node[:-1] == node[1:])
        last = np.flatnonzero(np.r_[~goes_on, True])
        replied = np.empty(len(self))
        replied[order] = np.repeat(self.replied[order][last], np.diff(last, prepend=-1))
        return replace(self, replied=replied)


@dataclass(frozen=True, eq=False)
class Recording:
    accesses: Accesses
    nodes: int
    seconds: float
    own_stalls: Intervals
    """When the observer itself did not run, and so delayed replies that the store had sent."""

    def without_own_stalls(self) -> Self:
        """The same, by a clock that stood still whenever the observer did."""
        stalled, each = self.own_stalls.seconds_before, self.accesses
        accesses = replace(
            each, sent=each.sent - stalled(each.sent), replied=each.replied - stalled(each.replied)
        )
        seconds = self.seconds - float(self.own_stalls.lengths.sum())
        return type(self)(accesses, self.nodes, seconds, Intervals.union([], []))


class Recorder:
    """Times are by `time.perf_counter`."""

    def __init__(self, nodes: int, latency_seconds: float, began: float) -> None:
        self.latency_seconds = latency_seconds
        self.began = began
        self.misses = 0
        self.refused_connections = 0
        self.untimed_bytes = 0
        self.relayed_bytes = 0
        self._nodes = nodes
        self._node, self._flags = array("B"), array("B")
        self._sent, self._replied = array("d"), array("d")
        self._stalls: tuple[array[float], array[float]] = array("d"), array("d")

    def __len__(self) -> int:
        return len(self._sent)

    @property
    def is_full(self) -> bool:
        return len(self._sent) >= MAX_ACCESSES

    def record(self, node: int, sent: float, replied: float, flags: int) -> None:
        if len(self._sent) < MAX_ACCESSES:
            self._node.append(node)
            self._flags.append(flags)
            self._sent.append(sent)
            self._replied.append(replied)
            if flags & FAILED or replied - sent > self.latency_seconds:
                self.misses += 1

    def record_own_stall(self, start: float, end: float) -> None:
        if len(self._stalls[0]) < MAX_ACCESSES and not self.is_full:
            self._stalls[0].append(start)
            self._stalls[1].append(end)

    def latest_latencies(self, count: int) -> Floats:
        return np.subtract(self._replied[-count:], self._sent[-count:], dtype=np.float64)

    def recording(self, now: float) -> Recording:
        sent, replied, starts, ends = (
            np.array(times) - self.began for times in (self._sent, self._replied, *self._stalls)
        )
        accesses = Accesses(np.array(self._node), np.array(self._flags), sent, replied)
        seconds = float(replied[-1]) if self.is_full else now - self.began
        return Recording(accesses, self._nodes, seconds, Intervals.union(starts, ends))
