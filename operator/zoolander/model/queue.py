"""This is the default model, in which duplicates are first-come, first-served queues that see the
same arrivals."""

import math
from collections.abc import Sequence
from typing import Final

from zoolander.model.distribution import Distribution
from zoolander.model.shared_arrivals import independence
from zoolander.model.waiting import miss_alone
from zoolander.model.workload import Workload

_SAME_BOUND: Final = 0.9
"""Each duplicate's multicast delay shortens the bound. The dependence between duplicates is
recomputed only once the bound has fallen below this ratio of the one last used."""


def miss_rates(
    duplicates: Sequence[Distribution], workload: Workload, latency_seconds: float
) -> list[float]:
    """The share of accesses that miss the bound with the first 1, 2, ... of `duplicates`.

    Pass the same object for duplicates that are alike: the cost grows with the distinct ones.
    """
    rates = []
    exponents: list[float] = []
    exponents_seconds = math.inf
    alone: dict[tuple[Distribution, float], float] = {}
    for count in range(1, len(duplicates) + 1):
        seconds = workload.time_left(latency_seconds, count)
        for service in duplicates[:count]:
            if (service, seconds) not in alone:
                alone[service, seconds] = miss_alone(service, workload, seconds)
        each = [alone[service, seconds] for service in duplicates[:count]]
        rate = math.prod(each)
        if 0 < rate < min(each):
            if seconds < _SAME_BOUND * exponents_seconds:
                exponents, exponents_seconds = independence(duplicates, workload, seconds), seconds
            rate = min(rate ** exponents[count - 1], *each)
        rates.append(rate)
    return rates
