"""This module turns a goal into the actions that can safely be started now.

Invariants: a partition is removed only when it holds no shard and is in no move. Nothing is added
beyond `maxNodes`. A move starts only where no new duplicate is being copied, and no duplicate is
added during a move, so a source with two or more duplicates keeps one from which no copy reads.
"""

from collections.abc import Mapping
from typing import Final

import numpy as np

from zoolander.api.resource import Spec
from zoolander.sizing.copying import achieved_rate, allowed_rate
from zoolander.sizing.demand import Demand, by_partition
from zoolander.sizing.evaluate import LayoutEvaluator
from zoolander.sizing.placement import Actions, Goal, Placement, Size, Transfer

_LONGEST_COPY_WINDOWS: Final = 0.5
_LONGEST_COPY_FLOOR_SECONDS: Final = 10.0
_OVERDUE_FACTOR: Final = 10.0
_OVERDUE_FLOOR_SECONDS: Final = 300.0
_SPARE_SPENT: Final = 0.5
"""The share of the unused miss allowance that moves may spend."""
_URGENT: Final = 0.9
"""Moves are not paced once this share of the allowed misses is predicted, since waiting then costs
more than copying."""
_LONGEST_REST_WINDOWS: Final = 3.0
_SET_UP_SECONDS: Final = 2.0


def next_actions(
    spec: Spec, placement: Placement, goal: Goal, demand: Demand, running: Mapping[int, float]
) -> Actions:
    """The actions that lead towards `goal`. `running` has the seconds for which each move has been
    under way, by its id."""
    partitions = _sizes(spec, placement, goal)
    return Actions(
        partitions=partitions,
        start=_transfers(spec, placement, goal, demand, partitions),
        cancel=_cancellations(spec, placement, goal, demand, running),
    )


def pace(
    transfers: tuple[Transfer, ...],
    evaluator: LayoutEvaluator,
    serving: Goal,
    rest_until: float,
    now: float,
) -> tuple[tuple[Transfer, ...], float]:
    """Spreads moves out in time, so that the misses they cause fit in the unused allowance.

    Returns as many of the first `transfers` as can start while `serving` is the layout, and the new
    `rest_until`. That is the time by which the allowance will have covered the moves started so
    far.
    """
    if not transfers:
        return transfers, rest_until
    spec, demand = evaluator.spec, evaluator.demand
    present = evaluator.evaluate(serving)
    allowed = float(evaluator.capacity.allowance(evaluator.total, 1.0))
    if present.hopeless or present.overflow_bytes or present.avoidable >= _URGENT * allowed:
        return transfers, rest_until
    window = spec.objective.window_seconds
    load = by_partition(demand.rates, serving.shards, max(serving.duplicates) + 1)
    rest_until = max(rest_until, now - window / 2)
    afforded = 0
    while afforded < len(transfers) and rest_until <= now:
        move = transfers[afforded]
        rate = achieved_rate(spec, move.bytes_per_second, load[move.source] + load[move.target])
        seconds = _SET_UP_SECONDS + float(demand.sizes[list(move.shards)].sum()) / rate
        misses = seconds * evaluator.disturbance(load[move.source], serving.duplicates[move.source])
        rest = misses / (_SPARE_SPENT * (allowed - present.avoidable))
        rest_until += min(rest, _LONGEST_REST_WINDOWS * window)
        afforded += 1
    return transfers[:afforded], rest_until


def _sizes(spec: Spec, placement: Placement, goal: Goal) -> dict[int, int]:
    have = {index: size.duplicates for index, size in placement.partitions.items()}
    moving = {index for move in placement.moves for index in (move.source, move.target)}
    shards = np.array(placement.shards)
    shedding = set(shards[shards != goal.shards].tolist())
    limit = spec.max_total_duplicates or np.inf
    room = limit - sum(have.values()) - sum(placement.retiring.values())
    slots = spec.partitions.max - len(have) - len(placement.retiring)
    new = [index for index in goal.duplicates if index not in have]
    cramped = room < sum(goal.duplicates[index] for index in new)

    wanted = {}
    for index, present in have.items():
        if index not in goal.duplicates and index not in shedding | moving:
            continue
        aim = goal.duplicates.get(index, spec.duplicates.min if cramped else present)
        # A partition keeps its duplicates until its load has left, unless the nodes are needed.
        if aim < present and index in shedding | moving and not cramped:
            aim = max(aim, min(placement.partitions[index].in_sync, spec.max_duplicates))
        wanted[index] = min(aim, present)
    in_use = set(goal.in_use)
    for index in sorted(new, key=lambda index: (index not in in_use, index)):
        if slots > 0 and goal.duplicates[index] <= room:
            wanted[index] = goal.duplicates[index]
            slots, room = slots - 1, room - wanted[index]
    for index in sorted(have.keys() & goal.duplicates.keys() - moving):
        # What is about to leave a partition is not worth copying to a new duplicate first.
        if goal.duplicates[index] > have[index] and (
            index not in shedding or have[index] < spec.duplicates.min
        ):
            added = int(max(0, min(goal.duplicates[index] - have[index], room)))
            wanted[index], room = have[index] + added, room - added
    return dict(sorted(wanted.items()))


def can_copy(size: Size) -> bool:
    """Whether a partition is healthy enough for a move: it is ready, and all of its duplicates or
    at least three are in sync. Of three, one may be read by a move and one by a rebuild, and one is
    still undisturbed."""
    return size.ready and size.in_sync >= min(size.duplicates, 3)


def _transfers(
    spec: Spec, placement: Placement, goal: Goal, demand: Demand, wanted: Mapping[int, int]
) -> tuple[Transfer, ...]:
    shards = np.array(placement.shards, dtype=np.intp)
    astray = np.flatnonzero(shards != goal.shards)
    if not len(astray):
        return ()
    free = {
        index
        for index, size in placement.partitions.items()
        if can_copy(size) and wanted.get(index) == size.duplicates
    } - {index for move in placement.moves for index in (move.source, move.target)}
    load = demand.rates.sum(axis=1)
    pairs: dict[tuple[int, int], list[int]] = {}
    # Shards with the most load per byte go first, since a long copy is cut short.
    for shard in astray[np.argsort(-load[astray] / (demand.sizes[astray] + 1), kind="stable")]:
        pairs.setdefault((int(shards[shard]), int(goal.shards[shard])), []).append(int(shard))
    held = by_partition(demand.rates, shards, max(placement.partitions) + 1)
    serving, shedding = set(placement.shards) | {0}, {source for source, _ in pairs}
    longest = max(
        _LONGEST_COPY_WINDOWS * spec.objective.window_seconds, _LONGEST_COPY_FLOOR_SECONDS
    )
    transfers = []
    # A partition that has shards to give away does so before it takes more.
    for source, target in sorted(pairs, key=lambda p: (p[1] in shedding, -load[pairs[p]].sum())):
        if {source, target} <= free:
            free -= {source, target}
            rate = allowed_rate(spec, target_serves=target in serving)
            max_bytes = longest * achieved_rate(spec, rate, held[source] + held[target])
            group = pairs[source, target]
            fitting = int(np.sum(np.cumsum(demand.sizes[group]) <= max_bytes))
            chosen = tuple(sorted(group[: max(1, fitting)]))
            transfers.append(
                Transfer(source=source, target=target, shards=chosen, bytes_per_second=rate)
            )
    return tuple(transfers)


def _cancellations(
    spec: Spec, placement: Placement, goal: Goal, demand: Demand, running: Mapping[int, float]
) -> tuple[int, ...]:
    """The ids of the moves to cancel: those no longer wanted, and those so overdue that they only
    hold up others."""
    if not placement.moves:
        return ()
    held = by_partition(demand.rates, np.array(placement.shards), max(placement.partitions) + 1)
    ids = []
    for move in placement.moves:
        shards = list(move.shards)
        rate = achieved_rate(spec, move.bytes_per_second, held[move.source] + held[move.target])
        expected = float(demand.sizes[shards].sum()) / rate
        # With no size known, no duration is too long. A single shard cannot be cut shorter.
        overdue = (
            expected > 0
            and len(shards) > 1
            and running[move.id] > max(_OVERDUE_FACTOR * expected, _OVERDUE_FLOOR_SECONDS)
        )
        if not move.cancel and (overdue or np.all(goal.shards[shards] == move.source)):
            ids.append(move.id)
    return tuple(ids)
