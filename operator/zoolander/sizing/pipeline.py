"""This is the director's entry point, which turns the current layout and the measurements into what
to do now."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Final, NamedTuple

import numpy as np

from zoolander.api.resource import Mode, Spec
from zoolander.model.distribution import Floats
from zoolander.model.objective import is_met, miss_budget, samples_needed
from zoolander.sizing.bounds import with_standbys, within_bounds, within_machines
from zoolander.sizing.capacity import Capacity
from zoolander.sizing.correction import MissTally, correction_for, tally_misses
from zoolander.sizing.decision import Action, Decision, Reason
from zoolander.sizing.demand import Demand, follow, no_demand
from zoolander.sizing.evaluate import LayoutEvaluator, Prediction
from zoolander.sizing.evidence import Evidence, gather
from zoolander.sizing.growth_backoff import Ceiling, give_up, timeout_seconds
from zoolander.sizing.measurements import Measurements
from zoolander.sizing.migration import next_actions, pace
from zoolander.sizing.placement import (
    Actions,
    Goal,
    Placement,
    Size,
    describe_layout,
    projected_goal,
)
from zoolander.sizing.policy import ScalingPolicy, Timers
from zoolander.sizing.proxies import Proxies, ProxyLoad, size_proxies

_UNMEASURED: Final = ProxyLoad()
_REMODEL_AFTER_WINDOWS: Final = 0.5


class _History(NamedTuple):
    """The recent changes of one partition."""

    size: Size
    changed_at: float
    """When its size last changed, or it was last in a move."""
    copied_at: float = -math.inf
    """When it was last the target of a move, or its new duplicates came in sync."""
    shards: int = 0
    """How many shards it holds."""
    growing: bool = False
    """Whether it has new duplicates that are not yet in sync."""


@dataclass(frozen=True, kw_only=True)
class Memory:
    """The state that one decision passes to the next. Losing it only delays or shortens a
    resize."""

    spec: Spec | None = None
    at: float = -math.inf
    demand: Demand | None = None
    evidence: Evidence = field(default_factory=Evidence)
    capacity: Capacity | None = None
    """The capacity as modelled, without the correction for observed misses."""
    misses: MissTally = field(default_factory=MissTally)
    goal: Goal | None = None
    timers: Timers = field(default_factory=Timers)
    partitions: Mapping[int, _History] = field(default_factory=dict)
    moves_seen: Mapping[int, float] = field(default_factory=dict)
    """When each move under way was first seen, by its id."""
    ceiling: Ceiling | None = None
    proxies: Proxies = field(default_factory=Proxies)


@dataclass(frozen=True, kw_only=True)
class Direction:
    """The result of one run of the director.

    Levels are service levels from 0 to 1, and None where unknown.
    """

    actions: Actions
    """What to do now, as far as `spec.mode` allows. When paused, they change nothing."""
    decision: Decision
    recommended: Mapping[int, int]
    """The number of duplicates of each partition in the recommended layout, whatever the mode."""
    observed_level: float | None
    predicted_level: float | None
    """The model's level for the current layout, counting only duplicates that are in sync."""
    predicted_range: tuple[float, float] | None = None
    """The lowest and the highest level to expect of a window."""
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
    proxy_load: ProxyLoad = _UNMEASURED,
) -> Direction:
    """Makes one decision.

    `measured` is by partition, and may lack any or all of them. `now` is in seconds on a monotonic
    clock. Start from `Memory()`, then pass each direction's `memory`. Call it several times a
    window, and again whenever the spec or the placement changes.
    """
    proxies = size_proxies(spec, proxy_load, memory.proxies, now)
    retreat, ceiling = _growth_rollback(spec, placement, memory, now)
    spec, too_few = within_machines(ceiling.spec if ceiling else spec, placement)
    useful = _without_slow_duplicates(placement, measured, spec.objective.latency_seconds)
    learnt = _learn(spec, useful, measured, memory, now)
    assert learnt.demand is not None
    demand, timers, evaluator = learnt.demand, learnt.timers, _evaluator(learnt, measured)

    goal = retreat or (memory.goal if spec == memory.spec else None)
    if goal is None or len(goal.shards) != demand.shards or goal.is_reached(placement):
        goal = projected_goal(placement)
    goal = within_bounds(spec, goal, demand, placement.retiring)
    advice = goal = with_standbys(spec, goal, placement.retiring)
    if evaluator and goal.reason is not Reason.BOUNDS:
        no_room = ceiling.why if ceiling else too_few
        policy = ScalingPolicy(
            evaluator,
            useful,
            measured,
            timers,
            now,
            samples=learnt.evidence.samples,
            no_room=no_room,
        )
        advice, timers = with_standbys(spec, policy.revise(goal), placement.retiring), policy.timers
    if spec.mode is Mode.AUTO:
        goal = advice

    running = {move: now - since for move, since in learnt.moves_seen.items()}
    actions = next_actions(spec, placement, goal, demand, running)
    in_sync = {i: max(1, size.in_sync - size.sharing) for i, size in useful.partitions.items()}
    serving = Goal(shards=np.array(placement.shards, dtype=np.intp), duplicates=in_sync)
    if evaluator and goal.reason is not Reason.BOUNDS:
        start, rest_until = pace(actions.start, evaluator, serving, timers.rest_until, now)
        actions, timers = replace(actions, start=start), replace(timers, rest_until=rest_until)
    if spec.mode is Mode.PAUSED:
        goal = projected_goal(placement)
        actions = Actions(partitions=goal.duplicates)

    why = ceiling.why if ceiling else "too few accesses have been measured to predict anything"
    decision = advice.decision or Decision(
        Action.KEEP, describe_layout(advice), Reason.MEASURING, why
    )
    if decision.action is not Action.KEEP and decision is not goal.decision:
        decision = replace(decision, withheld_by=spec.mode)
    if decision.action is Action.KEEP and proxies.decision:
        decision = proxies.decision
    elif proxies.remark:
        decision = replace(decision, why=f"{decision.why}; {proxies.remark}")
    learnt = replace(learnt, timers=timers, ceiling=ceiling, proxies=proxies)
    accesses = sum(each.accesses for each in measured.values())
    misses = sum(each.misses for each in measured.values())
    predicted = evaluator.predict(serving) if evaluator else None
    return Direction(
        actions=actions,
        decision=decision,
        recommended=advice.duplicates,
        observed_level=1 - misses / accesses if accesses else None,
        predicted_level=1 - predicted.expected if predicted else None,
        predicted_range=(1 - predicted.high, 1 - predicted.low) if predicted else None,
        recommended_level=1 - evaluator.evaluate(advice).miss_rate if evaluator else None,
        objective_met=is_met(miss_budget(spec.objective), accesses, misses),
        memory=replace(learnt, goal=goal if goal.reason.is_change else None),
    )


def predict(memory: Memory, rates: Floats, duplicates: int) -> Prediction | None:
    """Predicts one partition's miss rate at a hypothetical load. `rates` is in accesses a second,
    in the order of KINDS. None until enough has been measured."""
    if (evaluator := _evaluator(memory, {})) is None:
        return None
    demand = replace(no_demand(1), rates=np.array([rates, np.zeros_like(rates)]))
    layout = Goal(shards=np.zeros(1, dtype=np.intp), duplicates={0: duplicates})
    return LayoutEvaluator(evaluator.capacity, demand).predict(layout)


def _growth_rollback(
    spec: Spec, placement: Placement, memory: Memory, now: float
) -> tuple[Goal | None, Ceiling | None]:
    """The layout to go back to, if growth is given up now, and the ceiling that is in force."""
    overdue = [
        index
        for index, (size, changed_at, *_) in memory.partitions.items()
        if size.unplaced and size == placement.partitions.get(index)
        if now - changed_at >= timeout_seconds(spec)
    ]
    if overdue and (given_up := give_up(spec, placement, overdue, now)):
        return given_up
    ceiling = memory.ceiling
    return None, ceiling if ceiling and ceiling.declared == spec and now < ceiling.until else None


def _without_slow_duplicates(
    placement: Placement, measured: Mapping[int, Measurements], latency_seconds: float
) -> Placement:
    """The placement with duplicates that are usually late counted as out of sync, since they are of
    no more use."""
    sizes = dict(placement.partitions)
    for index in sizes.keys() & measured.keys():
        if slow := len(measured[index].too_slow(latency_seconds)):
            sizes[index] = replace(sizes[index], in_sync=max(0, sizes[index].in_sync - slow))
    return replace(placement, partitions=sizes)


def _learn(
    spec: Spec,
    placement: Placement,
    measured: Mapping[int, Measurements],
    memory: Memory,
    now: float,
) -> Memory:
    """The memory, updated with the new measurements: demand, evidence, capacity and misses."""
    window, latency = spec.objective.window_seconds, spec.objective.latency_seconds
    shards = np.array(placement.shards, dtype=np.intp)
    demand = memory.demand
    if demand is None or demand.shards != len(shards):
        demand = no_demand(len(shards))
    demand = follow(demand, measured, shards, now, window)
    if memory.spec is None or memory.spec.objective.latency_seconds != latency:
        memory = replace(memory, evidence=Evidence(), misses=MissTally())

    histories = _histories(placement, memory.partitions, now)
    # A copy disturbs service times, so a window that includes one is not representative.
    copying = {
        index
        for index, (size, changed_at, copied_at, *_) in histories.items()
        if now - copied_at < window
        or (size.in_sync < size.duplicates and now - changed_at < window)
    }
    evidence = gather(
        memory.evidence,
        (each for i, each in measured.items() if i not in copying or not memory.capacity),
        now,
        window_seconds=window,
        latency_seconds=latency,
        samples_wanted=samples_needed(miss_budget(spec.objective)),
    )
    capacity, misses = memory.capacity if spec == memory.spec else None, memory.misses
    if evidence.can_predict and (
        capacity is None
        or (
            now - capacity.evidence.at >= _REMODEL_AFTER_WINDOWS * window
            and not evidence.is_like(capacity.evidence, latency, demand.rates.sum(axis=0))
        )
    ):
        capacity = Capacity(spec, evidence)
    if capacity:
        # Skip partitions that changed in the window. A copy takes its source out of the race, and
        # the resulting misses would be taken for a common cause.
        served = {
            index: (each, size.in_sync)
            for index, (size, changed_at, *_) in histories.items()
            if (each := measured.get(index)) and each.accesses
            if size.in_sync >= size.duplicates > 0 and now - changed_at >= each.span_seconds
        }
        misses = tally_misses(misses, capacity, served, (now - memory.at) / window)
    return Memory(
        spec=spec,
        at=now,
        demand=demand,
        evidence=evidence,
        capacity=capacity,
        misses=misses,
        timers=memory.timers,
        partitions=histories,
        moves_seen={move.id: memory.moves_seen.get(move.id, now) for move in placement.moves},
    )


def _histories(
    placement: Placement, before: Mapping[int, _History], now: float
) -> dict[int, _History]:
    sources, targets = ({m.source for m in placement.moves}, {m.target for m in placement.moves})
    histories, held = {}, Counter(placement.shards)
    for index, size in placement.partitions.items():
        history = before.get(index, _History(size, now, shards=held[index]))
        # A short move may begin and end between two decisions.
        gained = held[index] - history.shards
        if history.size != size or index in sources or index in targets or gained:
            growing = history.growing or size.duplicates > history.size.duplicates
            grown = growing and size.in_sync >= size.duplicates
            copied_at = now if index in targets or gained > 0 or grown else history.copied_at
            history = _History(size, now, copied_at, held[index], growing and not grown)
        histories[index] = history
    return histories


def _evaluator(learnt: Memory, measured: Mapping[int, Measurements]) -> LayoutEvaluator | None:
    """An evaluator with the corrected capacity, or None until enough has been measured."""
    capacity, demand = learnt.capacity, learnt.demand
    if capacity is None or demand is None or demand.at is None:
        return None
    cached = sum(each.cached_rate for each in measured.values())
    served = sum(traffic.rate for each in measured.values() for traffic in each.traffic.values())
    correction = correction_for(learnt.misses, capacity, cached / (cached + served or 1))
    return LayoutEvaluator(capacity.corrected(correction), demand)
