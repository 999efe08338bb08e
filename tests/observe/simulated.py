"""Recordings of simulated nodes, in which the cause of every wait is known."""

import numpy as np

from zoolander.observe.intervals import Intervals
from zoolander.observe.recording import Accesses, Recording
from zoolander.observe.report import Report
from zoolander.observe.verdict import examine
from zoolander.observe.watch import Observation, Settings
from zoolander.transfer.external import ExternalStore
from zoolander_sidecar.contract.layout import Address, StoreKind

SECONDS = 300.0
NEVER = Intervals.union([], [])


def pauses(seed, length=0.1, gap=2.0, seconds=SECONDS):
    gaps = np.random.default_rng([seed, 1]).exponential(gap, int(2 * seconds / gap))
    starts = np.cumsum(gaps + length)
    starts = starts[starts < seconds - length]
    return Intervals.union(starts, starts + length)


def arrivals(seed, rate=200, seconds=SECONDS):
    generator = np.random.default_rng([seed, 2])
    return np.sort(generator.uniform(0, seconds, generator.poisson(rate * seconds)))


def after(paused, moment):
    """The first moment from this one at which the node runs."""
    index = np.searchsorted(paused.ends, moment)
    is_paused = index < len(paused.ends) and paused.starts[index] <= moment
    return paused.ends[index] if is_paused else moment


def served(sent, paused=NEVER, service=0.0002):
    """When a node that takes one access at a time answers each."""
    replied, free = np.empty(len(sent)), 0.0
    for index, moment in enumerate(sent):
        replied[index] = free = after(paused, max(moment, free) + service)
    return replied


def report(*nodes, percentile=99.9, latency=0.02, own_stalls=NEVER, seconds=SECONDS):
    """Each node is its send times, its reply times and, if there are any, its flags."""
    columns = [
        (np.full(len(sent), index), np.broadcast_to(flags[0] if flags else 0, len(sent)), sent, end)
        for index, (sent, end, *flags) in enumerate(nodes)
    ]
    node, flags, sent, replied = map(np.concatenate, zip(*columns, strict=True))
    accesses = Accesses(node.astype(np.uint8), flags.astype(np.uint8), sent, replied)
    settings = Settings(
        kind=StoreKind.ZOOKEEPER,
        nodes=[ExternalStore(Address(f"<node{index}>", 2181)) for index in range(len(nodes))],
        listen=None,
        probe_rate=0,
        percentile=percentile,
        latency_seconds=latency,
        seconds=seconds,
    )
    recording = Recording(accesses, len(nodes), seconds, own_stalls)
    return Report.of(examine(settings, Observation(recording=recording)))


def node(seed, paused=NEVER, rate=200, service=0.0002):
    sent = arrivals(seed, rate)
    return sent, served(sent, paused, service)
