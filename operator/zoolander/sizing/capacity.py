"""This module predicts one partition's miss rate at any load, and so how much load it can take.

The queueing model is run once, on a grid of loads, so that a search over thousands of shards costs
only look-ups.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Final, NamedTuple, Self

import numpy as np

from zoolander.api.resource import Spec
from zoolander.model import queue, sharing
from zoolander.model.common_cause import quorum_miss_rate
from zoolander.model.distribution import Floats
from zoolander.model.objective import miss_budget
from zoolander.model.workload import Workload
from zoolander.sizing.evidence import Evidence, Services
from zoolander.sizing.measurements import KINDS
from zoolander_sidecar.contract.layout import Reads, WriteAck
from zoolander_sidecar.contract.metrics import Kind

_UTILISATIONS: Final = np.array([0.01, 0.1, 0.25, 0.45, 0.62, 0.76, 0.87])
_SHARED_UTILISATIONS: Final = np.array([0.01, 0.1, 0.2, 0.35, 0.5, 0.6, 0.68, 0.75, 0.81, 0.87])
_MAX_BUSY: Final = 0.9
"""The highest utilisation to plan for, whatever the miss rate."""
_MIN_BUDGET_SHARE: Final = 0.25
_WRITE_SHARES: Final = np.linspace(0, 1, 41) ** 2
_MIXES: Final = np.stack([1 - _WRITE_SHARES, _WRITE_SHARES], axis=-1)
"""The grid of workload mixes, as [mix, kind]: each row is a share of reads and of writes."""
_TINY: Final = 1e-12


class _Curve(NamedTuple):
    """The miss rate as a function of the load, for one kind of access and one number of
    duplicates."""

    rates: Floats
    """Accesses a second, ascending. The last is the rate that saturates the partition."""
    log_misses: Floats

    @classmethod
    def of(cls, rates: Floats, misses: Sequence[float], saturation: float) -> Self:
        rising = np.maximum.accumulate([*misses, 1.0])
        return cls(np.append(rates, saturation), np.log(np.maximum(rising, _TINY)))


@dataclass(frozen=True, eq=False)
class Gauge:
    """Maps a load to how full a partition is. Fullness is proportional to the load, and is 1 at the
    partition's limit."""

    limits: Floats
    """The limit in accesses a second, for each of `_WRITE_SHARES`."""

    def __call__(self, load: Floats) -> Floats:
        """`load` is [..., kind]."""
        total = load[..., 0] + load[..., 1]
        per_access = np.interp(load[..., 1] / (total + _TINY), _WRITE_SHARES, self._per_access)
        return np.asarray(total * per_access)

    @cached_property
    def _per_access(self) -> Floats:
        return 1 / np.maximum(self.limits, _TINY)


@dataclass(frozen=True, kw_only=True)
class Correction:
    """Adjustments to the model for what service times do not show."""

    common: float = 0.0
    """Among the accesses that reach the stores, the share that is late at all duplicates because of
    one common cause."""
    outside: float = 0.0
    """The share of all accesses that fail, or are late, for reasons that no service time shows."""
    cached_share: float = 0.0
    """The share of all accesses that a proxy's cache answers, so that no store sees them."""

    @property
    def floor(self) -> float:
        """The share of all accesses that miss with any number of duplicates."""
        return self.outside + (1 - self.cached_share) * self.common


class Capacity:
    """One partition's miss rate as a function of its load and its number of duplicates.

    `evidence.can_predict` must be true. Loads are arrays of accesses a second, shaped [..., kind].
    """

    def __init__(self, spec: Spec, evidence: Evidence) -> None:
        self.spec, self.evidence = spec, evidence
        self.counts = range(spec.duplicates.min, spec.max_duplicates + 1)
        """The numbers of duplicates that the spec allows."""
        self.correction = Correction()
        # Until a kind of access has been measured, assume that it is like the other kind.
        known = max(evidence.services, key=lambda each: each.usual.count)
        self._curves = [
            self._curve(kind, services if services.usual.count else known)
            for kind, services in zip(KINDS, evidence.services, strict=True)
        ]
        self._stretch = np.ones(len(_MIXES))
        self._set_budget()
        self._calibrate()

    def corrected(self, correction: Correction) -> "Capacity":
        if correction == self.correction:
            return self
        other = copy.copy(self)
        other.correction = correction
        other._set_budget()
        return other

    def overall(self, miss_rate: float) -> float:
        """The miss rate of all accesses, given that of those which reach the stores."""
        return min(1.0, self.correction.outside + (1 - self.correction.cached_share) * miss_rate)

    def utilisation(self, load: Floats, duplicates: int) -> float:
        """The utilisation of a duplicate's read queue or write queue, whichever is busier."""
        stretch = np.interp(load[1] / (load.sum() + _TINY), _WRITE_SHARES, self._stretch)
        return float(np.max(load / [c.rates[-1] for c in self._curves_of(duplicates)]) / stretch)

    def is_in_reach(self, load: Floats) -> bool:
        """Whether some layout meets the objective for this mix of reads and writes."""
        fewest = np.interp(load[1] / (load.sum() + _TINY), _WRITE_SHARES, self._idle)
        return bool(fewest < self.budget)

    def miss_rate(self, load: Floats, duplicates: int) -> Floats:
        modelled = self._modelled(load, duplicates)
        if not self.correction.common:
            return modelled
        # Duplicates with a common cause are at worst like one.
        alone = np.maximum(np.minimum(self._modelled(load, 1), 1), modelled)
        return np.asarray(np.minimum(modelled + self.correction.common, alone))

    def misses(self, load: Floats, duplicates: int) -> Floats:
        """Misses a second. Past saturation the result exceeds the load, so that a smaller overload
        scores better."""
        return np.asarray(self.miss_rate(load, duplicates) * load.sum(axis=-1))

    def allowance(self, load: Floats, share: float) -> Floats:
        """The misses a second allowed at this load.

        A `share` of 0 allows only the misses of an idle partition, the fewest possible. A `share`
        of 1 allows the whole budget, or more if the objective is out of reach.
        """
        total = load.sum(axis=-1)
        aim = np.interp(load[..., 1] / (total + _TINY), _WRITE_SHARES, self._aim(share))
        return np.asarray(total * aim)

    def gauge(self, duplicates: int, share: float, margin: float) -> Gauge:
        """A gauge that is full at the lower of two loads: the one whose misses reach the allowance
        for `share`, and the one that would reach the whole allowance if it grew by `margin`."""
        with_margin = self._limit(duplicates, 1.0) / (1 + margin)
        return Gauge(np.minimum(self._limit(duplicates, share), with_margin))

    def _set_budget(self) -> None:
        whole, outside = miss_budget(self.spec.objective), self.correction.outside
        # Misses from outside the stores reduce the budget, until they are so many that no layout
        # could meet it.
        left = min(max(abs(whole - outside), _MIN_BUDGET_SHARE * whole), whole)
        self.budget = min(left / (1 - self.correction.cached_share), max(whole, 0.5))
        """The share of the stores' accesses that may miss."""
        self._limits: dict[tuple[int, float], Floats] = {}
        self._idle = np.min([self.miss_rate(_MIXES * _TINY, n) for n in self.counts], axis=0)
        # If the objective is out of reach, spread the load only until the misses are within about
        # twice the fewest possible.
        self._allowed = np.maximum(self.budget, 2 * self._idle - 0.8 * self.budget)

    def _aim(self, share: float) -> Floats:
        return np.asarray(self._idle + share * (self._allowed - self._idle))

    def _modelled(self, load: Floats, duplicates: int) -> Floats:
        total = load.sum(axis=-1) + _TINY**2
        stretch = np.interp(load[..., 1] / total, _WRITE_SHARES, self._stretch)
        missed = np.zeros_like(total)
        for kind, (rates, row) in enumerate(self._curves_of(duplicates)):
            rate = load[..., kind] / stretch
            overload = np.maximum(rate / rates[-1], 1)
            missed = missed + load[..., kind] * np.exp(np.interp(rate, rates, row)) * overload
        return np.asarray(missed / total)

    def _limit(self, duplicates: int, share: float) -> Floats:
        """For each mix, the highest load whose misses are within the allowance for `share`."""
        if (duplicates, share) not in self._limits:
            aim = self._aim(share)
            # Where duplicates share the load, the others must carry it after the loss of one.
            survivors = self._curves_of(max(1, duplicates - 1))
            busy = np.max(_MIXES / [rates[-1] for rates, _ in survivors], axis=-1)
            low, high = np.zeros(len(_MIXES)), _MAX_BUSY / busy * self._stretch
            for _ in range(16):
                middle = (low + high) / 2
                fits = self.miss_rate(_MIXES * middle[:, None], duplicates) <= aim * (1 + 1e-9)
                low, high = np.where(fits, middle, low), np.where(fits, high, middle)
            self._limits[duplicates, share] = low
        return self._limits[duplicates, share]

    def _calibrate(self) -> None:
        """Scales the model's loads so that its limit equals the calibration's measured capacity."""
        if given := self.spec.calibration:
            measured = 1 / (_MIXES / [given.capacity.reads, given.capacity.writes]).sum(axis=-1)
            modelled = self._limit(given.duplicates, 1.0)
            # If pauses now rule out the calibrated number of duplicates, match the measured
            # capacity to the number that carries the most.
            widest = np.max([self._limit(n, 1.0) for n in self.counts], axis=0)
            modelled = np.where(modelled > widest / 4, modelled, widest)
            self._stretch = measured / np.maximum(modelled, _TINY)
            self._limits = {}

    def _curves_of(self, duplicates: int) -> list[_Curve]:
        return [curves[min(duplicates, len(curves)) - 1] for curves in self._curves]

    def _curve(self, kind: Kind, services: Services) -> list[_Curve]:
        """The curves of one kind of access, for 1, 2, ... duplicates."""
        latency = self.spec.objective.latency_seconds
        maximum = max(
            self.counts[-1], self.spec.calibration.duplicates if self.spec.calibration else 1
        )
        saturation = 1 / max(services.queued_seconds, _TINY)
        paused = saturation * services.at_rate(saturation, latency).mean - 1
        saturation *= max(0.05, 1 - paused)
        columns = []
        for rate in saturation * _UTILISATIONS:
            workload = self._workload(kind, services, rate)
            raced = queue.miss_rates([services.at_rate(rate, latency)] * maximum, workload, latency)
            columns.append(
                [
                    quorum_miss_rate(
                        raced[0], raced[n - 1], n, _replies_needed(self.spec.write_ack, kind, n)
                    )
                    for n in range(1, maximum + 1)
                ]
            )
        curves = [
            _Curve.of(saturation * _UTILISATIONS, row, saturation)
            for row in zip(*columns, strict=True)
        ]
        if kind is Kind.READ and self.spec.reads is not Reads.RACE:
            curves[1:] = [self._shared(services, curves[n - 1], n) for n in range(2, maximum + 1)]
        return curves

    def _shared(self, services: Services, raced: _Curve, duplicates: int) -> _Curve:
        latency, reads = self.spec.objective.latency_seconds, self.spec.reads
        saturation = duplicates * raced.rates[-1]
        rates, misses = saturation * _SHARED_UTILISATIONS, []
        for rate in rates:
            service = services.at_rate(rate / duplicates, latency)
            workload = self._workload(Kind.READ, services, rate)
            shared = sharing.miss_rate(service, workload, latency, duplicates, reads)
            misses.append(sharing.under_policy(reads, np.exp(np.interp(rate, *raced)), shared))
        return _Curve.of(rates, misses, saturation)

    def _workload(self, kind: Kind, services: Services, rate: float) -> Workload:
        network, log = self.evidence.network_seconds, self.evidence.log_seconds
        # A write makes a second round trip, to be logged before it is applied.
        logging = network + log if kind is Kind.WRITE and log else 0.0
        return Workload(
            rate=rate,
            mean_batch=services.mean_batch,
            network_seconds=network + logging + services.shared_seconds,
            multicast_seconds=self.evidence.multicast_seconds,
        )


def _replies_needed(write_ack: WriteAck, kind: Kind, duplicates: int) -> int:
    if kind is Kind.READ or write_ack is WriteAck.FIRST:
        return 1
    return duplicates if write_ack is WriteAck.ALL else duplicates // 2 + 1
