"""The simulated store's true behaviour. It shares no code with the director's model.

At each of a grid of rates, accesses are played through first-come, first-served duplicates whose
pauses do not depend on the load. The miss rates, and the service times that an agent would have
reported, are kept in tables.
"""

import functools
import math
from dataclasses import dataclass
from typing import Final

import numpy as np
from numpy.typing import NDArray

from zoolander.model.distribution import Floats
from zoolander_sidecar.contract.layout import Reads, WriteAck
from zoolander_sidecar.contract.metrics import BUCKETS_SECONDS

DUPLICATES: Final = 16
"""How many duplicates are played side by side. The miss rate of n duplicates is the mean over every
choice of n of these."""
_UTILISATIONS: Final = np.array([0.003, 0.05, 0.2, 0.35, 0.5, 0.6, 0.68, 0.75, 0.82, 0.88, 0.94])
_ACCESSES: Final = 80_000
_POOL_ACCESSES: Final = 400_000
_SPARES_FILL: Final = 0.5
_MAX_PAUSES: Final = 20_000
_SERVICE_SIGMA: Final = 0.6
_RAREST: Final = 1e-12


@dataclass(frozen=True, kw_only=True)
class Machine:
    """The parameters of one duplicate.

    Service times are lognormal. Pauses and gaps are uniform within 50% of their means.
    """

    read_seconds: float = 0.0005
    write_seconds: float = 0.002
    pause_seconds: float = 0.05
    pause_every_seconds: float = 5.0
    boot_seconds: float = 30.0

    @property
    def saturation(self) -> Floats:
        """The reads a second, and the writes a second, that saturate a duplicate."""
        running = self.pause_every_seconds / (self.pause_every_seconds + self.pause_seconds)
        return np.array([running / self.read_seconds, running / self.write_seconds])


@dataclass(frozen=True, eq=False)
class _Queue:
    """The tables for one kind of access, at each of `rates`."""

    rates: Floats
    log_misses: Floats
    """The logarithms of the miss rates, indexed by [duplicates - 1, rate]."""
    services: Floats
    """A duplicate's services a second, indexed by [rate, histogram bucket]."""
    bucket_seconds: Floats
    """The mean service time in each bucket."""


class ReferenceStore:
    """Interpolates in the tables. A load is in accesses a second, indexed by [partition, kind]."""

    def __init__(
        self, machine: Machine, latency_seconds: float, write_ack: WriteAck, reads: Reads
    ) -> None:
        self.machine = machine
        self._latency_seconds, self._reads = latency_seconds, reads
        self._queues = (
            _tabulate(machine, 0, latency_seconds, WriteAck.FIRST),
            _tabulate(machine, 1, latency_seconds, write_ack),
        )

    def miss_rates(self, load: Floats, duplicates: NDArray[np.intp]) -> Floats:
        """The share of accesses that miss, indexed by [partition, kind]."""
        shares = np.empty_like(load)
        for kind, queue in enumerate(self._queues):
            below, part = _between(queue.rates, load[:, kind])
            low, high = (queue.log_misses[duplicates - 1, below + step] for step in (0, 1))
            shares[:, kind] = np.exp(low + part * (high - low))
        if self._reads is not Reads.RACE:
            for count in set(duplicates.tolist()) - {1}:
                these = duplicates == count
                shares[these, 0] = self._shared(load[these, 0], count, shares[these, 0])
        return shares

    def needed(self, load: Floats, duplicates: NDArray[np.intp]) -> Floats:
        """The load that each duplicate has to serve."""
        if self._reads is Reads.RACE:
            return load
        return np.stack([load[:, 0] / duplicates, load[:, 1]], axis=1)

    def served(self, load: Floats, duplicates: NDArray[np.intp]) -> Floats:
        """The load that each duplicate serves, including the spare attempts that `auto` adds."""
        served = self.needed(load, duplicates).copy()
        if self._reads is Reads.AUTO:
            with_spares = np.minimum(load[:, 0], _SPARES_FILL * self.machine.saturation[0])
            served[:, 0] = np.maximum(served[:, 0], with_spares)
        return served

    def services(self, load: Floats, kind: int) -> Floats:
        """One duplicate's services a second, indexed by [partition, histogram bucket]."""
        queue = self._queues[kind]
        below, part = _between(queue.rates, load[:, kind])
        low, high = queue.services[below], queue.services[below + 1]
        return np.asarray(low + part[:, None] * (high - low))

    def bucket_seconds(self, kind: int) -> Floats:
        return self._queues[kind].bucket_seconds

    def _shared(self, rates: Floats, duplicates: int, raced: Floats) -> Floats:
        rescued = self._reads in (Reads.AUTO, Reads.HEDGE)
        table = _tabulate_pool(self.machine, self._latency_seconds, duplicates, rescued)
        all_paused = np.exp(self._queues[0].log_misses[duplicates - 1, 0])
        shared = np.maximum(np.exp(np.interp(rates, *table)), all_paused)
        return np.asarray(np.minimum(shared, raced) if self._reads is Reads.AUTO else shared)


def _between(grid: Floats, rates: Floats) -> tuple[NDArray[np.intp], Floats]:
    place = np.interp(rates, grid, np.arange(len(grid)))
    below = np.minimum(place.astype(np.intp), len(grid) - 2)
    return below, place - below


@functools.lru_cache(maxsize=8)
def _tabulate(machine: Machine, kind: int, latency_seconds: float, ack: WriteAck) -> _Queue:
    mean = (machine.read_seconds, machine.write_seconds)[kind]
    saturation = float(machine.saturation[kind])
    rates = saturation * _UTILISATIONS
    random = np.random.default_rng(kind)
    gaps = random.exponential(size=_ACCESSES)
    work = random.lognormal(-(_SERVICE_SIGMA**2) / 2, _SERVICE_SIGMA, (DUPLICATES, _ACCESSES))
    work *= mean / work.mean()
    late_counts, services, seconds = [], [], np.zeros((2, len(BUCKETS_SECONDS) + 1))
    for rate in rates:
        accesses = min(_ACCESSES, max(1000, int(_MAX_PAUSES * machine.pause_every_seconds * rate)))
        arrivals = np.cumsum(gaps[:accesses]) / gaps[:accesses].mean() / rate
        late, seen = np.zeros(accesses, dtype=np.intp), np.zeros_like(seconds)
        for own in work[:, :accesses]:
            done = _play(machine, arrivals, own, random)
            late += done - arrivals > latency_seconds
            took = done - np.maximum(arrivals, np.append(0.0, done[:-1]))
            buckets = np.searchsorted(BUCKETS_SECONDS, took)
            seen += [np.bincount(buckets, weights, seen.shape[1]) for weights in (None, took)]
        late_counts.append(np.bincount(late, minlength=DUPLICATES + 1) / accesses)
        services.append(seen[0] / DUPLICATES / arrivals[-1])
        seconds += seen
    misses = np.maximum.accumulate(_chance_of_missing(ack) @ np.transpose(late_counts), axis=1)
    used = seconds[0] > 0
    table = np.array([0 * services[0], *services, services[-1] / _UTILISATIONS[-1]])
    return _Queue(
        rates=np.array([0, *rates, saturation]),
        log_misses=np.log(np.c_[misses[:, 0], misses, np.ones(DUPLICATES)].clip(_RAREST, 1)),
        services=table[:, used],
        bucket_seconds=seconds[1, used] / seconds[0, used],
    )


@functools.lru_cache(maxsize=32)
def _tabulate_pool(
    machine: Machine, latency_seconds: float, duplicates: int, rescued: bool
) -> tuple[Floats, Floats]:
    """Rates, and the logs of their miss rates, for reads that any running duplicate may take."""
    saturation = duplicates * float(machine.saturation[0])
    random = np.random.default_rng([2, duplicates])
    gaps = random.exponential(size=_POOL_ACCESSES)
    work = random.lognormal(-(_SERVICE_SIGMA**2) / 2, _SERVICE_SIGMA, _POOL_ACCESSES)
    work *= machine.read_seconds / work.mean()
    misses = []
    for busy in _UTILISATIONS:
        rate = busy * saturation
        accesses = min(_POOL_ACCESSES, int(_MAX_PAUSES * machine.pause_every_seconds * rate) + 1000)
        arrivals = np.cumsum(gaps[:accesses]) / gaps[:accesses].mean() / rate
        own = work[:accesses]
        begun, pauses = _play_pool(machine, arrivals, own, duplicates, random)
        # A rescue takes about two services. Without one, a pause keeps a few reads to its end.
        late = np.mean(begun - arrivals + own + 2 * machine.read_seconds > latency_seconds)
        caught = 0 if rescued else np.sum(pauses > latency_seconds) * (3 + busy / (1 - busy))
        alone = np.maximum(pauses - latency_seconds, 0).sum() / duplicates / arrivals[-1]
        misses.append(late + min(caught / accesses, alone))
    return saturation * np.append(_UTILISATIONS, 1.0), np.log(np.clip([*misses, 1], _RAREST, 1))


def _play_pool(
    machine: Machine, arrivals: Floats, work: Floats, duplicates: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Returns when each read's service begins, and the lengths of the pauses meanwhile. The queue
    runs on a clock whose speed is the number of running duplicates."""
    count = int(2 * arrivals[-1] / machine.pause_every_seconds) + 2
    runs, pauses = random.uniform(0.5, 1.5, (2, duplicates, count))
    runs[:, 0] *= random.uniform(size=duplicates)
    pauses *= machine.pause_seconds
    ends = np.cumsum(runs * machine.pause_every_seconds + pauses, axis=1)
    moments = np.concatenate([[0.0], (ends - pauses).ravel(), ends.ravel(), [2 * ends.max()]])
    changes = np.repeat([duplicates, -1, 1, 0], [1, ends.size, ends.size, 1])
    order = np.argsort(moments, kind="stable")
    moments, speeds = moments[order], np.cumsum(changes[order]) + 1e-9
    clock = np.append(0.0, np.cumsum(speeds[:-1] * np.diff(moments)))
    total = np.cumsum(work)
    begun = total - work + np.maximum.accumulate(np.interp(arrivals, moments, clock) - total + work)
    # The microsecond makes a read that finds all duplicates paused wait until one resumes.
    return np.interp(begun + 1e-6, clock, moments), pauses[ends < arrivals[-1]]


def _play(machine: Machine, arrivals: Floats, work: Floats, random: np.random.Generator) -> Floats:
    """Returns when each access is done. The queue runs on a clock that stops during pauses."""
    horizon = 2 * (arrivals[-1] + work.sum())
    count = min(int(horizon / machine.pause_every_seconds) + 2, 8 * _MAX_PAUSES)
    runs, pauses = random.uniform(0.5, 1.5, (2, count))
    runs[0] *= random.uniform()
    stops = np.cumsum(runs) * machine.pause_every_seconds
    paused = np.append(0.0, np.cumsum(pauses)) * machine.pause_seconds
    begun = np.searchsorted(stops + paused[:-1], arrivals)
    running = np.maximum(arrivals - paused[begun], np.append(0.0, stops)[begun])
    total = np.cumsum(work)
    done = total + np.maximum.accumulate(running - total + work)
    return np.asarray(done + paused[np.searchsorted(stops, done)])


def _chance_of_missing(ack: WriteAck) -> Floats:
    """The chance of a miss, indexed by [duplicates - 1, how many of all DUPLICATES were late]."""
    table = np.zeros((DUPLICATES, DUPLICATES + 1))
    for chosen in range(1, DUPLICATES + 1):
        replies = {WriteAck.FIRST: 1, WriteAck.MAJORITY: chosen // 2 + 1, WriteAck.ALL: chosen}[ack]
        for late in range(DUPLICATES + 1):
            table[chosen - 1, late] = sum(
                math.comb(late, among) * math.comb(DUPLICATES - late, chosen - among)
                for among in range(chosen - replies + 1, chosen + 1)
            ) / math.comb(DUPLICATES, chosen)
    return table
