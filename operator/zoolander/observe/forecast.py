"""What the same accesses would miss on duplicates that pause as the observed nodes do.

An access misses if every duplicate is paused when it comes, or if its ordinary latency and
Zoolander's overhead together exceed the bound. Duplicates are not expected to hide the latter.
"""

import math
from dataclasses import dataclass
from typing import Final

import numpy as np
from scipy.special import ndtr, ndtri

from zoolander.model.distribution import Distribution, Floats
from zoolander.observe.diagnosis import Diagnosis
from zoolander.observe.recording import FAILED, WRITE
from zoolander_sidecar.contract.layout import StoreKind


@dataclass(frozen=True)
class Overhead:
    """What the proxy, the agent and the log add to an access: a lognormal time."""

    median_seconds: float
    p99_seconds: float

    def survival(self, seconds: Floats) -> Floats:
        sigma = math.log(self.p99_seconds / self.median_seconds) / ndtri(0.99)
        chance = ndtr(np.log(self.median_seconds / np.maximum(seconds, 1e-12)) / sigma)
        return np.asarray(chance, dtype=np.float64)


OVERHEADS: Final = {
    StoreKind.ZOOKEEPER: (Overhead(0.001, 0.0038), Overhead(0.0042, 0.0077)),
    StoreKind.CASSANDRA: (Overhead(0.0014, 0.0056), Overhead(0.005, 0.011)),
}
"""Of a read and of a write, with no cache. `benchmarks/observe.py` measures them."""
OVERHEAD_RATE: Final = 200
"""The accesses a second at which they were measured."""


class Forecast:
    def __init__(self, kind: StoreKind, diagnosis: Diagnosis) -> None:
        self._diagnosis = diagnosis
        calm, (read, write) = diagnosis.calm, OVERHEADS[kind]
        served = calm[~calm.has(FAILED)]
        self._failed_share = 1 - len(served) / len(calm) if len(calm) else 0.0
        self._kinds = [
            (
                overhead,
                float(chosen.mean()),
                Distribution.from_samples(served.waited[chosen].round(6)),
            )
            for overhead, chosen in ((read, ~served.has(WRITE)), (write, served.has(WRITE)))
            if chosen.any()
        ]
        self.overhead_seconds = read.median_seconds + diagnosis.write_share * (
            write.median_seconds - read.median_seconds
        )
        self._paused_latencies = np.sort(diagnosis.paused_latencies)

    def miss_rate(self, duplicates: int, latency_seconds: float) -> float:
        in_time = 1 - self.all_paused(duplicates, latency_seconds)
        return 1 - in_time * (1 - self.between_pauses(latency_seconds))

    def between_pauses(self, latency_seconds: float, *, with_overhead: bool = True) -> float:
        """The miss rate of an access that meets no pause."""
        late = sum(
            share
            * float(
                calm.weights @ overhead.survival(latency_seconds - calm.seconds)
                if with_overhead
                else calm.survival(latency_seconds)
            )
            for overhead, share, calm in self._kinds
        )
        return self._failed_share + (1 - self._failed_share) * min(1.0, late)

    def all_paused(self, duplicates: int, latency_seconds: float) -> float:
        """The chance that pauses make an access late at every duplicate.

        The first duplicate's chance is the share of the observed accesses that a pause made late.
        Each other's is the share of the time. The two are equal if accesses come at random. A
        client that waits for each reply sends few into a pause, but one into every joint pause,
        and any duplicate may be the last to join that.
        """
        diagnosis, slack = self._diagnosis, latency_seconds - self.overhead_seconds
        in_time = np.searchsorted(self._paused_latencies, slack, side="right")
        first = float(len(self._paused_latencies) - in_time) / max(1, diagnosis.accesses)
        if not first:
            return 0.0
        other = max(first, diagnosis.paused_share(slack))
        common = diagnosis.coincidence.common_share
        own = other * (1 - common)
        last_to_join = 1 + (duplicates - 1) * (1 - first / other)
        return first * min(1.0, common + (1 - common) * own ** (duplicates - 1) * last_to_join)
