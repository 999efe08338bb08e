"""Gives each late access its cause."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from operator import attrgetter
from typing import Self

import numpy as np

from zoolander.model.distribution import Floats
from zoolander.model.response_times import service_times
from zoolander.observe.coincidence import Coincidence, coincidence
from zoolander.observe.intervals import Intervals, Mask
from zoolander.observe.pauses import NodePauses, least_latencies, overtaken
from zoolander.observe.recording import FAILED, UNANSWERED, WRITE, Accesses, Recording


class Cause(StrEnum):
    PAUSE = "pause"
    """It met a pause or an outage, of its own node or another, or the backlog that one left."""
    QUEUEING = "queueing"
    """It waited while the node answered earlier accesses."""
    SLOW = "slow"
    """It took that long by itself."""
    FAILURE = "failure"
    """The store reported that it could not serve it, or hung up."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Diagnosis:
    nodes: Sequence[NodePauses]
    seconds: float
    accesses: int
    write_share: float
    misses: Mapping[Cause, int]
    calm: Accesses
    """The accesses that no pause touched."""
    paused_latencies: Floats
    """Of the accesses that a pause of their own node held up."""
    coincidence: Coincidence
    silences_coincide: bool
    """As `coincidence`, but counting the silences in which only writes were waiting."""

    @classmethod
    def of(cls, recording: Recording, judged: Mask, latency_seconds: float) -> Self:
        """All accesses help to find the pauses. Only the `judged` ones are counted."""
        every, count = recording.accesses.with_outages_as_waits(), len(recording.accesses)
        nodes, in_own_pause, is_slow = [], np.zeros(count, bool), np.zeros(count, bool)
        for node in range(recording.nodes):
            here = every.node == node
            accesses = every[here]
            nodes.append(pauses := NodePauses.find(accesses, latency_seconds))
            in_own_pause[here] = _mostly_within(pauses.with_backlogs, accesses)
            own = np.maximum(
                service_times(accesses.sent, accesses.replied), least_latencies(accesses)
            )
            is_slow[here] = overtaken(accesses, latency_seconds) | (own > accesses.waited / 2)
        anywhere = Intervals.union(
            np.concatenate([node.starts for node in nodes]),
            np.concatenate([node.recoveries for node in nodes]),
        )
        in_pause = _mostly_within(anywhere, every)
        causes = np.select([in_pause, every.has(FAILED), is_slow], [0, 3, 2], 1)
        late = np.bincount(causes[judged & (every.latencies > latency_seconds)], minlength=4)
        own_pauses, silences = (
            coincidence(nodes, recording.seconds, latency_seconds, own_only=own_only)
            for own_only in (True, False)
        )
        return cls(
            nodes=nodes,
            seconds=recording.seconds,
            accesses=int(judged.sum()),
            write_share=float(every.has(WRITE)[judged].sum() / max(1, judged.sum())),
            misses=dict(zip(Cause, map(int, late), strict=True)),
            calm=every[judged & ~in_pause & ~anywhere.contains(every.sent)],
            paused_latencies=every.latencies[judged & in_own_pause],
            coincidence=own_pauses,
            silences_coincide=silences.common_share > 0.5,
        )

    def paused_share(self, slack_seconds: float) -> float:
        """Of the time, that in which an access to a node would wait for longer than this."""
        seen = [node.late_seconds(slack_seconds) for node in self.nodes if len(node.replies)]
        return min(1.0, float(np.mean(seen)) / self.seconds) if seen else 0.0

    def pauses_over(self, seconds: float) -> int:
        """A pause of several nodes at once counts as one."""
        starts, ends = (
            np.concatenate([times(node)[node.lengths > seconds] for node in self.nodes])
            for times in (attrgetter("starts"), attrgetter("ends"))
        )
        return len(Intervals.union(starts, ends).starts)

    def slow_node(self, latency_seconds: float, budget: float) -> int | None:
        """The one node without which accesses that meet no pause would be within the budget."""
        is_late = self.calm.latencies > latency_seconds
        node = int(np.bincount(self.calm.node[is_late], minlength=1).argmax())
        elsewhere = is_late[self.calm.node != node]
        is_alone = len(elsewhere) * budget >= 1 and elsewhere.mean() <= budget / 2
        return node if is_alone else None


def _mostly_within(pauses: Intervals, accesses: Accesses) -> Mask:
    within = pauses.seconds_within(accesses.sent, accesses.replied) > accesses.waited / 2
    return within | (accesses.has(UNANSWERED) & pauses.contains(accesses.sent))
