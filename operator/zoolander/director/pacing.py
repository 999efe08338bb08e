"""Spreads moves out in time, so that the misses which they cause fit in what the load leaves."""

from typing import Final

from zoolander.director.appraisal import Appraiser
from zoolander.director.copying import achieved_rate
from zoolander.director.demand import by_partition
from zoolander.director.placement import Goal, Transfer

_SPARE_SPENT: Final = 0.5
_URGENT: Final = 0.9
"""With this share of the misses allowed already predicted, waiting costs more than copying."""
_LONGEST_REST_WINDOWS: Final = 3.0
_SET_UP_SECONDS: Final = 2.0


def pace(
    transfers: tuple[Transfer, ...],
    appraiser: Appraiser,
    serving: Goal,
    rest_until: float,
    now: float,
) -> tuple[tuple[Transfer, ...], float]:
    """The first of `transfers`, as many as can be afforded while `serving` is the layout, and
    the new `rest_until`: when the moves started so far will have been paid for."""
    if not transfers:
        return transfers, rest_until
    spec, demand = appraiser.spec, appraiser.demand
    present = appraiser.appraise(serving)
    allowed = float(appraiser.capacity.allowance(appraiser.total, 1.0))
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
        misses = seconds * appraiser.disturbance(load[move.source], serving.duplicates[move.source])
        rest = misses / (_SPARE_SPENT * (allowed - present.avoidable))
        rest_until += min(rest, _LONGEST_REST_WINDOWS * window)
        afforded += 1
    return transfers[:afforded], rest_until
