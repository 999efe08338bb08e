"""This module models misses that strike all duplicates at once, because of a shared proxy, host or
disk."""

import math
from collections.abc import Sequence


def with_common_share(miss_rates: Sequence[float], share: float) -> list[float]:
    """Corrects the miss rates for 1, 2, ... duplicates, given the share of one duplicate's misses
    that has a common cause. Those misses are a floor, and racing reduces only the rest."""
    alone = miss_rates[0]
    if share <= 0 or not 0 < alone < 1:
        return list(miss_rates)
    floor = alone * min(share, 1.0)
    own = (alone - floor) / (1 - floor)
    # The exponent is how many independent duplicates the model found the layout to be worth.
    return [
        floor + (1 - floor) * (own ** (math.log(rate) / math.log(alone)) if rate > 0 else 0.0)
        for rate in miss_rates
    ]


def measure_common_share(alone: float, predicted: float, observed: float) -> float:
    """The share at which `with_common_share` turns a layout's `predicted` miss rate into the
    `observed` one. `alone` is the miss rate of one duplicate."""
    if observed <= predicted or predicted >= alone:
        return 0.0
    low, high = 0.0, 1.0
    for _ in range(40):
        middle = (low + high) / 2
        if with_common_share((alone, predicted), middle)[1] < observed:
            low = middle
        else:
            high = middle
    return high


def quorum_miss_rate(alone: float, raced: float, duplicates: int, replies: int) -> float:
    """The miss rate of an access that waits for several replies.

    `raced` is the rate when it waits for the first. Whatever makes that worse than independent
    duplicates would be is treated as a common cause.
    """
    if replies == 1 or alone >= 1:
        return raced
    floor = alone * measure_common_share(alone, alone**duplicates, raced)
    own = (alone - floor) / (1 - floor)
    return floor + (1 - floor) * sum(
        math.comb(duplicates, late) * own**late * (1 - own) ** (duplicates - late)
        for late in range(duplicates - replies + 1, duplicates + 1)
    )
