"""This module computes one duplicate's miss rate from the whole waiting-time distribution of its
queue."""

from typing import Final

import numpy as np

from zoolander.model.distribution import Distribution, Floats
from zoolander.model.workload import Workload

_CELLS: Final = 1024
_TRANSFORM_POINTS: Final = 4 * _CELLS
_DAMPING: Final = 1e-12 ** (np.arange(_CELLS + 2) / _TRANSFORM_POINTS)
"""Keeps what lies past the end of a circular transform from wrapping round to its start."""
_NOISE: Final = 1e-11


def miss_alone(service: Distribution, workload: Workload, seconds: float) -> float:
    """The probability that an access's wait and its service together last longer than `seconds`."""
    utilisation = workload.utilisation(service)
    if utilisation >= 1 or seconds <= 0:
        return 1.0
    step = seconds / _CELLS
    nodes = step * np.arange(_CELLS + 3, dtype=np.float64)
    blocking = _transform(blocking_time(service, workload).on_nodes(nodes)[:-1])
    follows = 1 - 1 / workload.mean_batch
    ahead_in_batch = (1 - follows) / (1 - follows * blocking)
    # Pollaczek and Khinchine: the work found on arrival is a geometric sum of residual batches.
    residual = (1 - np.cumsum(_invert(blocking * ahead_in_batch))) * step
    residual = (residual + np.append(0.0, residual[:-1])) / 2
    found = (1 - utilisation) / (1 - workload.rate / workload.mean_batch * _transform(residual))
    wait = _invert(found * ahead_in_batch)[: _CELLS + 1]

    # A node stands for the waits within half a step of it, except for those that are exactly zero.
    late = service.survival_around(seconds - nodes[: _CELLS + 1], step)
    late[0] = unqueued = float(service.survival(seconds))
    added = 1 - float(np.sum(wait * (1 - late))) - unqueued
    if added < _NOISE:
        return unqueued
    return min(1.0, unqueued + added * share_that_queues(utilisation, workload))


def blocking_time(service: Distribution, workload: Workload) -> Distribution:
    """The service time of the one-server queue that stands in for `concurrency` servers.

    Under light load the line moves when the first busy server finishes, so a residual is the
    least of that many. Near saturation they act as one server that many times as fast. Both are
    exact for exponential services; the blend between them is a rule of thumb.
    """
    servers = workload.concurrency
    if servers == 1 or service.mean == 0:
        return service
    positive = service.seconds[service.seconds > 0]
    edges = np.append(0.0, np.geomspace(positive[0] / (64 * servers), positive[-1], 2048))
    light = (np.maximum(service.excess(edges), 0.0) / service.mean) ** servers
    heavy = np.maximum(service.excess(edges * servers), 0.0) / service.mean
    residual_beyond = light + (heavy - light) * workload.utilisation(service) ** (servers + 1)
    beyond = -np.diff(residual_beyond) / np.diff(edges) * service.mean / servers
    return Distribution.from_counts(edges, np.maximum(-np.diff(beyond, prepend=1, append=0), 0))


def share_that_queues(utilisation: float, workload: Workload) -> float:
    """Of the accesses that the stand-in queue delays, the share that finds no server free."""
    servers = workload.concurrency
    if servers == 1:
        return 1.0
    # The number present in the queue with exponential services; Erlang's C when there is no batch.
    follows = 1 - 1 / workload.mean_batch
    batches = utilisation * servers / workload.mean_batch
    weight, free, passing = 1.0, 0.0, 0.0
    for present in range(servers):
        free += weight * (1 - follows ** (servers - present))
        passing += weight * (1 - present / servers)
        weight *= (batches + follows * present) / (present + 1)
    delayed = 1 - free * (1 - utilisation) / passing
    delayed_by_one = 1 - (1 - utilisation) * (1 - follows)
    return min(1.0, max(0.0, delayed / delayed_by_one)) if delayed_by_one > 0 else 0.0


def _transform(weights: Floats) -> np.typing.NDArray[np.complex128]:
    return np.fft.rfft(weights * _DAMPING, _TRANSFORM_POINTS)


def _invert(transform: np.typing.NDArray[np.complex128]) -> Floats:
    return np.fft.irfft(transform, _TRANSFORM_POINTS)[: len(_DAMPING)] / _DAMPING
