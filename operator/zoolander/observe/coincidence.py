"""Whether the nodes pause together more often than chance explains. No duplicate hides that."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final, NamedTuple

import numpy as np
from scipy.special import bdtrc

from zoolander.model.distribution import Floats
from zoolander.observe.intervals import Intervals, Mask
from zoolander.observe.pauses import NodePauses

_SIGNIFICANCE: Final = 0.005
_SAME_END: Final = 0.1
"""Pauses end together if they do so within this share of their length. Chance seldom does that,
so it shows a common cause in fewer pauses than their overlap does."""
_LENGTHS: Final = (1, 4, 16, 64)
"""Pauses over each of these multiples of the bound are tested by themselves, since a few long
joint ones would be lost among many short ones."""


@dataclass(frozen=True, kw_only=True)
class Coincidence:
    compared: int
    """The pauses during which another node was seen, either answering or paused."""
    together: int
    """Those of them in which every node that was seen was paused."""
    common_share: float
    """The share of the late time that has a common cause, or 0 if chance may explain it."""
    common_pauses: int
    """The joint pauses that show that cause, each counted once."""


def coincidence(
    nodes: Sequence[NodePauses], seconds: float, latency_seconds: float, *, own_only: bool
) -> Coincidence:
    """Compares the pauses that are longer than the bound.

    With `own_only`, a silence in which a node may have been waiting for another is no evidence.
    """
    chosen = [node.is_own | (not own_only) for node in nodes]

    def compared_over(shortest: float) -> _Comparison:
        kept = [c & (n.lengths > shortest / 4) for n, c in zip(nodes, chosen, strict=True)]
        silent = [(n, Intervals(n.starts[k], n.ends[k])) for n, k in zip(nodes, kept, strict=True)]
        comparisons = (
            _compare(own, shortest, seconds, [other for other in silent if other[1] is not own])
            for _, own in silent
        )
        every = _Comparison(*map(np.concatenate, zip(*comparisons, strict=True)))
        return _Comparison(*(column[(every.answered + every.paused) > 0] for column in every))

    classes = [compared_over(multiple * latency_seconds) for multiple in _LENGTHS]
    late_seconds = float((classes[0].lengths - latency_seconds).sum())
    common_seconds, common_pauses = max(_common(seen, latency_seconds) for seen in classes)
    return Coincidence(
        compared=len(classes[0].answered),
        together=int((classes[0].answered == 0).sum()),
        common_share=min(1.0, common_seconds / late_seconds) if common_seconds else 0.0,
        common_pauses=common_pauses,
    )


class _Comparison(NamedTuple):
    """A figure for each long pause of one node. The first three count other nodes."""

    answered: Floats
    """Those that replied during its middle half."""
    paused: Floats
    resumed: Floats
    """Those of the paused whose pause ended when this one did."""
    overlap_chance: Floats
    """That all the nodes seen would be paused, if they were independent."""
    resume_chance: Floats
    """That they would all resume with it."""
    lengths: Floats


def _common(seen: _Comparison, latency_seconds: float) -> tuple[float, int]:
    """The late seconds that joint pauses cause beyond chance, and the number of those pauses."""
    is_together = seen.answered == 0
    ends_together = is_together & (seen.resumed == seen.paused)
    if not (
        _beyond_chance(is_together, seen.overlap_chance, seen.paused)
        or _beyond_chance(ends_together, seen.resume_chance, seen.paused)
    ):
        return 0.0, 0
    late_seconds = seen.lengths - latency_seconds
    share = float(np.average(is_together, weights=late_seconds))
    expected = float(seen.overlap_chance.mean())
    excess = max(0.0, (share - expected) / max(1 - expected, 1e-9))
    return excess * float(late_seconds.sum()), _events(is_together, seen.paused)


def _compare(
    own: Intervals,
    shortest_seconds: float,
    seconds: float,
    others: Sequence[tuple[NodePauses, Intervals]],
) -> _Comparison:
    is_long = own.lengths > shortest_seconds
    ends, lengths = own.ends[is_long], own.lengths[is_long]
    middles, margins = ends - lengths / 2, _SAME_END * lengths
    answered, paused, resumed = np.zeros((3, len(ends)))
    overlap_chance, resume_chance = np.ones((2, len(ends)))
    for node, silent in others:
        has_answered = _any_between(node.replies, middles - lengths / 4, middles + lengths / 4)
        is_paused = silent.contains(middles) & ~has_answered
        answered += has_answered
        paused += is_paused
        resumed += is_paused & _any_between(silent.ends, ends - margins, ends + margins)
        is_seen = has_answered | is_paused
        overlap_chance *= np.where(is_seen, silent.lengths.sum() / seconds, 1.0)
        resume_chance *= np.where(is_seen, 2 * margins * len(silent.ends) / seconds, 1.0)
    return _Comparison(answered, paused, resumed, overlap_chance, resume_chance, lengths)


def _any_between(moments: Floats, starts: Floats, ends: Floats) -> Mask:
    return np.asarray(np.searchsorted(moments, starts) < np.searchsorted(moments, ends))


def _events(happened: Mask, others: Floats) -> int:
    """Every node reports the same joint pause, which counts as one event."""
    return round(float((happened / (1 + others)).sum()))


def _beyond_chance(happened: Mask, chance: Floats, others: Floats) -> bool:
    """A binomial test."""
    if not (events := _events(happened, others)):
        return False
    trials = events + int((~happened).sum())
    return bool(bdtrc(events - 1, trials, min(1.0, float(chance.mean()))) < _SIGNIFICANCE)
