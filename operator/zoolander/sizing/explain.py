"""This module puts into words a change of layout, or the reason for keeping one."""

from typing import Final

import numpy as np

from zoolander.model.objective import format_level, format_share, miss_budget, samples_needed
from zoolander.sizing.decision import Action, Decision, Reason, count
from zoolander.sizing.demand import by_partition
from zoolander.sizing.evaluate import Evaluation, LayoutEvaluator
from zoolander.sizing.placement import Goal, describe_layout
from zoolander_sidecar.contract.layout import WriteAck

_IDLE_SHARE: Final = 1e-6
"""A share of the load so small that only pauses and slow services cause misses."""


def describe_change(before: Goal, after: Goal, hot: list[int]) -> tuple[Action, str]:
    layout = describe_layout(after, names_one_partition=len(before.in_use) > 1)
    was, will_be = np.bincount(before.shards), np.bincount(after.shards)
    for shard in hot:
        if was[before.shards[shard]] > 1 == will_be[after.shards[shard]]:
            return Action.ISOLATE, f"hot shard {shard} its own partition, for {layout}"
    if len(after.in_use) != len(before.in_use):
        return Action.SPLIT if len(after.in_use) > len(before.in_use) else Action.MERGE, layout
    if moved := int(np.sum(before.shards != after.shards)):
        return Action.MOVE, f"{count(moved, 'shard')} among {layout}"
    if after.total_duplicates == before.total_duplicates:
        return Action.CHANGE, layout
    return (
        Action.GROW if after.total_duplicates > before.total_duplicates else Action.SHRINK,
        layout,
    )


def compare(evaluator: LayoutEvaluator, before: Evaluation, after: Evaluation) -> str:
    objective = evaluator.spec.objective
    text = (
        f"of {float(evaluator.total.sum()):,.0f} accesses a second, "
        f"{format_level(after.miss_rate)} should then finish within {objective.latency}, and "
        f"{format_level(before.miss_rate)} without the change"
    )
    if after.miss_rate < before.miss_rate <= miss_budget(objective) and not before.in_time:
        text += ", which leaves too little margin"
    return text


def staying(
    evaluator: LayoutEvaluator,
    goal: Goal,
    present: Evaluation,
    accesses: float,
    outlook: str,
    no_room: str | None,
) -> Decision:
    """The decision to keep the layout, with the reason.

    `accesses` is the number in the last window. `outlook` is added if the objective is met.
    `no_room` says why the store cannot grow, if the cause is not the spec.
    """
    objective = evaluator.spec.objective
    budget = miss_budget(objective)
    aim = f"the objective of {format_level(budget)}{' per access' * (objective.fan_out > 1)}"
    why = f"{format_level(present.miss_rate)} of accesses should finish within {objective.latency}"
    reason = Reason.OUT_OF_REACH
    if present.overflow_bytes:
        why = f"{too_much_data(evaluator)} and no other has room; "
        why += no_room or "raise partitions.max or the store's memory"
    elif present.miss_rate > budget:
        obstacle = no_room or _obstacle(evaluator, goal, present)
        why += f", and {aim} is out of reach because {obstacle}"
    else:
        why, reason = f"{why}, which meets {aim}", Reason.STEADY
        if accesses < (needed := samples_needed(budget)):
            why += f", though a window's {accesses:,.0f} accesses are too few to confirm that"
            why += f" (it takes {needed:,})"
        why += f"; {no_room or outlook}" if no_room or outlook else ""
    return Decision(Action.KEEP, describe_layout(goal), reason, why)


def too_much_data(evaluator: LayoutEvaluator) -> str:
    return f"a partition holds over {evaluator.storage_bytes / 2**20:,.0f} MiB"


def _obstacle(evaluator: LayoutEvaluator, goal: Goal, present: Evaluation) -> str:
    spec, capacity = evaluator.spec, evaluator.capacity
    budget, counts = miss_budget(spec.objective), capacity.counts
    if 2 * (shared := capacity.correction.floor) >= present.miss_rate:
        where = "outside the stores, such as a proxy or the logs' disks"
        if capacity.correction.common > capacity.correction.outside:
            where = "which pauses them all at once, such as one host or one disk"
        share = format_share(shared)
        return f"{share} of accesses miss for a cause that all duplicates share, {where}"
    idle = {
        n: capacity.overall(float(capacity.miss_rate(evaluator.total * _IDLE_SHARE, n)))
        for n in range(1, counts[-1] + 1)
    }
    if min(idle[n] for n in counts) <= budget:
        return _too_much_load(evaluator, goal, present)
    maximum = counts[-1]
    if spec.write_ack is not WriteAck.FIRST and idle[maximum] > idle[1]:
        return f"with writeAck {spec.write_ack} each write waits for a slower duplicate"
    if maximum == 1 or 2 * idle[maximum] < idle[maximum - 1]:
        limit = "maxNodes" if maximum < spec.duplicates.max else "duplicates.max"
        return f"the stores' pauses need more duplicates to hide them, and {limit} allows no more"
    return f"the stores take too much of {spec.objective.latency} for another duplicate to help"


def _too_much_load(evaluator: LayoutEvaluator, goal: Goal, present: Evaluation) -> str:
    spec = evaluator.spec
    if present.hopeless and spec.sharding:
        held = np.flatnonzero(goal.shards == present.hopeless[0])
        what = f"shard {held[0]}" if len(held) else "what belongs to no shard"
        return f"{what} alone is more than a partition can carry"
    load = by_partition(evaluator.demand.rates, goal.shards)
    busy = max(evaluator.capacity.utilisation(load[i], goal.duplicates[i]) for i in goal.in_use)
    which = "the busiest partition" if len(goal.in_use) > 1 else "the store"
    queueing = f"accesses queue, with {which} {min(busy, 1):.0%} busy, and"
    if (
        spec.max_total_duplicates
        and goal.total_duplicates + spec.duplicates.min > spec.max_total_duplicates
    ):
        return f"{queueing} maxNodes allows no more nodes"
    if not spec.sharding:
        return f"{queueing} only a store with sharding can have more partitions"
    if len(goal.in_use) >= spec.partitions.max:
        return f"{queueing} partitions.max allows no more partitions"
    return f"{queueing} the shards are too few to spread the load further"
