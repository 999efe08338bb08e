"""This module models duplicates that are ensembles, from the service times of one node (Zoolander,
"Bandwidth").

A read is raced across every member of every duplicate. A write waits for its duplicate's leader or
coordinator, and for the quicker of the other members, which is assumed to be no later than the
leader.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from zoolander.model.distribution import Distribution
from zoolander.model.workload import Workload

Model = Callable[[Sequence[Distribution], Workload, float], list[float]]


def miss_rates(
    model: Model,
    duplicates: Sequence[Distribution],
    workload: Workload,
    latency_seconds: float,
    members: int,
    write_share: float,
) -> list[float]:
    """The share of accesses that miss the bound with the first 1, 2, ... of `duplicates`."""
    nodes = [service for service in duplicates for _ in range(members)]
    # The proxy sends one copy to each duplicate, however many members that has.
    within = replace(workload, multicast_seconds=workload.multicast_seconds / members)
    reads = model(nodes, within, latency_seconds)[members - 1 :: members]
    writes = model(duplicates, workload, latency_seconds)
    return [
        write_share * write + (1 - write_share) * read
        for read, write in zip(reads, writes, strict=True)
    ]
