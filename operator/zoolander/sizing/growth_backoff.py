"""This module undoes growth for which the platform finds no machine, and delays the next attempt.

A pod that waits for a node serves nobody, and uses up the store's disruption budget.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Final

from zoolander.api.duration import format_duration
from zoolander.api.resource import Spec
from zoolander.sizing.decision import Action, Decision, Reason
from zoolander.sizing.placement import Goal, Placement, describe_layout, projected_goal

_TIMEOUT_WINDOWS: Final = 10.0
_MIN_TIMEOUT_SECONDS: Final = 60.0
_MAX_TIMEOUT_SECONDS: Final = 600.0
"""Time enough for a cluster's autoscaler to add a node."""
RETRY_TIMEOUTS: Final = 3.0
"""How many timeouts pass before growth is tried again."""


@dataclass(frozen=True, kw_only=True)
class Ceiling:
    """A temporary limit on the total number of duplicates. It ends at `until`, or when the spec is
    edited."""

    declared: Spec
    total_duplicates: int
    """The most duplicates allowed, over all partitions."""
    until: float
    why: str

    @property
    def spec(self) -> Spec:
        nodes = self.total_duplicates * self.declared.store.nodes_per_duplicate
        nodes = min(nodes, self.declared.max_nodes or nodes)
        return self.declared.model_copy(update={"max_nodes": nodes})


def timeout_seconds(spec: Spec) -> float:
    """How long a new duplicate or proxy may wait to be started before growth is undone."""
    seconds = _TIMEOUT_WINDOWS * spec.objective.window_seconds
    return min(max(seconds, _MIN_TIMEOUT_SECONDS), _MAX_TIMEOUT_SECONDS)


def give_up(
    spec: Spec, placement: Placement, overdue: Collection[int], now: float
) -> tuple[Goal, Ceiling] | None:
    """The layout without the duplicates that got no machine, and a ceiling that holds it there.

    `overdue` are the partitions that have had such duplicates for a whole timeout. Returns None if
    the spec's minimums require all of them.
    """
    goal = projected_goal(placement)
    if len(goal.in_use) < spec.partitions.min:
        return None
    duplicates, cause = dict(goal.duplicates), None
    for index in overdue:
        size = placement.partitions[index]
        placed = size.duplicates - size.unplaced
        if index not in goal.in_use and placed < spec.duplicates.min:
            del duplicates[index]
        elif size.duplicates > spec.duplicates.min:
            duplicates[index] = max(placed, spec.duplicates.min)
        else:
            continue
        cause = size.unplaced_because
    if duplicates == goal.duplicates:
        return None
    goal, rest = replace(goal, duplicates=duplicates), RETRY_TIMEOUTS * timeout_seconds(spec)
    why = f"growth was given up for {format_duration(rest)}, as {cause}"
    total_duplicates = max(goal.total_duplicates, spec.partitions.min * spec.duplicates.min)
    decision = Decision(Action.GO_BACK, describe_layout(goal), Reason.BOUNDS, why)
    ceiling = Ceiling(declared=spec, total_duplicates=total_duplicates, until=now + rest, why=why)
    return replace(goal, decision=decision), ceiling
