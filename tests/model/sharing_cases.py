"""Shared reads by the model, by the real policies and by the simulated store."""

from dataclasses import replace

import numpy as np

from zoolander.lab.requests.engine import run
from zoolander.lab.requests.setting import Setting
from zoolander.lab.simulation.reference_store import Machine, ReferenceStore
from zoolander.model import queue, sharing
from zoolander.model.distribution import Distribution
from zoolander.model.workload import Workload
from zoolander_sidecar.contract.layout import WriteAck

PAUSING = Setting(pause_seconds=0.05, pause_every_seconds=1.0, reads=150_000)


def services(setting, rate):
    """What a duplicate shows at that rate: one long service for each pause."""
    sigma, pauses = setting.service_sigma, np.linspace(0.5, 1.5, 20) * setting.pause_seconds
    usual = np.random.default_rng(0).lognormal(-(sigma**2) / 2, sigma, 20_000)
    usual *= setting.service_seconds / usual.mean()
    share = 1 / (rate * (setting.pause_every_seconds + setting.pause_seconds))
    weights = np.repeat([(1 - share) / len(usual), share / len(pauses)], [len(usual), len(pauses)])
    return Distribution.from_counts(np.append(usual, pauses), weights)


def predicted(setting, reads):
    workload = Workload(rate=setting.rate, network_seconds=2 * setting.network_seconds)
    count, bound = setting.servers, setting.latency_seconds
    raced = queue.miss_rates([services(setting, setting.rate)] * count, workload, bound)[-1]
    each = services(setting, setting.rate / count)
    return sharing.under_policy(
        reads, raced, sharing.miss_rate(each, workload, bound, count, reads)
    )


def simulated(setting, reads):
    return float(np.mean(run(setting, reads, 0).seconds > setting.latency_seconds))


def tabulated(setting, reads):
    """By the store that the director is simulated against."""
    machine = Machine(pause_every_seconds=setting.pause_every_seconds)
    reference = ReferenceStore(machine, setting.latency_seconds, WriteAck.FIRST, reads)
    return reference.miss_rates(np.array([[setting.rate, 0.0]]), np.array([setting.servers]))[0, 0]


def case(duplicates, utilisation):
    return replace(PAUSING, servers=duplicates, replicas=duplicates, utilisation=utilisation)
