"""Repeats the papers' validation: it measures one duplicate, predicts several, then runs them."""

import itertools
import time
from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np

from zoolander.api.duration import format_duration
from zoolander.control.scrape import Scraper
from zoolander.control.telemetry import service_times
from zoolander.errors import UserError
from zoolander.lab.bench.peers import Peer, PeerSet
from zoolander.lab.bench.results import Findings, Row, Settings, Table, column
from zoolander.lab.load.generator import offer, saturate
from zoolander.lab.load.workloads import MIXED, WORKLOADS
from zoolander.lab.pauses import Pauses
from zoolander.model import paper, queue
from zoolander.model.distribution import Floats
from zoolander.model.workload import Workload
from zoolander_sidecar.contract.layout import StoreKind
from zoolander_sidecar.contract.metrics import Kind

KEYS: Final = 1000
CONNECTIONS: Final = 12
DUPLICATES: Final = (1, 2, 3, 4)
BOUNDS_SECONDS: Final = (0.01, 0.02, 0.03)
PAUSE_SECONDS: Final = 0.04
MEAN_GAP_SECONDS: Final = 0.4
ENOUGH_STALLS: Final = 10
"""The stalls that a case needs for its miss ratio to count. Misses come in one burst a stall, so
with fewer stalls chance alone can double or halve them."""
_MODELS: Final = {"queue": queue.miss_rates, "paper": paper.miss_rates}


class _Load(NamedTuple):
    kind: Kind
    rate: float


_LOADS: Final = {
    StoreKind.ZOOKEEPER: (_Load(Kind.READ, 200), _Load(Kind.READ, 1000), _Load(Kind.WRITE, 200)),
    StoreKind.CASSANDRA: (_Load(Kind.READ, 100), _Load(Kind.READ, 300)),
}
_Predictions = dict[tuple[str, float], list[float]]
"""The miss rates with 1, 2, ... duplicates, keyed by model and latency bound."""


async def run(settings: Settings) -> Findings:
    loads, seeds, rows = _LOADS[settings.kind], itertools.count(settings.seed), []
    seconds, predictions = settings.seconds * settings.turns, {}
    for duplicates in DUPLICATES:
        async with PeerSet.open(settings.kind, KEYS) as peer_set:
            peer = await peer_set.zoolander(duplicates, "10s", reads="race")
            async with peer.target.connect(CONNECTIONS) as connections:
                warm_up = settings.seconds / 2
                await saturate(connections, MIXED, keys=KEYS, in_flight=8, seconds=warm_up, seed=0)
            for load in loads:
                if load not in predictions:
                    settings.tell(f"sampling {load.rate:g} {load.kind}s a second")
                    predictions[load] = await _predict(peer, load, seconds, next(seeds))
                settings.tell(f"{duplicates} duplicates, {load.rate:g} {load.kind}s a second")
                times = await _run(peer, load, seconds, next(seeds))
                rows += [
                    _row(load, duplicates, b, times, predictions[load]) for b in BOUNDS_SECONDS
                ]
    rows.sort(key=lambda row: (row["kind"], row["rate"]))
    columns = [
        column("accesses", "kind"),
        column("a second", "rate", "{:,.0f}"),
        column("duplicates", "duplicates"),
        column("bound, ms", "latencySeconds", "{:g}", 1e3),
        column("achieved", "achievedLevel", "{:.4f}"),
        *(column(model, f"{model}Level", "{:.4f}") for model in _MODELS),
        column("stalls", "stalls"),
    ]
    summary = [
        column("model", "model"),
        column("cases", "cases"),
        column("within 0.002", "within0002"),
        column("largest error", "largestError", "{:.4f}"),
        column("with stalls enough", "telling"),
        column("of those, within a factor of 2", "withinFactor2"),
        column("predicted over achieved misses", "missRatios", "{:.2f}"),
    ]
    method = (
        f"Each store is stopped for {format_duration(PAUSE_SECONDS)} after running "
        f"{format_duration(MEAN_GAP_SECONDS)} on average, and every access is raced. For each "
        "load, one duplicate's service times are measured and all levels predicted from them. "
        f"Each case is then run for {format_duration(seconds)} with new seeds, timed at the client."
    )
    return Findings(
        method,
        [
            Table("errors", "The models' errors", summary, [_errors(m, rows) for m in _MODELS]),
            Table("cases", "Predicted against achieved level", columns, rows),
        ],
    )


async def _run(peer: Peer, load: _Load, seconds: float, seed: int) -> Floats:
    """Runs the load under pauses. Returns the latencies, in the order of the replies."""
    async with peer.target.connect(CONNECTIONS) as connections:
        with Pauses(PAUSE_SECONDS, MEAN_GAP_SECONDS, seed, stratified=True) as pauses:
            pauses.follow(peer.stores)
            workload = WORKLOADS[f"{load.kind}s"]
            timings = await offer(
                connections, workload, keys=KEYS, rate=load.rate, seconds=seconds, seed=seed
            )
    return np.asarray(timings.accesses)


async def _predict(peer: Peer, load: _Load, seconds: float, seed: int) -> _Predictions:
    [agent], scraper = peer.agent_metrics, Scraper()
    before = await scraper.read([agent], time.monotonic())
    times = await _run(peer, load, seconds, seed)
    after = await scraper.read([agent], time.monotonic())
    if not before or not after:
        raise UserError("the agent's metrics could not be read")
    [service] = service_times(before[agent], after[agent], load.kind).values()
    # What a usual access spends outside the store: the hops, and the generator's own timer.
    outside = max(0.0, float(np.median(times)) - service.quantile(0.5))
    workload = Workload(rate=load.rate, network_seconds=outside)
    return {
        (name, bound): model([service] * max(DUPLICATES), workload, bound)
        for name, model in _MODELS.items()
        for bound in BOUNDS_SECONDS
    }


def _row(load: _Load, duplicates: int, bound: float, times: Floats, made: _Predictions) -> Row:
    late = np.flatnonzero(times > bound)
    # A stall's misses are answered together, within about one pause's worth of accesses.
    stalls = int((np.diff(late, prepend=-len(times)) > load.rate * PAUSE_SECONDS).sum())
    return {
        "kind": load.kind.value,
        "rate": load.rate,
        "duplicates": duplicates,
        "latencySeconds": bound,
        "accesses": len(times),
        "achievedLevel": 1 - len(late) / len(times),
        **{f"{model}Level": 1 - made[model, bound][duplicates - 1] for model in _MODELS},
        "stalls": stalls,
    }


def _errors(model: str, rows: Sequence[Row]) -> Row:
    errors = [abs(row[f"{model}Level"] - row["achievedLevel"]) for row in rows]
    telling = [row for row in rows if row["stalls"] >= ENOUGH_STALLS]
    ratios = [(1 - row[f"{model}Level"]) / (1 - row["achievedLevel"]) for row in telling]
    return {
        "model": model,
        "cases": len(rows),
        "within0002": sum(error <= 0.002 for error in errors),
        "largestError": max(errors),
        "telling": len(telling),
        "withinFactor2": sum(0.5 <= ratio <= 2 for ratio in ratios),
        "missRatios": ratios or None,
    }
