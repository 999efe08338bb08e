"""The director's one entry point: from what is, and what was measured, to what to do now."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from zoolander.api.resource import Mode, Spec
from zoolander.director import sizing
from zoolander.director.bounds import obey_bounds, with_standbys
from zoolander.director.demand import Demand, follow, no_demand
from zoolander.director.measurements import Measurements
from zoolander.director.placement import Actions, Goal, Placement, as_it_will_be, count
from zoolander.director.schedule import next_actions
from zoolander.director.sizing import Reason
from zoolander.model.objective import miss_budget, samples_needed


@dataclass(frozen=True, kw_only=True)
class Memory:
    """What one decision hands to the next. Losing it only delays or shortens a resize."""

    spec: Spec | None = None
    demand: Demand | None = None
    goal: Goal | None = None
    moves_seen: Mapping[int, float] = field(default_factory=dict)
    single: sizing.Memory = field(default_factory=sizing.Memory)


@dataclass(frozen=True, kw_only=True)
class Direction:
    """Levels are shares of accesses, from 0 to 1, and None where unknown."""

    actions: Actions
    """As far as `spec.mode` allows: when paused, they leave everything as it is."""
    reason: Reason
    sentence: str
    recommended: Mapping[int, int]
    """The duplicates of each partition in the layout aimed at, whatever the mode."""
    observed_level: float | None
    predicted_level: float | None
    """As the store is now, with the duplicates that are in sync."""
    recommended_level: float | None
    objective_met: bool | None
    """None if there are too few accesses to tell."""
    memory: Memory


def direct(
    spec: Spec,
    placement: Placement,
    measured: Mapping[int, Measurements],
    memory: Memory,
    now: float,
) -> Direction:
    """`measured` is by partition, and may lack any or all. `now` is in seconds on a steady clock.

    Start from `Memory()`, then pass each direction's `memory`. Call it several times a window,
    and again whenever the spec or the placement changes.
    """
    if spec.partitions.max == len(placement.partitions) == 1 and not spec.cost:
        return _direct_one(spec, placement, measured.get(0, Measurements()), memory, now)
    shards = np.array(placement.shards, dtype=np.intp)
    demand = memory.demand
    if demand is None or demand.shards != len(shards):
        demand = no_demand(len(shards))
    demand = follow(demand, measured, shards, now, spec.objective.window_seconds)
    seen = {move.id: memory.moves_seen.get(move.id, now) for move in placement.moves}
    goal = memory.goal if spec == memory.spec else None
    if goal is None or len(goal.shards) != len(shards) or goal.is_reached(placement):
        goal = as_it_will_be(placement)
    goal = obey_bounds(spec, goal, demand, placement.retiring)
    goal = with_standbys(spec, goal, placement.retiring)
    actions = next_actions(spec, placement, goal, demand, {i: now - at for i, at in seen.items()})
    if spec.mode is Mode.PAUSED:
        actions = Actions(partitions=as_it_will_be(placement).duplicates)
    observed, met = _observe(spec, measured)
    return Direction(
        actions=actions,
        reason=goal.reason,
        sentence=goal.sentence or f"Keeping {count(len(goal.duplicates), 'partition')}.",
        recommended=goal.duplicates,
        observed_level=observed,
        predicted_level=None,
        recommended_level=None,
        objective_met=met,
        memory=Memory(spec=spec, demand=demand, goal=goal, moves_seen=seen),
    )


def _direct_one(
    spec: Spec, placement: Placement, measured: Measurements, memory: Memory, now: float
) -> Direction:
    size = placement.partitions[0]
    decision = sizing.decide(
        spec, measured, memory.single, duplicates=size.duplicates, in_sync=size.in_sync, now=now
    )
    wanted = {
        Mode.AUTO: decision.duplicates,
        Mode.RECOMMEND: min(max(size.duplicates, spec.duplicates.min), spec.most_duplicates),
        Mode.PAUSED: size.duplicates,
    }[spec.mode]
    sentence = decision.sentence
    if wanted != decision.duplicates:
        sentence = _recommending(spec, count(decision.duplicates, "duplicate"), sentence)
    return Direction(
        actions=Actions(partitions={0: wanted}),
        reason=decision.reason,
        sentence=sentence,
        recommended={0: decision.duplicates},
        observed_level=decision.observed_level,
        predicted_level=decision.predicted_level,
        recommended_level=decision.recommended_level,
        objective_met=decision.objective_met,
        memory=replace(Memory(), single=decision.memory),
    )


def _recommending(spec: Spec, layout: str, sentence: str) -> str:
    return f"Recommending {layout}, but mode is {spec.mode}: {sentence.partition(': ')[2]}"


def _observe(spec: Spec, measured: Mapping[int, Measurements]) -> tuple[float | None, bool | None]:
    accesses = sum(each.accesses for each in measured.values())
    misses = sum(each.misses for each in measured.values())
    budget = miss_budget(spec.objective.percentile, spec.objective.fan_out)
    needed = samples_needed(budget)
    level = 1 - misses / accesses if accesses else None
    if misses > budget * max(accesses, needed):
        return level, False
    return level, True if accesses >= needed else None
