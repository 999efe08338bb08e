"""Queues simulated access by access. Shares no code with the models."""

import heapq

import numpy as np


def service_times(shape, size=100_000):
    """Seeded samples with a mean of 1."""
    random = np.random.default_rng(7)
    body = random.lognormal(0, 0.25, size)
    draw = random.random(size)
    samples = {
        "constant": np.ones(size),
        "exponential": random.exponential(1, size),
        "lognormal 1": random.lognormal(0, 1, size),
        "lognormal 2": random.lognormal(0, 2, size),
        "Pareto 1.5": 1 + random.pareto(1.5, size),
        "Pareto 2.2": 1 + random.pareto(2.2, size),
        "2% at 20x": np.where(draw < 0.02, 20.0, 1.0),
        "2% Pareto tail": body + np.where(draw < 0.02, 5 * (1 + random.pareto(1.8, size)), 0),
        "0.1% at 300x": body + np.where(draw < 0.001, 300.0, 0),
    }[shape]
    return samples / samples.mean()


def simulate(services, rate, bounds, *, accesses, mean_batch=1.0, concurrency=1, seed=0):
    """Miss rates by [duplicates - 1, bound]. `services` has each duplicate's samples."""
    random = np.random.default_rng(seed)
    starts_batch = random.random(accesses) < 1 / mean_batch
    arrivals = np.cumsum(random.exponential(mean_batch / rate, accesses) * starts_batch)
    fastest = np.full(accesses, np.inf)
    rates = []
    for samples in services:
        service = random.choice(samples, accesses)
        if concurrency == 1:
            work = np.cumsum(service)
            start = np.maximum.accumulate(arrivals - (work - service)) + (work - service)
        else:
            start = _start_times(arrivals, service, concurrency)
        fastest = np.minimum(fastest, start - arrivals + service)
        rates.append([np.count_nonzero(fastest > bound) / accesses for bound in bounds])
    return np.array(rates)


def _start_times(arrivals, service, servers):
    free = [0.0] * servers
    starts = []
    for arrival, duration in zip(arrivals.tolist(), service.tolist(), strict=True):
        starts.append(max(arrival, free[0]))
        heapq.heapreplace(free, starts[-1] + duration)
    return np.array(starts)
