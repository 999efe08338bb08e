"""The cheapest partitions x duplicates for an evenly spread load."""

import bisect
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Final

_RUNNERS_UP: Final = 3
_NEAR_BEST: Final = 2.0
"""Out of reach, nodes are worth adding only until the misses are within this of the fewest."""

MissRates = Callable[[int, int], Sequence[float]]
"""Given partitions and duplicates, the miss rates with 1, 2, ... that many duplicates."""


@dataclass(frozen=True)
class Candidate:
    partitions: int
    duplicates: int
    miss_rate: float

    @property
    def nodes(self) -> int:
        return self.partitions * self.duplicates


@dataclass(frozen=True, kw_only=True)
class Plan:
    chosen: Candidate
    feasible: bool
    """If not, `chosen` is the best useful layout."""
    runners_up: tuple[Candidate, ...]
    """The cheapest that do as well with other numbers of duplicates."""
    smaller: tuple[Candidate, ...]
    """`chosen` with a duplicate fewer, and with a partition fewer, where the bounds allow."""
    best: Candidate | None
    """If not feasible, the layout with the fewest misses at any cost."""


def cheapest_layout(
    miss_rates: MissRates,
    budget: float,
    *,
    partitions: range,
    duplicates: range,
    max_nodes: int | None = None,
) -> Plan:
    """Fewest nodes first, then fewest misses. The smallest layout must fit in `max_nodes`."""
    allowed = {
        count: range(partitions.start, min(partitions[-1], max_nodes // count) + 1)
        if max_nodes
        else partitions
        for count in duplicates
        if not max_nodes or count * partitions.start <= max_nodes
    }
    most = max(allowed)
    alone = functools.cache(lambda spread: miss_rates(spread, 1)[0])
    raced = functools.cache(lambda spread: miss_rates(spread, most))

    def candidate(spread: int, count: int) -> Candidate:
        return Candidate(spread, count, alone(spread) if count == 1 else raced(spread)[count - 1])

    def fewest_partitions(count: int, limit: float) -> Candidate | None:
        # More partitions never hurt, and no duplicates beat independent ones, which are far
        # quicker to evaluate.
        spreads = allowed[count]
        low = bisect.bisect_left(spreads, True, key=lambda p: alone(p) ** count <= limit)

        def suffices(spread: int) -> bool:
            return candidate(spread, count).miss_rate <= limit

        if low == len(spreads) or not suffices(spreads[-1]):
            return None
        return candidate(spreads[bisect.bisect_left(spreads, True, low, key=suffices)], count)

    def ranked(limit: float) -> list[Candidate]:
        found = (fewest_partitions(count, limit) for count in allowed)
        return sorted(filter(None, found), key=lambda c: (c.nodes, c.miss_rate))

    best = None
    found = ranked(budget)
    if not found:
        largest = (candidate(spreads[-1], count) for count, spreads in allowed.items())
        best = min(largest, key=lambda c: c.miss_rate)
        found = ranked(min(best.miss_rate * _NEAR_BEST, (1 + best.miss_rate) / 2)) or [best]
    chosen = found[0]
    neighbours = (
        (chosen.partitions, chosen.duplicates - 1),
        (chosen.partitions - 1, chosen.duplicates),
    )
    return Plan(
        chosen=chosen,
        feasible=best is None,
        runners_up=tuple(found[1 : 1 + _RUNNERS_UP]),
        smaller=tuple(candidate(p, d) for p, d in neighbours if p in allowed.get(d, ())),
        best=best,
    )
