"""What a proxy measures of one partition's traffic."""

import time
from collections import Counter

from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.meters import Histogram


class Traffic:
    def __init__(self, latency_seconds: float) -> None:
        self.latency_seconds = latency_seconds
        self.responses = {kind: Histogram() for kind in Kind}
        self.misses = dict.fromkeys(Kind, 0)
        self.batches = dict.fromkeys(Kind, 0)
        self.arrivals: Counter[tuple[int, Kind]] = Counter()
        self.network = Histogram()
        self.multicast = Histogram()

    def arrived(self, shard: int, kind: Kind, *, opens_batch: bool) -> None:
        self.arrivals[shard, kind] += 1
        self.batches[kind] += opens_batch

    def responded(self, kind: Kind, arrived_at: float, *, failed: bool = False) -> bool:
        """Records a response, and returns whether it took longer than the objective's latency."""
        seconds = time.perf_counter() - arrived_at
        self.responses[kind].observe(seconds)
        if failed or seconds > self.latency_seconds:
            self.misses[kind] += 1
        return seconds > self.latency_seconds
