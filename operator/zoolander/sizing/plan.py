"""This module answers `zoolander plan`: it finds the cheapest shape for a stated load, with no
safety margin."""

import bisect
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Final

from zoolander.sizing.shapes import Shape, allowed_partitions, cheapest_shapes

_RUNNERS_UP: Final = 2
_NEAR_BEST: Final = 2.0
"""If the objective is out of reach, nodes are added only until the misses are within this factor of
the fewest possible."""

MissRates = Callable[[int, int], Sequence[float]]
"""Given partitions and duplicates, the miss rates with 1, 2, ... that many duplicates."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The chosen shape, and the alternatives to show beside it."""

    chosen: Shape
    feasible: bool
    """Whether any allowed shape meets the budget. If not, `chosen` is the cheapest that comes near
    `best`."""
    runners_up: tuple[Shape, ...]
    """The cheapest shapes with other numbers of duplicates that meet the same limit on misses."""
    smaller: tuple[Shape, ...]
    """`chosen` with a duplicate fewer, and with a partition fewer, where the bounds allow."""
    best: Shape | None
    """If not feasible, the layout with the fewest misses at any cost."""


def cheapest_layout(
    miss_rates: MissRates,
    budget: float,
    *,
    partitions: range,
    duplicates: range,
    max_total_duplicates: int | None = None,
    duplicate_hour: float = 1.0,
    all_missed_hour: float = 0.0,
) -> Plan:
    """The cheapest shape that meets `budget`. With the default prices, it has the fewest nodes.

    `max_total_duplicates` limits the total number of duplicates, and must allow the smallest
    layout.
    """
    allowed = allowed_partitions(partitions, duplicates, max_total_duplicates)
    rates, maximum = functools.cache(miss_rates), max(allowed)

    def shape_of(spread: int, count: int) -> Shape:
        missed = rates(spread, maximum if count > 1 else 1)[count - 1]
        hourly = duplicate_hour * spread * count + all_missed_hour * missed
        return Shape(spread, count, missed, hourly)

    def possible(count: int, limit: float) -> range:
        """The partition counts that might meet `limit`. It prunes by assuming independent
        duplicates, which is the best case and far quicker to evaluate."""
        spreads = allowed[count]
        first = bisect.bisect_left(spreads, True, key=lambda p: rates(p, 1)[0] ** count <= limit)
        return spreads[first:]

    def within(limit: float) -> list[Shape]:
        return cheapest_shapes(
            {count: possible(count, limit) for count in allowed},
            shape_of,
            lambda shape: shape.miss_rate <= limit,
            duplicate_hour=duplicate_hour,
            wanted=1 + _RUNNERS_UP,
        )

    best, found = None, within(budget)
    if not found:
        largest = (shape_of(spreads[-1], count) for count, spreads in allowed.items())
        best = min(largest, key=lambda shape: shape.miss_rate)
        found = within(min(best.miss_rate * _NEAR_BEST, (1 + best.miss_rate) / 2)) or [best]
    chosen = found[0]
    fewer = (chosen.partitions, chosen.duplicates - 1), (chosen.partitions - 1, chosen.duplicates)
    return Plan(
        chosen=chosen,
        feasible=best is None,
        runners_up=tuple(found[1:]),
        smaller=tuple(shape_of(p, d) for p, d in fewer if p in allowed.get(d, ())),
        best=best,
    )
