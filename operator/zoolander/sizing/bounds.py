"""This module enforces the spec's bounds on partitions, duplicates, nodes and storage.

The bounds apply even when there are no metrics.
"""

import heapq
import itertools
import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Final

import numpy as np

from zoolander.api.quantity import parse_quantity
from zoolander.api.resource import Spec
from zoolander.sizing.decision import Action, Decision, Reason, count
from zoolander.sizing.demand import Demand, by_partition
from zoolander.sizing.placement import Goal, Indexes, Placement, describe_layout
from zoolander_sidecar.contract.layout import StoreKind

_USUAL_MEMORY: Final = "1Gi"
_DATA_SHARE: Final = 0.25
"""The share of a volume, or of ZooKeeper's memory, that data may take. A volume also holds logs,
snapshots and room to compact. ZooKeeper's heap is half the memory, and must be twice the data."""
_MAX_FULLNESS: Final = 0.75
"""The share of its heap capacity that a partition may be given. It is low enough that a partition
is split before the HeapPressure condition warns."""


def storage_bytes(spec: Spec, full_bytes: float = math.inf) -> float:
    """The most data that one partition may be given. `full_bytes` would fill its heap."""
    resources = spec.store.resources
    bounds = [spec.store.storage.size]
    if spec.store.kind is StoreKind.ZOOKEEPER:
        bounds.append(resources.limits.memory or resources.requests.memory or _USUAL_MEMORY)
    return min(_DATA_SHARE * float(min(map(parse_quantity, bounds))), _MAX_FULLNESS * full_bytes)


def free_indexes(taken: Collection[int]) -> Iterator[int]:
    return (index for index in itertools.count() if index not in taken)


def within_machines(spec: Spec, placement: Placement) -> tuple[Spec, str | None]:
    """Lowers `duplicates.max` so that growth never puts two duplicates on one machine.

    Returns the spec and, if the store has reached the lowered limit, the reason to report. Existing
    duplicates may stay, since a machine may be only briefly away.
    """
    machines, maximum = placement.machines, max(s.duplicates for s in placement.partitions.values())
    if (
        machines is None
        or (limit := max(machines, maximum, spec.duplicates.min)) >= spec.duplicates.max
    ):
        return spec, None
    bounds = spec.duplicates.model_copy(update={"max": limit})
    why = f"a further duplicate would share one of the cluster's {count(machines, 'node')}"
    return spec.model_copy(update={"duplicates": bounds}), why if maximum >= limit else None


def within_bounds(spec: Spec, goal: Goal, demand: Demand, retiring: Collection[int]) -> Goal:
    """`goal` itself if it is within the bounds, or else the nearest goal that is."""
    in_use, shards, decision = goal.in_use, goal.shards, None
    if len(in_use) < spec.partitions.min:
        idle = sorted(goal.duplicates.keys() - set(in_use))
        unused = itertools.chain(idle, free_indexes({*goal.duplicates, *retiring}))
        wanted = [*in_use, *itertools.islice(unused, spec.partitions.min - len(in_use))]
        shards = _spread(shards, wanted, demand)
        decision = _required(Action.GROW, count(len(wanted), "partition"), "partitions.min")
    elif len(in_use) > spec.max_partitions:
        fewer = count(spec.max_partitions, "partition")
        limit = "maxNodes" if spec.max_partitions < spec.partitions.max else "partitions.max"
        shards = _gather(shards, in_use, spec.max_partitions, demand)
        decision = _required(Action.SHRINK, fewer, limit)
        room = storage_bytes(spec, demand.full_bytes)
        if by_partition(demand.sizes, shards).max() > room:
            shards = goal.shards
            why = (
                f"the data does not fit in {fewer} of {room / 2**20:,.0f} MiB; raise {limit} or "
                "the store's memory"
            )
            decision = Decision(Action.KEEP, count(len(in_use), "partition"), Reason.BOUNDS, why)

    usual = max(goal.duplicates.values())
    kept = goal.duplicates.keys() - set(in_use) | {0, *shards.tolist()}
    sized = {index: goal.duplicates.get(index, usual) for index in sorted(kept)}
    bounded = _within_limits(spec, replace(goal, shards=shards, duplicates=sized))
    if not decision and bounded.duplicates == goal.duplicates:
        return goal
    return replace(bounded, decision=decision or _resized(spec, goal, bounded))


def _required(action: Action, target: str, field: str) -> Decision:
    return Decision(action, target, Reason.BOUNDS, f"{field} says so")


def _resized(spec: Spec, before: Goal, after: Goal) -> Decision:
    if after.total_duplicates >= before.total_duplicates:
        return _required(Action.GROW, describe_layout(after), "duplicates.min")
    field = "duplicates.max"
    if spec.max_total_duplicates and before.total_duplicates > spec.max_total_duplicates:
        field = "maxNodes"
    elif len(after.duplicates) < len(before.duplicates):
        field = "partitions.max"
    return _required(Action.SHRINK, describe_layout(after), field)


def with_standbys(spec: Spec, goal: Goal, retiring: Collection[int]) -> Goal:
    """The goal with any missing standby partitions added, as far as the bounds allow."""
    duplicates, in_use = dict(goal.duplicates), goal.in_use
    usual = sorted(duplicates[index] for index in in_use)[len(in_use) // 2]
    missing = max(0, len(in_use) + spec.partitions.standby - len(duplicates))
    for index in itertools.islice(free_indexes({*duplicates, *retiring}), missing):
        total_duplicates = sum(duplicates.values()) + usual
        if len(duplicates) < spec.max_partitions and total_duplicates <= (
            spec.max_total_duplicates or total_duplicates
        ):
            duplicates[index] = usual
    return goal if duplicates == goal.duplicates else replace(goal, duplicates=duplicates)


def _within_limits(spec: Spec, goal: Goal) -> Goal:
    """Fits the goal to the limits on duplicates and nodes. It drops idle partitions first, then
    takes duplicates from the partitions that have the most."""
    minimum, maximum = spec.duplicates.min, spec.max_duplicates
    sized = {index: min(max(have, minimum), maximum) for index, have in goal.duplicates.items()}
    for index in sorted(sized.keys() - set(goal.in_use), reverse=True):
        total_duplicates = sum(sized.values())
        if len(sized) > spec.max_partitions or total_duplicates > (
            spec.max_total_duplicates or total_duplicates
        ):
            del sized[index]
    while (
        spec.max_total_duplicates
        and sum(sized.values()) > spec.max_total_duplicates
        and max(sized.values()) > minimum
    ):
        sized[max(sized, key=lambda index: (sized[index], index))] -= 1
    return replace(goal, duplicates=sized)


def _spread(shards: Indexes, partitions: list[int], demand: Demand) -> Indexes:
    """Gives each of `partitions` an equal number of shards. It moves as few as it can, and picks a
    mix of busy and idle ones."""
    shards = shards.copy()
    held = {index: np.flatnonzero(shards == index) for index in partitions}
    each, extra = divmod(len(shards), len(partitions))
    fullest = sorted(partitions, key=lambda index: -len(held[index]))
    quota = {index: each + (place < extra) for place, index in enumerate(fullest)}
    short = {i: quota[i] - len(held[i]) for i in partitions if len(held[i]) < quota[i]}
    load = demand.rates.sum(axis=1)
    for index in fullest:
        if (surplus := len(held[index]) - quota[index]) > 0:
            ranked = held[index][np.argsort(load[held[index]], kind="stable")]
            picks = ((np.arange(surplus) + 0.5) * len(ranked) / surplus).astype(np.intp)
            for shard in ranked[picks]:
                target = max(short, key=short.__getitem__)
                shards[shard] = target
                short[target] -= 1
    return shards


def _gather(shards: Indexes, in_use: list[int], keep: int, demand: Demand) -> Indexes:
    """Reduces the partitions in use to `keep`. Those with the least data are emptied, never
    partition 0. Each shard goes to the partition that is lightest in shards, load and data
    combined."""
    shards = shards.copy()
    data = by_partition(demand.sizes, shards)
    kept = sorted(in_use, key=lambda index: (index != 0, -data[index], index))[:keep]
    load = demand.rates.sum(axis=1)
    weights = 1 / len(load) + load / (load.sum() or 1) + demand.sizes / (demand.sizes.sum() or 1)
    held = by_partition(weights, shards)
    heap = sorted((float(held[index]), index) for index in kept)
    for shard in sorted(np.flatnonzero(~np.isin(shards, kept)), key=lambda s: -weights[s]):
        weight, shards[shard] = heap[0]
        heapq.heapreplace(heap, (weight + float(weights[shard]), heap[0][1]))
    return shards
