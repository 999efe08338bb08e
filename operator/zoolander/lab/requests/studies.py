"""Runs the request-level simulation over ranges of settings, and summarises the results."""

import multiprocessing
import signal
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Final, NamedTuple

import numpy as np

from zoolander.lab.requests.engine import LOAD_POLICIES, ORACLE, ORIGINAL_C3, run
from zoolander.lab.requests.estimators import Nearer
from zoolander.lab.requests.setting import Setting
from zoolander.model.distribution import Floats

UTILISATIONS: Final = (0.1, 0.25, 0.4, 0.55, 0.7, 0.85)

TAP_PAPER: Final = Setting(
    servers=50,
    clients=150,
    concurrency=4,
    service_seconds=0.004,
    service_sigma=None,
    network_seconds=0.00025,
    latency_seconds=0.1,
    utilisation=0.7,
    fluctuation_seconds=0.5,
    reads=600_000,
)
"""The set-up in section 5.1 of the TAP paper. The paper has no latency objective, and only `hedge`
and `auto` use the one given here."""


@dataclass(frozen=True)
class Sweep:
    """Settings that differ in the parameter named by `varies`, keyed by their labels."""

    name: str
    varies: str
    points: Mapping[str, Setting]


@dataclass(frozen=True)
class Study:
    """Sweeps to run under each policy, and the percentile to report."""

    sweeps: tuple[Sweep, ...]
    policies: Sequence[str]
    percentile: float

    def with_reads(self, reads: int) -> "Study":
        sweeps = [
            replace(sweep, points={k: replace(s, reads=reads) for k, s in sweep.points.items()})
            for sweep in self.sweeps
        ]
        return replace(self, sweeps=tuple(sweeps))


class Figure(NamedTuple):
    """The results of one setting under one policy, as means over the seeds."""

    seconds: float
    """The latency at the study's percentile."""
    deviation_seconds: float
    """The standard deviation of that latency among the seeds."""
    median_seconds: float
    services_per_read: float
    nearer: Mapping[Nearer, float]
    """The share of comparisons in which each estimator was nearer, if any were made."""


Figures = Mapping[tuple[Setting, str], Figure]


def load_study(setting: Setting) -> Study:
    """Three duplicates and two proxies, from idle to nearly full."""
    sweeps = [
        Sweep(name, "utilisation", {f"{u:.0%}": replace(base, utilisation=u) for u in UTILISATIONS})
        for name, base in (("no pauses", replace(setting, pause_seconds=0)), ("pauses", setting))
    ]
    return Study(tuple(sweeps), LOAD_POLICIES, 99.9)


def tap_study() -> Study:
    intervals = {f"{t * 1000:g} ms": t for t in (0.01, 0.1, 0.5)}
    loads = {f"{u:.0%}": u for u in (0.45, 0.65, 0.7, 0.8)}
    skews = {f"{share:.0%}": share for share in (0.2, 0.5)}
    sweeps = (
        Sweep(
            "fluctuation",
            "interval",
            {k: replace(TAP_PAPER, fluctuation_seconds=v) for k, v in intervals.items()},
        ),
        Sweep(
            "load", "utilisation", {k: replace(TAP_PAPER, utilisation=v) for k, v in loads.items()}
        ),
        Sweep(
            "skew",
            "clients that send 80%",
            {k: replace(TAP_PAPER, heavy_clients=v) for k, v in skews.items()},
        ),
    )
    return Study(sweeps, (ORACLE, "tap", "c3"), 99.0)


def causes_study() -> Study:
    """The TAP paper's set-up, with what its simulator has and ours lacks added step by step."""
    ours = replace(TAP_PAPER, compares_estimators=True)
    refreshed = replace(ours, refresh_share=0.1)
    points = {
        "nothing": ours,
        "refreshes": refreshed,
        "and waiting": replace(refreshed, reports_waiting_only=True),
    }
    return Study((Sweep("causes", "what is added", points),), ("tap", "c3", ORIGINAL_C3), 99.0)


def run_study(
    study: Study, seeds: range, jobs: int, progress: Callable[[str, float], None]
) -> Figures:
    settings = dict.fromkeys(each for sweep in study.sweeps for each in sweep.points.values())
    cases = [(setting, policy) for setting in settings for policy in study.policies]
    runs = [(*case, seed, study.percentile) for case in cases for seed in seeds]
    rows = []
    with multiprocessing.get_context("spawn").Pool(
        min(jobs, len(runs)), signal.signal, (signal.SIGINT, signal.SIG_IGN)
    ) as pool:
        for done, row in enumerate(pool.imap(_measure, runs), 1):
            rows.append(row)
            progress(runs[done - 1][1], done / len(runs))
    table = np.reshape(rows, (len(cases), len(seeds), -1))
    return dict(zip(cases, map(_figure, table), strict=True))


def _figure(by_seed: Floats) -> Figure:
    tail, median, work, *counts = by_seed.mean(axis=0).tolist()
    nearer = {each: n / sum(counts) for each, n in zip(Nearer, counts, strict=True) if any(counts)}
    return Figure(tail, float(by_seed[:, 0].std()), median, work, nearer)


def _measure(case: tuple[Setting, str, int, float]) -> list[float]:
    setting, policy, seed, percentile = case
    outcome = run(setting, policy, seed)
    tail, median = np.percentile(outcome.seconds, [percentile, 50]).tolist()
    return [tail, median, outcome.services_per_read, *(outcome.nearer[each] for each in Nearer)]
