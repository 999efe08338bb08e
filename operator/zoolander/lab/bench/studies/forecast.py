"""Checks the director's predictions against real stores.

Each prediction is made before its run, from the earlier runs. Those had another load or another
number of duplicates, so a director that repeated its last observation would be wrong.
"""

import contextlib
import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Final, NamedTuple

import numpy as np

from zoolander.api.duration import format_duration
from zoolander.api.resource import Spec
from zoolander.control.scrape import Scraper
from zoolander.control.telemetry import Telemetry
from zoolander.errors import UserError
from zoolander.lab.bench.peers import Peer, PeerSet
from zoolander.lab.bench.results import Findings, Row, Settings, Table, column
from zoolander.lab.load.generator import offer
from zoolander.lab.load.workloads import MIXED
from zoolander.lab.pauses import Pauses
from zoolander.model.distribution import Floats
from zoolander.sizing.measurements import Measurements
from zoolander.sizing.pipeline import Memory, direct, predict
from zoolander.sizing.placement import Placement, Size
from zoolander_sidecar.contract.layout import StoreKind

KEYS: Final = 1000
CONNECTIONS: Final = 12
DUPLICATES: Final = (1, 2, 3)
FACTOR: Final = 1.4
ENOUGH_STALLS: Final = 50
"""The stalls that a case needs for its miss ratio to count. Misses come in one burst a stall, so
with fewer stalls chance alone exceeds FACTOR once in ten."""
_STALLS_APART_SECONDS: Final = 0.02
_WRITE_SHARE: Final = MIXED.stages[0][0]


class _Regime(NamedTuple):
    """A latency bound, and the pauses that are injected under it."""

    name: str
    latency: str
    pause_seconds: float = 0.0
    """The length of a pause, or 0 for none. The mean gap between a store's pauses is twice this."""


_REGIMES: Final = {
    StoreKind.ZOOKEEPER: (_Regime("injected", "15ms", 0.05), _Regime("natural", "5ms")),
    StoreKind.CASSANDRA: (_Regime("injected", "25ms", 0.07), _Regime("natural", "10ms")),
}
_RATES: Final = {StoreKind.ZOOKEEPER: (100, 600, 300), StoreKind.CASSANDRA: (50, 200, 100)}


@dataclass
class _Director:
    """Gives the real director each run as one window, with no time between the windows."""

    spec: Spec
    memory: Memory = field(default_factory=Memory)
    now: float = 0.0

    def learn(self, duplicates: int, measured: Measurements) -> None:
        placement = Placement(partitions={0: Size(duplicates, duplicates)})
        self.memory = direct(self.spec, placement, {}, self.memory, self.now).memory
        self.now += max(measured.span_seconds, self.spec.objective.window_seconds) + 1e-3
        self.memory = direct(self.spec, placement, {0: measured}, self.memory, self.now).memory


async def run(settings: Settings) -> Findings:
    seconds, seeds = settings.seconds * settings.turns, itertools.count(settings.seed)
    regimes, rates = _REGIMES[settings.kind], _RATES[settings.kind]
    directors = {each: _Director(_spec(settings.kind, each, seconds)) for each in regimes}
    rows: list[Row] = []
    async with PeerSet.open(settings.kind, KEYS) as peer_set:
        peer = await peer_set.zoolander(DUPLICATES[0], regimes[0].latency)
        for duplicates, regime in itertools.product(DUPLICATES, regimes):
            peer = await peer_set.with_duplicates(peer, duplicates, regime.latency)
            if regime is regimes[0]:
                await peer.warm_up(KEYS, settings.seconds / 2, settings.seed)
            director = directors[regime]
            for rate in rates if director.now else (rates[-1], *rates):
                settings.tell(f"{duplicates} duplicates, {regime.name} pauses, {rate} a second")
                load = rate * np.array([1 - _WRITE_SHARE, _WRITE_SHARE])
                prediction = predict(director.memory, load, duplicates)
                measured, times = await _run(peer, regime, rate, seconds, next(seeds))
                director.learn(duplicates, measured)
                if prediction:
                    case = {"pauses": regime.name, "duplicates": duplicates, "rate": rate}
                    outcome = _outcome(measured, times, director.spec, rate)
                    rows.append(case | prediction._asdict() | outcome)
    return Findings(_method(regimes, seconds), _tables(rows))


def _spec(kind: StoreKind, regime: _Regime, seconds: float) -> Spec:
    objective = {"percentile": 99.9, "latency": regime.latency, "window": f"{min(seconds, 3600)}s"}
    bounds = {"min": DUPLICATES[0], "max": DUPLICATES[-1]}
    spec = {"objective": objective, "store": {"kind": kind}, "duplicates": bounds, "mode": "paused"}
    return Spec.model_validate(spec)


async def _run(
    peer: Peer, regime: _Regime, rate: float, seconds: float, seed: int
) -> tuple[Measurements, Floats]:
    """What the sidecars measured, and the clients' times in the order of the answers."""
    telemetry, sidecars = Telemetry(Scraper()), [*peer.proxy_metrics, *peer.agent_metrics]
    async with peer.target.connect(CONNECTIONS) as connections:
        await telemetry.poll(sidecars, began := time.monotonic(), seconds)
        with contextlib.ExitStack() as stack:
            if regime.pause_seconds:
                pauses = Pauses(regime.pause_seconds, 2 * regime.pause_seconds, seed)
                stack.enter_context(pauses).follow(peer.stores)
            timings = await offer(
                connections, MIXED, keys=KEYS, rate=rate, seconds=seconds, seed=seed
            )
        ended = time.monotonic()
        await telemetry.poll(sidecars, ended, ended - began)
    measured = telemetry.observe(ended, ended - began, [0])[0]
    if not measured.complete or not measured.accesses:
        raise UserError("the sidecars' metrics could not be read")
    return measured, np.asarray(timings.accesses)


def _outcome(measured: Measurements, times: Floats, spec: Spec, rate: float) -> dict[str, float]:
    late = np.flatnonzero(times > spec.objective.latency_seconds)
    apart = np.diff(late, prepend=-len(times)) > max(1, rate * _STALLS_APART_SECONDS)
    return {
        "missRate": measured.misses / measured.accesses,
        "clientMissRate": len(late) / len(times),
        "stalls": int(apart.sum()),
    }


def _tables(rows: Sequence[Row]) -> list[Table]:
    names = dict.fromkeys(row["pauses"] for row in rows)
    errors = [_errors(name, [row for row in rows if row["pauses"] == name]) for name in names]
    summary = [
        column("pauses", "pauses"),
        column("cases", "cases"),
        column("in the range", "covered"),
        column("with stalls enough", "telling"),
        column(f"of those, within a factor of {FACTOR}", "withinFactor"),
        column("predicted over observed misses", "missRatios", "{:.2f}"),
    ]
    shares = {"predicted": "expected", "low": "low", "high": "high", "missed": "missRate"}
    cases = [
        column("pauses", "pauses"),
        column("duplicates", "duplicates"),
        column("a second", "rate"),
        *(column(f"{heading}, %", key, "{:.3f}", 100) for heading, key in shares.items()),
        column("at the clients, %", "clientMissRate", "{:.3f}", 100),
        column("stalls", "stalls"),
    ]
    return [
        Table("errors", "The director's errors", summary, errors),
        Table("cases", "Predicted against observed misses", cases, rows),
    ]


def _errors(name: str, rows: Sequence[Row]) -> Row:
    telling = [row for row in rows if row["stalls"] >= ENOUGH_STALLS and row["missRate"]]
    ratios = [row["expected"] / row["missRate"] for row in telling]
    return {
        "pauses": name,
        "cases": len(rows),
        "covered": sum(row["low"] <= row["missRate"] <= row["high"] for row in rows),
        "telling": len(telling),
        "withinFactor": sum(1 / FACTOR <= ratio <= FACTOR for ratio in ratios),
        "missRatios": ratios or None,
    }


def _method(regimes: Sequence[_Regime], seconds: float) -> str:
    injected, natural = regimes
    return (
        f"Runs of {format_duration(seconds)} with 15% writes, under the default read policy. With "
        f"injected pauses each store is stopped for {format_duration(injected.pause_seconds)} "
        f"after running twice as long on average, and the bound is {injected.latency}. With none "
        f"it is {natural.latency}. Misses are as the proxies count them."
    )
