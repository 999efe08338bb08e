"""This module searches for the best layout. It may move shards, open or empty partitions, and add
or remove duplicates.

The shards are packed for the best two shapes, and each partition is then given the duplicates that
its own load needs. Those layouts compete with one that changes only the duplicates.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Final

import numpy as np

from zoolander.model.objective import miss_budget
from zoolander.sizing.bounds import free_indexes
from zoolander.sizing.demand import by_partition
from zoolander.sizing.evaluate import (
    TO_GROW,
    TO_KEEP,
    TO_SHRINK,
    Evaluation,
    LayoutEvaluator,
    Standard,
)
from zoolander.sizing.packing import STORAGE_FILL, PackingConstraints, arrange
from zoolander.sizing.placement import Goal, Indexes
from zoolander.sizing.shapes import Shape, allowed_partitions, cheapest_shapes

_SHAPES_PACKED: Final = 2
_HOT_FULLNESS: Final = 0.5
_HOT_TIMES_MEAN: Final = 4.0
_PAUSE_BOUND: Final = 4.0
"""A partition whose fullness exceeds this is limited by pauses and not by load, so more duplicates
are the remedy."""
WORTHWHILE: Final = 1.25
"""If no layout is good enough, one must cut the misses by this factor to be preferred."""


@dataclass(frozen=True)
class Option:
    """A candidate layout and its evaluation."""

    goal: Goal
    evaluation: Evaluation
    hourly: float
    """Its price an hour, including the cost of the migration spread over the payback period."""


class Search:
    """A search from the layout `start`, among layouts in which each partition's number of
    duplicates is in `counts`.

    `idle` are the empty partitions of `start`, with the ready ones first.
    """

    def __init__(
        self,
        evaluator: LayoutEvaluator,
        start: Goal,
        counts: range,
        idle: Sequence[int],
        retiring: Sequence[int],
    ) -> None:
        self._evaluator, self._start, self._idle = evaluator, start, idle
        self._spec, self._demand = evaluator.spec, evaluator.demand
        self._counts = counts
        self._max_partitions = min(self._spec.max_partitions, self._demand.shards + 1)
        unused = free_indexes({*start.duplicates, *retiring})
        self._spare = [*idle, *itertools.islice(unused, self._max_partitions)]
        self.hot = self._find_hot()

    def best(self, standard: Standard, *, cheaper_than: float = np.inf) -> Option:
        shapes, fit = self._shapes(standard)
        goals = [
            self._sized(self._pack(shape, fits=fit), shape.duplicates)
            for shape in shapes
            if shape.hourly < cheaper_than
        ]
        # While a hot shard shares its partition, do not just add a duplicate. That would only
        # postpone the shard's move, and block it during the copy.
        shards = self._start.shards
        if not goals or all(np.sum(shards == shards[shard]) == 1 for shard in self.hot):
            goals.insert(0, self._sized(shards, None))
        is_met = self._evaluator.evaluate(self._start).miss_rate <= miss_budget(
            self._spec.objective
        )
        if (cheaper_than < np.inf or is_met) and not self._evaluator.prices.miss:
            # Neither a saving in nodes nor a wider margin is worth missing the objective for.
            goals = [goal for goal in goals if self._evaluator.can_afford_copies(self._start, goal)]
        options = []
        for goal in goals or [self._start]:
            evaluation = self._evaluator.evaluate(goal, standard)
            migration = self._evaluator.migration(self._start, goal)
            options.append(Option(goal, evaluation, evaluation.hourly + migration))
        least = min(option.evaluation.overflow_bytes for option in options)
        options = [option for option in options if option.evaluation.overflow_bytes == least]
        fewest = min(option.evaluation.avoidable for option in options)
        return min(
            [option for option in options if option.evaluation.in_time]
            or [option for option in options if option.evaluation.avoidable <= WORTHWHILE * fewest],
            key=lambda option: option.hourly,
        )

    def _find_hot(self) -> list[int]:
        """The hot shards: large or heating ones that already have a partition to themselves, or
        that are in an overfull one."""
        widest, rates, shards = self._evaluator.widest, self._demand.rates, self._start.shards
        own = widest(rates[:-1])
        least = max(_HOT_FULLNESS, min(1, _HOT_TIMES_MEAN * own.mean()))
        large = np.union1d(np.flatnonzero(own >= least), [*self._demand.heating]).astype(np.intp)
        load = by_partition(rates, shards)
        crowded = np.zeros(len(load), dtype=np.bool_)
        for index in set(shards[large].tolist()):
            full = self._evaluator.gauge(self._start.duplicates[index], TO_GROW)(load[index])
            crowded[index] = (full if full <= _PAUSE_BOUND else widest(load[index])) > 1
        alone = np.bincount(shards) == 1
        hot = [s for s in large[np.argsort(-own[large])].tolist() if (crowded | alone)[shards[s]]]
        # A shard that could share a partition does not get its own if the other shards need that
        # partition.
        while hot and (
            len(hot) >= self._max_partitions
            or (
                own[hot[-1]] < 1
                and widest(self._evaluator.total - rates[hot].sum(axis=0))
                > self._max_partitions - len(hot)
            )
        ):
            hot.pop()
        return hot

    def _shapes(self, standard: Standard) -> tuple[list[Shape], bool]:
        """The best few shapes, and whether they meet the standard. Hot shards have a partition
        each."""
        evaluator, hot = self._evaluator, len(self.hot)
        needed = int(np.ceil(self._demand.sizes.sum() / STORAGE_FILL / evaluator.storage_bytes))
        least = max(self._spec.partitions.min, hot + 1, needed)
        every = allowed_partitions(
            range(1, self._max_partitions + 1), self._counts, self._spec.max_total_duplicates
        )
        rest = evaluator.total - self._demand.rates[self.hot].sum(axis=0)
        load = rest / np.maximum(np.arange(self._max_partitions + 1) - hot, 1)[:, None]
        miss_rates = {n: evaluator.capacity.miss_rate(load, n).tolist() for n in every}
        full = {n: evaluator.gauge(n, standard)(load).tolist() for n in every}
        rate = float(rest.sum())

        def shape_of(partitions: int, duplicates: int) -> Shape:
            missed = miss_rates[duplicates][partitions]
            hourly = evaluator.prices.hourly(float(partitions * duplicates), missed * rate)
            return Shape(partitions, duplicates, missed, hourly)

        price = evaluator.prices.duplicate_hour
        search = partial(cheapest_shapes, duplicate_hour=price, wanted=_SHAPES_PACKED)
        roomy = {n: spreads[least - 1 :] for n, spreads in every.items() if least in spreads}
        if shapes := search(roomy, shape_of, lambda s: full[s.duplicates][s.partitions] <= 1):
            return shapes, True
        roomy = roomy or {n: spreads[-1:] for n, spreads in every.items()}
        near = WORTHWHILE * min(miss_rates[n][spreads[-1]] for n, spreads in roomy.items())
        return search(roomy, shape_of, lambda shape: shape.miss_rate <= near), False

    def _pack(self, shape: Shape, *, fits: bool) -> Indexes:
        affordable = (
            self._spec.max_total_duplicates or self._max_partitions * shape.duplicates
        ) // shape.duplicates
        evaluator = self._evaluator
        constraints = PackingConstraints(
            gauge=evaluator.gauge(shape.duplicates, TO_GROW) if fits else evaluator.widest,
            partitions=shape.partitions,
            max_partitions=min(self._max_partitions, affordable),
            hot=self.hot,
            spare=self._spare,
            storage_bytes=evaluator.storage_bytes,
            even=bool(evaluator.prices.miss) or not fits,
        )
        return arrange(self._start.shards, self._demand, constraints)

    def _sized(self, shards: Indexes, usual: int | None) -> Goal:
        """The goal with these shards, and the cheapest number of duplicates that suits each
        partition's load.

        Each starts from `usual`, or else from its current number. A lower number must meet the
        standard for shrinking, and a higher one the standard for growing.
        """
        evaluator, counts = self._evaluator, np.array(self._counts)
        in_use = sorted({0, *shards.tolist()})
        load = by_partition(self._demand.rates, shards)[in_use]
        have = np.array([usual or self._start.duplicates[index] for index in in_use])
        misses = np.array([evaluator.capacity.misses(load, n) for n in self._counts])
        shrink, keep, grow = (
            np.array([evaluator.gauge(n, standard)(load) <= 1 for n in self._counts])
            for standard in (TO_SHRINK, TO_KEEP, TO_GROW)
        )
        change = counts[:, None] - have
        fits = np.where(change < 0, shrink, np.where(change > 0, grow, keep))
        # Where none fits, a duplicate is worth having only if it halves the misses.
        good = np.where(fits.any(axis=0), fits, misses <= 2 * misses.min(axis=0))
        # Under overload every number is equally bad, which is no reason to drop a copy of the data.
        good = np.where(2 * misses.min(axis=0) > load.sum(axis=1), change == 0, good)
        hourly = evaluator.prices.hourly(counts[:, None] * np.ones(len(in_use)), misses)
        chosen = np.where(good, hourly, np.inf).argmin(axis=0)

        limit, columns = self._spec.max_total_duplicates or np.inf, np.arange(len(in_use))
        while counts[chosen].sum() > limit and chosen.any():
            loss = misses[chosen - 1, columns] - misses[chosen, columns]
            chosen[np.where(chosen > 0, loss, np.inf).argmin()] -= 1
        duplicates = dict(zip(in_use, counts[chosen].tolist(), strict=True))
        idle = [i for i in (*self._idle, *self._start.in_use) if i not in duplicates]
        for index in idle[: self._spec.partitions.standby]:
            if sum(duplicates.values()) + self._start.duplicates[index] <= limit:
                duplicates[index] = self._start.duplicates[index]
        return Goal(shards=shards, duplicates=dict(sorted(duplicates.items())))
