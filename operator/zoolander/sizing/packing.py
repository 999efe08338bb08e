"""This module assigns shards to partitions by best-fit packing.

It starts from where the shards are, and moves as little as it can.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Final

import numpy as np

from zoolander.sizing.capacity import Gauge
from zoolander.sizing.demand import Demand, by_partition
from zoolander.sizing.placement import Indexes

STORAGE_FILL: Final = 0.8
"""A shard is placed only where at most this share of the storage is then used, since shards
grow."""
_UNEVEN: Final = 1.1
"""A partition counts as evenly loaded up to this multiple of the mean fullness."""


@dataclass(frozen=True, kw_only=True)
class PackingConstraints:
    """The targets and the limits of one packing."""

    gauge: Gauge
    partitions: int
    """The number of partitions to aim for."""
    max_partitions: int
    """The most partitions to use, if the shards do not fit in `partitions`."""
    hot: list[int]
    """Shards that are to have a partition each."""
    spare: list[int]
    """The indexes to give to new partitions, in order. There are at least `max_partitions`."""
    storage_bytes: float
    even: bool
    """Whether to even out the load even among partitions that are within their limit."""


def arrange(shards: Indexes, demand: Demand, constraints: PackingConstraints) -> Indexes:
    """The new partition of each shard, given the current one in `shards`."""
    packing = _Packing(shards, demand, constraints)
    packing.isolate()
    packing.merge()
    packing.relieve()
    return packing.shards


class _Packing:
    """The working state of one packing: where each shard is, and each partition's totals."""

    def __init__(self, shards: Indexes, demand: Demand, constraints: PackingConstraints) -> None:
        self.shards, self.demand, self.constraints, self.gauge = (
            shards.copy(),
            demand,
            constraints,
            constraints.gauge,
        )
        self.spare = list(constraints.spare)
        size = max(int(shards.max()), *self.spare) + 1
        self.load = by_partition(demand.rates, shards, size)
        self.data = by_partition(demand.sizes, shards, size)
        self.in_use = np.zeros(size, dtype=np.bool_)
        self.in_use[[0, *np.unique(shards)]] = True
        self.closed = ~self.in_use
        """Partitions that take no shard."""
        self.opened: int | None = None
        self.weights = self.gauge(demand.rates)

        shared = max(1, constraints.partitions - len(constraints.hot))
        rest = demand.rates.sum(axis=0) - demand.rates[constraints.hot].sum(axis=0)
        self.even = float(self.gauge(rest)) / shared
        """The fullness of each partition, if all but the hot shards were spread evenly."""
        self.even_data = float(demand.sizes.sum() - demand.sizes[constraints.hot].sum()) / shared
        self.limit = 1.0 if self.even <= 1 else self.even * _UNEVEN
        """The highest fullness allowed. A partition above it sheds load, and none is filled beyond
        it."""
        self.level = min(self.limit, self.even * _UNEVEN)
        """The highest fullness that counts as even."""

    def isolate(self) -> None:
        """Gives each hot shard a partition to itself, as far as possible."""
        for shard in self.constraints.hot:
            source = int(self.shards[shard])
            others = np.flatnonzero(self.shards == source)
            others = others[others != shard]
            if len(others):
                if (target := self._open(self.constraints.max_partitions)) is None:
                    # No partition can be opened for the hot shard, so move out as many of the other
                    # shards as fit elsewhere.
                    self.closed[source] = True
                    for other in others:
                        self._place(other, self.limit, max_partitions=0)
                elif source and self.data[source] < 2 * self.demand.sizes[shard]:
                    for other in others:
                        self._move(other, target)
                else:
                    self._move(shard, target)
            self.closed[self.shards[shard]] = True

    def merge(self) -> None:
        """Empties the partitions with the least to copy, each wholly or not at all."""
        fullness = self.gauge(self.load)
        order = sorted(np.flatnonzero(~self.closed), key=lambda i: (self.data[i], fullness[i], -i))
        leaving = [i for i in order if i != 0][
            : max(0, self.in_use.sum() - self.constraints.partitions)
        ]
        self.closed[leaving] = True
        for source in leaving:
            held = np.flatnonzero(self.shards == source)
            before = self.load.copy(), self.data.copy()
            target = None
            for shard in held[np.argsort(-self.weights[held], kind="stable")]:
                if (
                    target := self._place(shard, self.limit, max_partitions=0, last=target)
                ) is None:
                    self.shards[held], self.closed[source] = source, False
                    self.load, self.data = before
                    break
            else:
                self.in_use[source] = False
                self.spare.insert(0, int(source))

    def relieve(self) -> None:
        """Moves shards out of the partitions that have too much load or too much data."""
        limit = self.level if self.constraints.even else self.limit
        fullness = self.gauge(self.load)
        for source in np.argsort(-fullness, kind="stable").tolist():
            if not self.closed[source] and fullness[source] > limit:
                self._shed_load(source)
        for source in np.flatnonzero(self.data > self.constraints.storage_bytes).tolist():
            self._shed_data(source)

    def _shed_load(self, source: int) -> None:
        held = np.flatnonzero((self.shards == source) & (self.weights[:-1] > 0))
        relief = self.weights[held] / (self.demand.sizes[held] + 1)
        # Prefer a partition that will be opened anyway, since a copy disturbs no client there.
        target = self.opened = self._open(self.constraints.partitions) or self.opened
        for shard in self._unless_emptying(held[np.argsort(-relief, kind="stable")], source):
            if (excess := self._fullness(source) - self.even) <= 0:
                return
            if self.weights[shard] < 2 * excess:
                target = self._place(shard, self.level, self.constraints.partitions, target)
        # The remaining shards are too large to even out, so move the smallest, and only until the
        # partition is within its limit.
        held = held[self.shards[held] == source]
        for shard in self._unless_emptying(held[np.argsort(self.weights[held])], source):
            if self._fullness(source) <= self.limit:
                return
            target = self._place(shard, self.limit, self.constraints.max_partitions, target)

    def _shed_data(self, source: int) -> None:
        held = np.flatnonzero(self.shards == source)
        aim = min(self.even_data, STORAGE_FILL * self.constraints.storage_bytes)
        target = None
        for shard in self._unless_emptying(held[np.argsort(-self.demand.sizes[held])], source):
            if self.data[source] <= aim:
                return
            target = self._place(shard, self.limit, self.constraints.max_partitions, target)

    def _unless_emptying(self, shards: Indexes, source: int) -> Iterable[int]:
        """Yields `shards` as long as moving one would not empty `source`. Emptying it could take
        the store below `partitions.min`."""
        left = int(np.sum(self.shards == source)) + (source == 0)
        for shard in shards.tolist():
            if left > 1:
                yield shard
                left -= int(self.shards[shard] != source)

    def _place(
        self, shard: int, limit: float, max_partitions: int, last: int | None = None
    ) -> int | None:
        """Moves the shard and returns its new partition, or None if it fits nowhere.

        The first choice is `last`, the previous shard's target, since that saves a move. Next come
        the fullest partition that stays within the even level, the emptiest that stays within
        `limit`, and a new one if `max_partitions` allows.
        """
        after = self.gauge(self.load + self.demand.rates[shard])
        roomy = (
            self.data + self.demand.sizes[shard] <= STORAGE_FILL * self.constraints.storage_bytes
        )
        after[self.closed | ~roomy] = np.inf
        after[self.shards[shard]] = np.inf
        target: int | None = last
        if target is None or after[target] > self.level:
            snug = np.where(after <= self.level, after, -1.0)
            target = int(snug.argmax() if snug.max() >= 0 else after.argmin())
            if after[target] > limit:
                target = self._open(max_partitions)
        if target is not None:
            self._move(shard, target)
        return target

    def _open(self, max_partitions: int) -> int | None:
        if self.in_use.sum() >= max_partitions:
            return None
        index = self.spare.pop(0)
        self.in_use[index], self.closed[index] = True, False
        return index

    def _move(self, shard: int, target: int) -> None:
        source, self.shards[shard] = self.shards[shard], target
        for totals, each in ((self.load, self.demand.rates), (self.data, self.demand.sizes)):
            totals[source] -= each[shard]
            totals[target] += each[shard]

    def _fullness(self, index: int) -> float:
        return float(self.gauge(self.load[index]))
