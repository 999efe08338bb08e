"""A ReadingSource over a simulated store whose duplicates pause by the clock."""

from collections import Counter

import numpy as np

from zoolander.control.readings import Reading, Series
from zoolander_sidecar.contract import metrics
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.contract.metrics import Kind

PROXY = Address("proxy.invalid", 1)
BOUNDS = (*metrics.BUCKETS_SECONDS, float("inf"))


def agent(duplicate):
    return Address("agent.invalid", duplicate + 1)


class Pauses:
    """300 ms every 3 to 5 s, unless told otherwise."""

    def __init__(self, random, seconds=0.3, every=(3, 5)):
        self.starts = np.cumsum(random.uniform(*every, 2000)) - random.uniform(0, every[0])
        self.seconds = seconds

    def resume(self, moment):
        index = self.starts.searchsorted(moment) - 1
        return max(moment, self.starts[index] + self.seconds) if index >= 0 else moment


class SimulatedSidecars:
    def __init__(self, seed, duplicates=1, rate=180, bound=0.1):
        self.random = np.random.default_rng(seed)
        self.duplicates, self.rate, self.bound = duplicates, rate, bound
        self.service_seconds = {Kind.READ: 0.0005, Kind.WRITE: 0.003}
        self.pauses = [Pauses(self.random) for _ in range(8)]
        self.now = 0.0
        self.counters = {target: Counter() for target in (PROXY, *map(agent, range(8)))}
        self.start_times = dict.fromkeys(self.counters, 0.0)
        self.silent = set()
        self.in_sync = {}
        self.accesses = self.misses = self.cached_rate = 0
        self._free = Counter()

    @property
    def targets(self):
        return [PROXY, *map(agent, range(self.duplicates))]

    def restart(self, target):
        self.counters[target].clear()
        self.start_times[target] = self.now

    def run(self, seconds):
        for kind, share in ((Kind.READ, 0.85), (Kind.WRITE, 0.15)):
            count = self.random.poisson(self.rate * share * seconds)
            arrivals = np.sort(self.now + self.random.uniform(0, seconds, count))
            done = np.min([self._serve(d, kind, arrivals) for d in range(self.duplicates)], axis=0)
            misses = int(np.sum(done - arrivals > self.bound))
            self.counters[PROXY].update(
                {
                    Series(metrics.ARRIVALS, 0, kind=kind, shard=0): count,
                    Series(metrics.ARRIVAL_BATCHES, 0, kind=kind): count,
                    Series(f"{metrics.RESPONSE_SECONDS}_count", 0, kind=kind): count,
                    Series(metrics.MISSES, 0, kind=kind): misses,
                }
            )
            self.accesses += count
            self.misses += misses
        if hits := self.cached_rate * seconds:
            self.counters[PROXY][Series(metrics.CACHE_HITS, 0)] += hits
            self.counters[PROXY][Series(metrics.ARRIVALS, 0, kind=Kind.READ, shard=0)] += hits
        self.now += seconds

    def _serve(self, duplicate, kind, arrivals):
        work = self.service_seconds[kind] * self.random.lognormal(0, 0.5, len(arrivals))
        done, services = [], []
        for arrival, seconds in zip(arrivals, work, strict=True):
            start = max(arrival, self._free[duplicate, kind])
            self._free[duplicate, kind] = self.pauses[duplicate].resume(start) + seconds
            done.append(self._free[duplicate, kind])
            services.append(done[-1] - start)
        counters = self.counters[agent(duplicate)]
        within = np.searchsorted(np.sort(services), BOUNDS, side="right")
        for le, count in zip(BOUNDS, within.tolist(), strict=True):
            counters[Series(f"{metrics.SERVICE_SECONDS}_bucket", 0, duplicate, kind, le=le)] += (
                count
            )
        counters[Series(f"{metrics.SERVICE_SECONDS}_sum", 0, duplicate, kind)] += sum(services)
        return done

    async def read(self, targets, now):
        return {
            target: Reading(
                at=now,
                start_time=self.start_times[target],
                counters=dict(self.counters[target]),
                in_sync=dict(self.in_sync) if target == PROXY else {},
            )
            for target in targets
            if target not in self.silent
        }
