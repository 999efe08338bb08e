"""This module decides when to look for another layout, and whether to adopt it.

It is quick to grow, and slow to make a *saving*, which is a change to a cheaper layout.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Final

from zoolander.api.resource import Mode
from zoolander.model.objective import miss_budget, samples_needed
from zoolander.sizing import explain
from zoolander.sizing.decision import Decision, Reason
from zoolander.sizing.evaluate import TO_GROW, TO_SHRINK, TO_TURN_BACK, Evaluation, LayoutEvaluator
from zoolander.sizing.measurements import Measurements
from zoolander.sizing.placement import Goal, Placement, projected_goal
from zoolander.sizing.search import WORTHWHILE, Search

# In units of the objective's window.
_SAVE_AFTER: Final = 2.0
"""How long a cheaper layout must stay good enough before it is adopted."""
_REGRET_WITHIN: Final = 10.0
"""Growth this soon after a saving, times the backoff, doubles the backoff."""

_MAX_BACKOFF: Final = 32
_MIN_SAVING_DUPLICATES: Final = 0.25
_DOUBT: Final = 0.2
"""A saving must also exceed this share of the price of the misses, which is only predicted."""


@dataclass(frozen=True, kw_only=True)
class Timers:
    """The policy's state between decisions."""

    cheaper_since: float | None = None
    """Since when a cheaper layout has been good enough, if one is."""
    saved_at: float = -math.inf
    rest_until: float = -math.inf
    """The time before which no paced move starts."""
    saving: bool = False
    """Whether the last change in the number of nodes was a saving."""
    backoff: int = 1
    """Multiplies the wait before a saving. It doubles whenever one is undone soon."""


class ScalingPolicy:
    """Makes one decision. Afterwards, `timers` holds the state to pass to the next."""

    def __init__(
        self,
        evaluator: LayoutEvaluator,
        placement: Placement,
        measured: Mapping[int, Measurements],
        timers: Timers,
        now: float,
        *,
        samples: float,
        no_room: str | None,
    ) -> None:
        """`no_room` says why the store cannot grow, if the cause is not the spec."""
        self._no_room = no_room
        self._evaluator, self._placement, self._measured = evaluator, placement, measured
        self._spec, self._now, self._samples = evaluator.spec, now, samples
        self._window = self._spec.objective.window_seconds
        # A timer survives only a decision that renews it.
        self._cheaper_since, self.timers = timers.cheaper_since, replace(timers, cheaper_since=None)

    def revise(self, goal: Goal) -> Goal:
        """The goal to pursue from now on. It judges `goal`, not the current layout, which may be
        only part of the way there."""
        present = self._evaluator.evaluate(goal)
        if not present.is_acceptable and (better := self._grow(goal, present)):
            return better
        if goal.decision:
            return goal
        if self._is_settled(goal) and (cheaper := self._save(goal, present)):
            return cheaper
        outlook = (
            "" if self.timers.cheaper_since is None else "a cheaper layout will do if this lasts"
        )
        if not all(each.complete for each in self._measured.values()):
            outlook = "the metrics do not cover the whole window"
        accesses = sum(each.accesses for each in self._measured.values())
        decision = explain.staying(self._evaluator, goal, present, accesses, outlook, self._no_room)
        return replace(goal, decision=decision)

    def _search(self, start: Goal) -> Search:
        ready = {index for index, size in self._placement.partitions.items() if size.ready}
        idle = sorted(start.duplicates.keys() - {*start.in_use}, key=lambda i: (i not in ready, i))
        counts = self._evaluator.capacity.counts
        # With one duplicate, a common cause cannot be told from the duplicate's own pauses, so the
        # store would only grow again.
        if self._evaluator.capacity.correction.common and min(start.duplicates.values()) > 1:
            counts = range(max(2, counts.start), counts.stop)
        return Search(self._evaluator, start, counts, idle, list(self._placement.retiring))

    def _grow(self, goal: Goal, present: Evaluation) -> Goal | None:
        # If the load has outgrown a merge, abandon the merge and its moves.
        undone = replace(self._placement, moves=())
        start = projected_goal(undone if goal.reason is Reason.SHRINKING else self._placement)
        if len(start.in_use) < self._spec.partitions.min:
            return None
        counts = self._evaluator.capacity.counts
        bounded = {i: min(max(n, counts[0]), counts[-1]) for i, n in start.duplicates.items()}
        search = self._search(replace(start, duplicates=bounded))
        option = search.best(TO_GROW)
        after = self._evaluator.evaluate(option.goal)
        if not (
            after.is_acceptable
            or after.overflow_bytes < present.overflow_bytes
            or after.avoidable * WORTHWHILE < present.avoidable
        ):
            return None
        if self._spec.mode is Mode.AUTO and option.goal.total_duplicates > goal.total_duplicates:
            self._record_growth()
        why = explain.compare(self._evaluator, present, after)
        if present.in_time:
            why = explain.too_much_data(self._evaluator)
        change = explain.describe_change(start, option.goal, search.hot)
        return replace(option.goal, decision=Decision(*change, Reason.GROWING, why))

    def _record_growth(self) -> None:
        """Records growth. If it follows soon after a saving, the backoff doubles."""
        timers = self.timers
        if timers.saving:
            is_soon = self._now - timers.saved_at < _REGRET_WITHIN * timers.backoff * self._window
            backoff = min(2 * timers.backoff, _MAX_BACKOFF) if is_soon else 1
            self.timers = replace(timers, saving=False, backoff=backoff)

    def _is_settled(self, goal: Goal) -> bool:
        """Whether the store is stable, and measured well enough, for a saving to be safe."""
        return (
            goal.is_reached(self._placement)
            and all(
                size.ready
                and size.in_sync >= size.duplicates
                and (measured := self._measured.get(index))
                and measured.complete
                and not measured.drifted
                for index, size in self._placement.partitions.items()
            )
            and self._samples >= samples_needed(miss_budget(self._spec.objective))
        )

    def _save(self, goal: Goal, present: Evaluation) -> Goal | None:
        spec, prices = self._spec, self._evaluator.prices
        if not spec.cost and goal.total_duplicates <= spec.partitions.min * spec.duplicates.min:
            return None
        for_misses = max(0.0, present.hourly - prices.duplicate_hour * goal.total_duplicates)
        bar = present.hourly - _MIN_SAVING_DUPLICATES * prices.duplicate_hour - _DOUBT * for_misses
        level = not (self.timers.saving or self._evaluator.demand.falling)
        standard = TO_TURN_BACK if level else TO_SHRINK
        option = self._search(goal).best(standard, cheaper_than=bar)
        if option.hourly >= bar or not _is_no_worse(option.evaluation, present):
            return None
        since = self._now if self._cheaper_since is None else self._cheaper_since
        waited = self._now - since >= _SAVE_AFTER * self.timers.backoff * self._window
        if not waited or self._spec.mode is not Mode.AUTO:
            self.timers = replace(self.timers, cheaper_since=since)
        else:
            self.timers = replace(self.timers, saved_at=self._now, saving=True)
        if not waited:
            return None
        why = explain.compare(self._evaluator, present, option.evaluation)
        if self._spec.cost:
            why += f", at {option.hourly:.3g} an hour against {present.hourly:.3g}"
        reason = (
            Reason.GROWING
            if option.goal.total_duplicates > goal.total_duplicates
            else Reason.SHRINKING
        )
        change = explain.describe_change(goal, option.goal, [])
        return replace(option.goal, decision=Decision(*change, reason, why))


def _is_no_worse(after: Evaluation, present: Evaluation) -> bool:
    return after.overflow_bytes <= present.overflow_bytes and (
        after.in_time or after.avoidable <= present.avoidable
    )
