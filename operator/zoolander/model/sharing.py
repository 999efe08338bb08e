"""This module models duplicates that share the reads, as they do under every read policy but
`race`.

While all are running, they act as one queue with that many servers. While some are paused, the rest
take all the reads and may fall behind. Their backlog is modelled as a reflected Brownian motion,
whose drift depends on how many are paused. The remaining time of a pause is assumed to be
exponential.
"""

import math
from dataclasses import replace
from typing import Final

import numpy as np
from numpy.typing import ArrayLike

from zoolander.model.distribution import Distribution, Floats
from zoolander.model.waiting import miss_alone
from zoolander.model.workload import Workload
from zoolander_sidecar.contract.layout import Reads

_PAUSE_MEDIANS: Final = 6.0
_CAUGHT: Final = 3
"""The reads that a pause traps at light load: one in service, and the next from each of two
proxies."""
_MAX_PAUSED: Final = 0.99


def under_policy(reads: Reads, raced: float, shared: float) -> float:
    """The miss rate under the policy `reads`, given the rates for racing and for sharing. `auto`
    gets the lower."""
    return {Reads.RACE: raced, Reads.AUTO: min(raced, shared)}.get(reads, shared)


def longest_usual(median_seconds: float, latency_seconds: float) -> float:
    """A service that outlasts this is a pause."""
    return max(latency_seconds, _PAUSE_MEDIANS * median_seconds)


def pause_factor(
    pause_seconds: ArrayLike, rate: float, other: float, latency_seconds: float
) -> Floats:
    """The factor by which the share of services that are such pauses changes, when the load goes
    from `rate` to `other`.

    Pauses happen at a rate in time, not per access. Each delays its own access and those that
    arrive during it. The share of accesses so delayed equals the share of time spent paused,
    whatever the load.
    """
    excess = np.maximum(np.subtract(pause_seconds, latency_seconds), 0)
    return np.asarray((1 + rate * excess) / (1 + other * excess))


def at_other_rate(
    service: Distribution, rate: float, other: float, latency_seconds: float
) -> Distribution:
    """The service times that a duplicate measured at `rate` would show at the rate `other`."""
    paused = _is_pause(service, latency_seconds)
    if rate == other or not paused.any():
        return service
    factors = np.where(paused, pause_factor(service.seconds, rate, other, latency_seconds), 1.0)
    return Distribution.from_counts(service.seconds, service.weights * service.count * factors)


def miss_rate(
    service: Distribution, workload: Workload, latency_seconds: float, duplicates: int, reads: Reads
) -> float:
    """The share of reads that miss the bound. `service` is each duplicate's service times while it
    serves its share of `workload`."""
    seconds = workload.time_left(latency_seconds, 1)
    paused = _is_pause(service, latency_seconds)
    servers = workload.concurrency * duplicates
    if duplicates == 1 or not paused.any() or workload.utilisation(service) >= duplicates:
        return miss_alone(service, replace(workload, concurrency=servers), seconds)
    usual, pauses = (
        Distribution.from_counts(service.seconds[these], service.weights[these])
        for these in (~paused, paused)
    )
    missed = miss_alone(usual, replace(workload, concurrency=servers), seconds)
    share, each = float(service.weights[paused].sum()), workload.rate / duplicates
    time_paused = min(_MAX_PAUSED, share * (1 + each * pauses.mean) / (1 + share))
    late_alone = min(1.0, share * (1 + each * float(pauses.excess(np.array([seconds]))[0])))
    backlogged = _backlogged(usual, pauses, time_paused, workload, duplicates, seconds)
    missed += max(backlogged, late_alone**duplicates)
    if reads in (Reads.C3, Reads.TAP):
        # Under these policies a read waits out a pause, whether the pause catches it or it is sent
        # there before the pause is noticed.
        busy = workload.utilisation(usual) / duplicates
        missed += min(late_alone, share * (_CAUGHT + 2 * busy / (1 - busy)))
    return min(1.0, missed)


def _is_pause(service: Distribution, latency_seconds: float) -> np.typing.NDArray[np.bool_]:
    return service.seconds > longest_usual(service.quantile(0.5), latency_seconds)


def _backlogged(
    usual: Distribution,
    pauses: Distribution,
    time_paused: float,
    workload: Workload,
    duplicates: int,
    seconds: float,
) -> float:
    """The share of the time for which there is more work than can be done within the bound.

    Work is in seconds of one duplicate. For each number that are stopped, the chance of more than
    x is a sum of exponentials in x, whose rates are the negative roots of the balance equations.
    """
    stopped = np.arange(duplicates + 1)
    chances = np.array([math.comb(duplicates, count) for count in range(duplicates + 1)], float)
    chances *= time_paused**stopped * (1 - time_paused) ** (duplicates - stopped)
    drifts = workload.utilisation(usual) - (duplicates - stopped)
    if chances @ drifts >= 0:
        return 1.0
    squares = usual.mean_square + 2 * (workload.mean_batch - 1) * usual.mean**2
    half_variance = workload.rate * squares / workload.concurrency**2 / 2
    if half_variance == 0:
        return 0.0
    left = pauses.mean_square / (2 * pauses.mean)
    resumes, stops = stopped / left, (duplicates - stopped) * time_paused / (1 - time_paused) / left
    # Scaled by the roots of the chances, the chain's matrix is symmetric, and so well behaved.
    beside = np.sqrt(stops[:-1] * resumes[1:])
    chain = np.diag(beside, 1) + np.diag(beside, -1) - np.diag(stops + resumes)
    size, roots = duplicates + 1, np.sqrt(chances)
    lower = np.hstack([-chain, np.diag(drifts)]) / half_variance
    rates, shapes = np.linalg.eig(np.vstack([np.eye(size, 2 * size, size), lower]))
    falling = np.argsort(rates.real)[:size]
    rates, shapes = rates.real[falling], shapes.real[:size, falling]
    # A read that is resent has already waited for as long as a slow service, and then needs a
    # service of its own.
    slack = max(0.0, seconds - usual.quantile(0.95) - usual.mean)
    in_time = duplicates * slack - stopped * left * -math.expm1(-slack / left)
    beyond = shapes * np.linalg.solve(shapes, roots) * np.exp(np.outer(in_time, rates))
    return float(np.clip(roots @ beyond.sum(axis=1), 0.0, 1.0))
