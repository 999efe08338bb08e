"""From measurements to the miss rate of each number of duplicates."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Final

import numpy as np

from zoolander.api.resource import Spec
from zoolander.director.measurements import Measurements, Traffic
from zoolander.model import queue, sharing
from zoolander.model.common_cause import measure_common_share, quorum_miss_rate, with_common_share
from zoolander.model.distribution import Distribution
from zoolander.model.drift import has_drifted
from zoolander.model.workload import Workload
from zoolander_sidecar.contract.layout import Reads, WriteAck
from zoolander_sidecar.contract.metrics import Kind

MIN_SAMPLES: Final = 50
_CHANCE_DEVIATIONS: Final = 2.0


@dataclass(frozen=True)
class CommonCause:
    share: float = 0.0
    """Of one duplicate's misses, those that the others have at the same moment."""
    outside: float = 0.0
    """The share of accesses that fail, or are late, for reasons that no service time shows."""


@dataclass(frozen=True)
class _Queue:
    kind: Kind
    share_of_accesses: float
    raced: list[float]
    cautious: list[float]


class Forecast:
    """Miss rates for 1 to `most` duplicates. Needs `can_forecast(measured)`."""

    def __init__(self, measured: Measurements, spec: Spec, most: int) -> None:
        self._measured = measured
        self._write_ack = spec.write_ack
        latency_seconds = spec.objective.latency_seconds
        self._most = most
        self._queues: list[_Queue] = []
        self.utilisation = 0.0
        """Of the busiest queue, at its least busy duplicate, were there `most` of them."""
        self._slow_services = 0.0
        kinds = {kind: t for kind, t in measured.traffic.items() if t.service and t.rate > 0}
        total_rate = measured.cached_rate + sum(traffic.rate for traffic in kinds.values())
        for kind, traffic in kinds.items():
            workload = Workload(
                rate=traffic.rate,
                mean_batch=traffic.mean_batch,
                network_seconds=measured.network_seconds,
                multicast_seconds=measured.multicast_seconds,
            )
            duplicates = _line_up(traffic, latency_seconds, most)
            reads = spec.reads if kind is Kind.READ else Reads.RACE
            predict = partial(_miss_rates, traffic, workload, latency_seconds, reads)
            raced = cautious = predict(duplicates)
            worse = {each: _with_more_pauses(each, latency_seconds) for each in set(duplicates)}
            if any(each is not worse[each] for each in worse):
                cautious = predict([worse[each] for each in duplicates])
            self._queues.append(_Queue(kind, traffic.rate / total_rate, raced, cautious))
            busy = min(map(workload.utilisation, duplicates)) / (1 if reads is Reads.RACE else most)
            self.utilisation = max(self.utilisation, busy)
            slow = [_count_slow(each, latency_seconds) for each in traffic.service.values()]
            self._slow_services = max(self._slow_services, sum(slow) / len(slow))

    def miss_rates(self, common: CommonCause, *, cautious: bool = False) -> dict[int, float]:
        """By number of duplicates. `cautious` allows for a window that saw few pauses by luck."""
        rates = dict.fromkeys(range(1, self._most + 1), 0.0)
        for each in self._queues:
            raced = with_common_share(each.cautious if cautious else each.raced, common.share)
            for count in rates:
                replies = replies_needed(self._write_ack, each.kind, count)
                rate = quorum_miss_rate(raced[0], raced[count - 1], count, replies)
                rates[count] += each.share_of_accesses * rate
        return {n: min(1.0, common.outside + (1 - common.outside) * r) for n, r in rates.items()}

    def floor(self, common: CommonCause) -> float:
        """The miss rate that no number of duplicates lowers."""
        alone = self.miss_rates(CommonCause())[1]
        return common.outside + (1 - common.outside) * common.share * alone

    def measure_common_cause(self, in_sync: int) -> CommonCause:
        """Explains the misses beyond the model's, if `in_sync` duplicates served all the window."""
        accesses, misses = self._measured.accesses, self._measured.misses
        rates = self.miss_rates(CommonCause())
        alone, predicted = rates[1], rates[in_sync]
        # Misses come a pause's worth at a time, so chance alone moves their count a long way.
        per_pause = max(1.0, alone * accesses / max(1.0, self._slow_services))
        expected = predicted * accesses
        if misses <= expected + _CHANCE_DEVIATIONS * math.sqrt(expected * per_pause):
            return CommonCause()
        observed = misses / accesses
        explained = max(alone, predicted)
        return CommonCause(
            share=measure_common_share(alone, predicted, observed),
            outside=(observed - explained) / (1 - explained) if observed > explained else 0.0,
        )


def can_forecast(measured: Measurements) -> bool:
    samples = sum(
        max((service.count for service in traffic.service.values()), default=0.0)
        for traffic in measured.traffic.values()
        if traffic.rate > 0
    )
    return samples >= MIN_SAMPLES


def _miss_rates(
    traffic: Traffic,
    workload: Workload,
    latency_seconds: float,
    reads: Reads,
    duplicates: list[Distribution],
) -> list[float]:
    def serving(share: float, service: Distribution) -> Distribution:
        rates = traffic.rate * traffic.served_share, traffic.rate * share
        return sharing.at_other_rate(service, *rates, latency_seconds)

    whole = {service: serving(1, service) for service in set(duplicates)}
    rates = queue.miss_rates([whole[each] for each in duplicates], workload, latency_seconds)
    if reads is Reads.RACE:
        return rates
    for count in range(2, len(duplicates) + 1):
        worst = serving(1 / count, duplicates[0])
        shared = sharing.miss_rate(worst, workload, latency_seconds, count, reads)
        rates[count - 1] = sharing.under_policy(reads, rates[count - 1], shared)
    return rates


def _line_up(traffic: Traffic, latency_seconds: float, most: int) -> list[Distribution]:
    """The duplicates there are, worst first since any may be the one to stay, then new ones.

    A window holds few pauses, so duplicates share their measurements unless plainly unlike.
    """
    measured = sorted(traffic.service.values(), key=lambda service: service.quantile(0.5))
    usual = measured[(len(measured) - 1) // 2]
    unlike = [service for service in measured if has_drifted(service, usual)]
    pooled = Distribution.pooled([service for service in measured if service not in unlike])
    present = unlike + [pooled] * (len(measured) - len(unlike))
    present.sort(key=lambda s: (float(s.survival(latency_seconds)), s.mean), reverse=True)
    newcomer = present[len(present) // 2]
    return (present + [newcomer] * most)[:most]


def _count_slow(service: Distribution, latency_seconds: float) -> float:
    return service.count * float(service.survival(latency_seconds))


def _with_more_pauses(service: Distribution, latency_seconds: float) -> Distribution:
    """With one standard deviation more of the services that outlast the bound."""
    slow = _count_slow(service, latency_seconds)
    if slow == 0:
        return service
    boost = np.where(service.seconds > latency_seconds, 1 + 1 / math.sqrt(max(slow, 1.0)), 1.0)
    return Distribution.from_counts(service.seconds, service.weights * service.count * boost)


def replies_needed(write_ack: WriteAck, kind: Kind, duplicates: int) -> int:
    if kind is Kind.READ or write_ack is WriteAck.FIRST:
        return 1
    return duplicates if write_ack is WriteAck.ALL else duplicates // 2 + 1
