"""This module predicts a layout's misses and cost at the current load, and judges whether the
layout is good enough."""

import math
from dataclasses import dataclass
from typing import Final, NamedTuple

import numpy as np

from zoolander.model.cost import Prices
from zoolander.model.distribution import Floats
from zoolander.sizing.bounds import storage_bytes
from zoolander.sizing.capacity import Capacity, Gauge
from zoolander.sizing.copying import achieved_rate, allowed_rate
from zoolander.sizing.demand import Demand, by_partition
from zoolander.sizing.placement import Goal


@dataclass(frozen=True)
class Standard:
    """The safety margins that a layout must meet.

    A layout is kept while it meets the loosest standard, and changing to one takes a stricter
    standard. The gap is a dead band.
    """

    budget_share: float
    """The share of the allowed misses that may be predicted at the current load."""
    headroom: float
    deviations: float
    """The layout must still carry the load if that rises by the share `headroom` plus this many
    standard deviations of its noise."""
    caution_exponent: int = 1
    """The exponent of the evaluator's `caution`, which scales `budget_share`."""


TO_KEEP: Final = Standard(budget_share=0.75, headroom=0.03, deviations=0.5)
TO_GROW: Final = Standard(budget_share=0.65, headroom=0.035, deviations=1.5)
TO_SHRINK: Final = Standard(budget_share=0.6, headroom=0.04, deviations=2.0, caution_exponent=2)
TO_TURN_BACK: Final = Standard(budget_share=0.6, headroom=0.04, deviations=4.0, caution_exponent=2)
"""The standard for the first shrink after growth, if the load is not falling. It is the strictest,
or noise alone would make the store grow and shrink in turn."""

_WINDOW_DEVIATIONS: Final = 1.65
"""By chance, one window in twenty has misses this many deviations above their mean."""
_MIN_CAUTION: Final = 0.3
_LOCAL_EXCESS: Final = 1.1
"""The objective is the whole store's, so one partition may be this full while the rest make up."""
_NEGLIGIBLE_ROOT_SHARD: Final = 0.1
_PAYBACK_WINDOWS: Final = 60.0
"""The cost of a migration is spread over this many windows."""


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """How one layout does against one standard."""

    miss_rate: float
    avoidable: float
    """Misses a second, leaving out the `hopeless` partitions. An overloaded partition counts more
    misses than it has accesses."""
    hopeless: list[int]
    """Partitions that a single shard, or the root shard, overloads, and that more duplicates would
    not help."""
    overflow_bytes: float
    """The data beyond what each partition may hold, summed over the partitions."""
    hourly: float
    """The price an hour of the nodes and the misses, not counting standby partitions."""
    in_time: bool
    """Whether the predicted misses meet the standard."""

    @property
    def is_acceptable(self) -> bool:
        return self.in_time and not self.overflow_bytes


class Prediction(NamedTuple):
    """A predicted miss rate. At least nine windows in ten should lie between `low` and `high`."""

    expected: float
    low: float
    high: float


class LayoutEvaluator:
    """Evaluates layouts against one capacity model and one demand, and caches the results."""

    def __init__(self, capacity: Capacity, demand: Demand) -> None:
        self.capacity, self.demand, self.spec = capacity, demand, capacity.spec
        self.prices = Prices.of(self.spec)
        self.storage_bytes = storage_bytes(self.spec, demand.full_bytes)
        self.total = demand.rates.sum(axis=0)
        self.caution = 1.0
        """A factor on each standard's share of the budget. It is below 1 if a window holds few
        pauses, so that its misses vary widely."""
        self.caution = self._caution(float(self._widest()(self.total)))
        self.widest = self._widest()
        """The gauge of a partition with whichever number of duplicates carries the most load."""
        self._evaluated: dict[object, Evaluation] = {}

    def margin(self, standard: Standard) -> float:
        return standard.headroom + standard.deviations * self.demand.noise

    def budget_share(self, standard: Standard) -> float:
        return standard.budget_share * self.caution**standard.caution_exponent

    def gauge(self, duplicates: int, standard: Standard) -> Gauge:
        return self.capacity.gauge(duplicates, self.budget_share(standard), self.margin(standard))

    def evaluate(self, goal: Goal, standard: Standard = TO_KEEP) -> Evaluation:
        key = (goal.shards.tobytes(), frozenset(goal.duplicates.items()), standard)
        if key not in self._evaluated:
            self._evaluated[key] = self._evaluate(goal, standard)
        return self._evaluated[key]

    def predict(self, goal: Goal) -> Prediction:
        """The layout's expected miss rate, and the range to expect of one window.

        `high` includes the three margins that keeping a layout requires: for uncertainty in the
        number of pauses, for the model's own error, and for chance within one window.
        """
        expected, floor = self.evaluate(goal).miss_rate, self.capacity.correction.floor
        doubt = max(self.capacity.evidence.services, key=lambda each: each.pauses.count).doubt
        duplicates = max(goal.duplicates[index] for index in goal.in_use)
        hopeful = min(expected, floor) + max(0, expected - floor) / doubt ** (2 * duplicates)
        low, high = hopeful * TO_KEEP.budget_share, expected / TO_KEEP.budget_share
        accesses = float(self.total.sum()) * self.spec.objective.window_seconds
        lump = 2 * self._per_pause(len(goal.in_use)) + 1 / max(accesses, 1)
        low -= _WINDOW_DEVIATIONS * math.sqrt(lump * low)
        high += _WINDOW_DEVIATIONS * math.sqrt(lump * high)
        return Prediction(expected, max(0.0, low), min(1.0, high))

    def _per_pause(self, partitions: float) -> float:
        """The share of a window's accesses that one pause makes late."""
        objective = self.spec.objective
        stall_seconds = self.capacity.evidence.stall_seconds(objective.latency_seconds)
        return stall_seconds / objective.window_seconds / partitions

    def _widest(self) -> Gauge:
        return Gauge(np.max([self.gauge(n, TO_KEEP).limits for n in self.capacity.counts], axis=0))

    def _caution(self, partitions: float) -> float:
        """The factor on the budget that keeps most windows within it, despite bursts of misses.

        One pause causes many misses together, so a window may have many more than the mean. With a
        mean of m, and each pause worth a share c of the window's accesses, the variance is about
        2mc. The factor is the m at which few windows exceed the budget, divided by what the
        standards already allow. `partitions` is how many the load needs, and each pause strikes
        only one.
        """
        if not self.capacity.is_in_reach(self.total):
            return 1.0
        per_pause = self._per_pause(min(max(partitions, 1), self.spec.max_partitions))
        spread = _WINDOW_DEVIATIONS * math.sqrt(2 * per_pause / self.capacity.budget)
        share = ((math.hypot(spread, 2) - spread) / 2) ** 2
        return min(1.0, max(_MIN_CAUTION, round(share / TO_SHRINK.budget_share, 1)))

    def _evaluate(self, goal: Goal, standard: Standard) -> Evaluation:
        in_use = np.array(goal.in_use)
        load = by_partition(self.demand.rates, goal.shards)[in_use]
        counts = np.array([goal.duplicates[index] for index in goal.in_use])
        misses, stressed, fullness = np.zeros((3, len(in_use)))
        for duplicates in set(counts.tolist()):
            these = counts == duplicates
            misses[these] = self.capacity.misses(load[these], duplicates)
            more = load[these] * (1 + self.margin(standard))
            stressed[these] = self.capacity.misses(more, duplicates)
            fullness[these] = self.gauge(duplicates, standard)(load[these])
        hopeless = self.indivisible(goal)[in_use] & (self.widest(load) > 1)
        if hopeless.any():
            fewest = np.min([self.capacity.misses(load, n) for n in self.capacity.counts], axis=0)
            hopeless &= 2 * fewest >= np.minimum(misses, load.sum(axis=1))
        rest = load[~hopeless].sum(axis=0)
        missed = float(np.minimum(misses, load.sum(axis=1)).sum())
        idle = sorted(goal.duplicates.keys() - set(goal.in_use))[: self.spec.partitions.standby]
        data = by_partition(self.demand.sizes, goal.shards)
        return Evaluation(
            miss_rate=self.capacity.overall(missed / (float(self.total.sum()) or 1)),
            avoidable=float(misses[~hopeless].sum()),
            hopeless=in_use[hopeless].tolist(),
            overflow_bytes=float(np.maximum(data - self.storage_bytes, 0).sum()),
            hourly=self.prices.hourly(
                float(goal.total_duplicates - sum(goal.duplicates[index] for index in idle)), missed
            ),
            in_time=bool(
                misses[~hopeless].sum()
                <= self.capacity.allowance(rest, self.budget_share(standard))
                and stressed[~hopeless].sum()
                <= self.capacity.allowance(rest * (1 + self.margin(standard)), 1.0)
                and np.all(fullness[~hopeless] <= _LOCAL_EXCESS + self.demand.noise)
            ),
        )

    def indivisible(self, goal: Goal) -> np.typing.NDArray[np.bool_]:
        """For each partition, whether its load is in one shard, so that no move can divide it."""
        held = np.bincount(goal.shards, minlength=1)
        load = self.demand.rates.sum(axis=1)
        held[0] += load[-1] > _NEGLIGIBLE_ROOT_SHARD * by_partition(load, goal.shards)[0]
        return held <= 1

    def migration(self, before: Goal, after: Goal) -> float:
        """The cost of changing from `before` to `after`, as a price an hour over the payback
        period.

        During a copy, one duplicate of the source stops racing, and the target's nodes are paid
        for.
        """
        size = max(*before.duplicates, *after.duplicates) + 1
        load = by_partition(self.demand.rates, before.shards, size)
        moved = np.append(before.shards != after.shards, False)
        leaving = by_partition(self.demand.sizes * moved, before.shards, size)
        staying = by_partition(self.demand.sizes, after.shards, size)
        rate = allowed_rate(self.spec, target_serves=True)
        price = 0.0
        for index, have in before.duplicates.items():
            added = max(0, after.duplicates.get(index, 0) - have)
            if copied := leaving[index] + added * staying[index]:
                seconds = copied / achieved_rate(self.spec, rate, load[index])
                extra = self.disturbance(load[index], have) if self.prices.miss else 0.0
                price += self.prices.hourly(float(have), extra) * seconds
        return price / (_PAYBACK_WINDOWS * self.spec.objective.window_seconds)

    def can_afford_copies(self, before: Goal, after: Goal) -> bool:
        """Whether the objective stays met while new duplicates are copied. Unlike moves, those
        copies cannot be divided and paced."""
        load = by_partition(self.demand.rates, before.shards)
        staying = by_partition(self.demand.sizes, after.shards, len(load))
        rate, extra = allowed_rate(self.spec, target_serves=True), 0.0
        for index in before.in_use:
            if after.duplicates.get(index, 0) > (have := before.duplicates[index]):
                seconds = staying[index] / achieved_rate(self.spec, rate, load[index])
                windows = min(1.0, seconds / self.spec.objective.window_seconds)
                extra += windows * self.disturbance(load[index], have)
        return bool(extra <= self.capacity.allowance(self.total, 1.0))

    def disturbance(self, load: Floats, duplicates: int) -> float:
        """The misses a second that a copy adds at its source, by taking one duplicate out of the
        race. With a single duplicate, the misses are assumed to double."""
        usual, fewer = (
            min(float(self.capacity.misses(load, count)), float(load.sum()))
            for count in (duplicates, max(1, duplicates - 1))
        )
        return usual if duplicates == 1 else max(0.0, fewer - usual)
