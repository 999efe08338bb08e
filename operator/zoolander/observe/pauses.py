"""Finds one node's pauses in the times of its accesses.

A *pause* is a silence: accesses are waiting, and the node answers none. A node that is merely busy
goes on answering, however long its queue. So does one that is slow with a single statement, if
other accesses come by to show it.
"""

from dataclasses import dataclass
from typing import Final, Self

import numpy as np

from zoolander.model.distribution import Floats
from zoolander.observe.intervals import Intervals, Mask
from zoolander.observe.recording import FAILED, MAY_WAIT_FOR_PEER, PIPELINED, WRITE, Accesses

_USUAL_QUANTILE: Final = 0.25
"""The usual latency is taken this low, so that it holds even if most accesses meet a pause."""
_MAX_RECOVERY: Final = 3.0
"""The backlog of a pause is held to be gone after this many times its length."""


@dataclass(frozen=True, eq=False)
class NodePauses:
    starts: Floats
    """When the first access met it. It may have begun earlier."""
    ends: Floats
    recoveries: Floats
    """When the node had worked off the accesses that piled up."""
    is_own: Mask
    """A read was waiting that needed no other node, so this node itself was paused."""
    witnesses: Floats
    """How many accesses were waiting at its end, not counting those behind one of their session."""
    replies: Floats
    """The moment of every reply, in order."""

    @classmethod
    def find(cls, accesses: Accesses, latency_seconds: float) -> Self:
        shortest = _shortest_pause(accesses, latency_seconds)
        order = np.argsort(accesses.replied, kind="stable")
        replies = accesses.replied[order]
        waiting_since = np.where(overtaken(accesses, latency_seconds), np.inf, accesses.sent)
        began = np.maximum(_suffix_min(waiting_since[order]), np.r_[-np.inf, replies][:-1])
        found = np.flatnonzero(replies - began > shortest[order])
        starts, ends = began[found], replies[found]
        local_since = np.where(accesses.has(MAY_WAIT_FOR_PEER), np.inf, waiting_since)
        is_own = _suffix_min(local_since[order])[found] < (starts + ends) / 2

        order = np.argsort(accesses.sent, kind="stable")
        sent, all_answered = accesses.sent[order], np.maximum.accumulate(accesses.replied[order])
        recoveries = ends
        for _ in range(2):  # Those sent in the pause, and then those sent while these drained.
            recoveries = all_answered[np.searchsorted(sent, recoveries) - 1]
        recoveries = np.clip(recoveries, ends, ends + _MAX_RECOVERY * (ends - starts))
        first = accesses[~accesses.has(PIPELINED)]
        begun, ended = (np.searchsorted(np.sort(t), ends) for t in (first.sent, first.replied))
        return cls(starts, ends, recoveries, is_own, (begun - ended).astype(np.float64), replies)

    @property
    def lengths(self) -> Floats:
        return self.ends - self.starts

    @property
    def with_backlogs(self) -> Intervals:
        return Intervals.union(self.starts, self.recoveries)

    def late_seconds(self, slack_seconds: float) -> float:
        """The time during which a new access would have waited longer than `slack_seconds`."""
        return float(np.maximum(self.lengths - slack_seconds, 0).sum())


def overtaken(accesses: Accesses, latency_seconds: float) -> Mask:
    """Those that were slow by themselves: one sent well after them was answered well before."""
    margin = latency_seconds / 4
    order = np.argsort(accesses.sent, kind="stable")
    first_reply_from = np.r_[_suffix_min(accesses.replied[order]), np.inf]
    later = np.searchsorted(accesses.sent[order], accesses.sent + margin)
    return np.asarray(first_reply_from[later] < accesses.replied - margin)


def least_latencies(accesses: Accesses) -> Floats:
    """For each access, about the least that one of its kind took at this node."""
    return _quantile_of_kind(accesses, 0.001)


def _shortest_pause(accesses: Accesses, latency_seconds: float) -> Floats:
    """For each access, the shortest silence before its reply that is no ordinary service."""
    usual = _quantile_of_kind(accesses, _USUAL_QUANTILE)
    return np.maximum(latency_seconds / 4, np.minimum(5 * usual, usual + latency_seconds / 2))


def _quantile_of_kind(accesses: Accesses, share: float) -> Floats:
    quantiles, is_write = np.zeros(len(accesses)), accesses.has(WRITE)
    for kind in (is_write, ~is_write):
        if (served := kind & ~accesses.has(FAILED)).any():
            quantiles[kind] = np.quantile(accesses.waited[served], share)
    return quantiles


def _suffix_min(values: Floats) -> Floats:
    return np.minimum.accumulate(values[::-1])[::-1]
