"""This module searches among *shapes*, for both the director and `plan`. A shape is a layout with
the load spread evenly, and the same number of duplicates in each partition.

More partitions never add misses, and each saves fewer than the last. So for each number of
duplicates, as partitions are added the shapes first begin to fit and later begin to cost more.
Bisection finds both points.
"""

import bisect
from collections.abc import Callable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Shape:
    """A number of partitions and of duplicates in each, with the resulting miss rate and price."""

    partitions: int
    duplicates: int
    miss_rate: float
    hourly: float
    """The price of its nodes and its misses."""

    @property
    def total_duplicates(self) -> int:
        return self.partitions * self.duplicates


def allowed_partitions(
    partitions: range, duplicates: range, max_total_duplicates: int | None
) -> dict[int, range]:
    """For each number of duplicates, the partition counts that keep the total within
    `max_total_duplicates`. Numbers with no such count are omitted."""
    stops = {
        n: max_total_duplicates // n + 1 if max_total_duplicates else partitions.stop
        for n in duplicates
    }
    ranges = {n: range(partitions.start, min(stop, partitions.stop)) for n, stop in stops.items()}
    return {n: each for n, each in ranges.items() if each}


def cheapest_shapes(
    allowed: Mapping[int, range],
    shape_of: Callable[[int, int], Shape],
    fits: Callable[[Shape], bool],
    *,
    duplicate_hour: float,
    wanted: int,
) -> list[Shape]:
    """Finds the cheapest shape that fits for each number of duplicates, and returns the best
    `wanted` of them, cheapest first.

    `shape_of` takes partitions and duplicates. It may be slow, so it is called as little as
    possible.
    """

    def is_enough(partitions: int, duplicates: int) -> bool:
        shape = shape_of(partitions, duplicates)
        return fits(shape) and (
            partitions == allowed[duplicates][-1]
            or shape.hourly <= duplicate_hour * (shape.total_duplicates + duplicates)
            or shape.hourly <= shape_of(partitions + 1, duplicates).hourly
        )

    found: list[Shape] = []
    for least, duplicates in sorted((n * each[0], n) for n, each in allowed.items() if each):
        if len(found) == wanted and duplicate_hour * least > found[-1].hourly:
            break
        if partitions := _first(allowed[duplicates], duplicates, is_enough):
            found.append(shape_of(partitions, duplicates))
            found = sorted(found, key=lambda shape: (shape.hourly, shape.miss_rate))[:wanted]
    return found


def _first(spreads: range, duplicates: int, holds: Callable[[int, int], bool]) -> int | None:
    """The first of `spreads` for which `holds` is true, or None. It searches in doubling steps,
    since the answer is usually near the start."""
    low, high = 0, 0
    while not holds(spreads[high], duplicates):
        if high == len(spreads) - 1:
            return None
        low, high = high + 1, min(2 * high + 1, len(spreads) - 1)
    return spreads[bisect.bisect_left(spreads, True, low, high, key=lambda p: holds(p, duplicates))]
