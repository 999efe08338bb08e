"""This is the published model (Stewart, Chakrabarti and Griffith, "Zoolander", section 2.2).

It deducts the mean wait from the bound and assumes that duplicates are independent. So under load
it predicts a better service level than a store delivers, and zero once the mean wait reaches the
bound. It does not model batches.
"""

import math
from collections.abc import Sequence

from zoolander.model.distribution import Distribution
from zoolander.model.workload import Workload


def miss_rates(
    duplicates: Sequence[Distribution], workload: Workload, latency_seconds: float
) -> list[float]:
    """The share of accesses that miss the bound with the first 1, 2, ... of `duplicates`."""
    return [
        math.prod(
            _miss_alone(service, workload, workload.time_left(latency_seconds, count))
            for service in duplicates[:count]
        )
        for count in range(1, len(duplicates) + 1)
    ]


def _miss_alone(service: Distribution, workload: Workload, seconds: float) -> float:
    utilisation = workload.utilisation(service)
    if utilisation >= 1:
        return 1.0
    # Pollaczek and Khinchine's mean wait, for one server `concurrency` times as fast.
    wait = workload.rate * service.mean_square / workload.concurrency**2 / (2 * (1 - utilisation))
    return float(service.survival(seconds - wait))
