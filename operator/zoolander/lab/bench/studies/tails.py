"""Compares tail latency with the peers', which take turns under the same load and faults."""

import contextlib
import secrets
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Final

import numpy as np

from zoolander.api.duration import format_duration
from zoolander.lab.bench import machine
from zoolander.lab.bench.jvms import CollectionLogs
from zoolander.lab.bench.peers import NAME, Peer, PeerSet, target_at
from zoolander.lab.bench.results import (
    Findings,
    Row,
    Settings,
    Table,
    TailPlot,
    column,
    pooled,
    quantile,
    tail,
)
from zoolander.lab.bench.studies import claims
from zoolander.lab.bench.targets import RatioTarget
from zoolander.lab.load.generator import Timings, offer
from zoolander.lab.load.workloads import WORKLOADS
from zoolander.lab.pauses import Pauses
from zoolander_sidecar.contract.layout import Address, StoreKind

CONNECTIONS: Final = 12
PAUSE_SECONDS: Final = 0.3
MEAN_GAP_SECONDS: Final = 3.0
_PAUSING: Final = (
    f"is stopped with SIGSTOP for {format_duration(PAUSE_SECONDS)}, independently, after running "
    f"{format_duration(MEAN_GAP_SECONDS)} on average; every peer gets the same schedule."
)


class _Paused(Enum):
    NOTHING = auto()
    STORES = auto()
    PODS = auto()

    def of(self, peer: Peer) -> dict[int, list[int]]:
        """The process ids to pause, in groups that stop together."""
        if self is _Paused.STORES:
            return {index: [pid] for index, pid in peer.stores.items()}
        return peer.pods if self is _Paused.PODS else {}


@dataclass(frozen=True, kw_only=True)
class _Conditions:
    """The load, faults and targets in which one study differs from another."""

    keys: int = 1000
    latency_seconds: float = 0.1
    workloads: Sequence[str] = tuple(name for name in WORKLOADS if name not in ("mixed", "ingest"))
    rows_per_write: int = 1
    duplicates: int = 3
    paused: _Paused = _Paused.NOTHING
    also_cached: bool = False
    targets: Callable[[Sequence[Row], StoreKind], Iterable[RatioTarget]] = lambda *_: ()
    collection_logs: CollectionLogs | None = None


@dataclass
class _Record:
    """What was measured of one peer under one workload, over all turns."""

    turns: list[Timings] = field(default_factory=list)
    stolen: list[float] = field(default_factory=list)
    collections: list[float] = field(default_factory=list)


async def without_faults(settings: Settings) -> Findings:
    conditions = _Conditions(
        latency_seconds=0.015,
        workloads=("mixed",),
        also_cached=settings.kind is StoreKind.ZOOKEEPER,
        targets=claims.without_faults,
    )
    return await _compare(settings, conditions, "Nothing is injected.")


async def under_pauses(settings: Settings) -> Findings:
    conditions = _Conditions(paused=_Paused.STORES, targets=claims.under_store_pauses)
    return await _compare(settings, conditions, f"Each store {_PAUSING}")


async def under_pod_pauses(settings: Settings) -> Findings:
    conditions = _Conditions(
        workloads=("zipf",), paused=_Paused.PODS, targets=claims.under_pod_pauses
    )
    faults = f"The application has its own proxy. Every other pod {_PAUSING}"
    return await _compare(settings, conditions, faults)


async def under_collection(settings: Settings) -> Findings:
    if settings.kind is StoreKind.CASSANDRA:
        heap, data = "1g", "each write is a batch of 40 new rows of 12 readings"
        load = _Conditions(workloads=("ingest",), rows_per_write=40, latency_seconds=0.03)
    else:
        heap, data = "256m", "holds 100,000 values"
        load = _Conditions(workloads=("mixed",), keys=100_000, latency_seconds=0.02)
    faults = f"Nothing is injected: each store has a heap of {heap}, and {data}."
    with CollectionLogs.kept(heap) as logs:
        conditions = replace(
            load, duplicates=2, collection_logs=logs, targets=claims.under_collection
        )
        return await _compare(settings, conditions, faults)


async def of_endpoint(settings: Settings, addresses: Sequence[Address]) -> Findings:
    conditions = _Conditions()
    target = target_at(settings.kind, addresses, f"{NAME}_{secrets.token_hex(4)}")
    try:
        await target.create(conditions.keys)
        peer = Peer(",".join(map(str, addresses)), target, addresses)
        return await _measure(settings, conditions, [peer], "No fault is injected.")
    finally:
        await target.remove(conditions.keys)


async def _compare(settings: Settings, conditions: _Conditions, faults: str) -> Findings:
    latency = format_duration(settings.latency_seconds or conditions.latency_seconds)
    async with PeerSet.open(settings.kind, conditions.keys, conditions.rows_per_write) as peer_set:
        peers, ingests = (
            [await peer_set.plain(), *await peer_set.native()],
            conditions.rows_per_write > 1,
        )
        if ingests:
            del peers[2:]  # These speculate in the Python driver, which cannot keep up.
        peers.append(await peer_set.zoolander(conditions.duplicates, latency))
        if conditions.paused is _Paused.PODS:
            peers[-1] = await peer_set.with_app_proxy(peers[-1])
        if conditions.also_cached:
            peers.append(await peer_set.zoolander(3, latency, cached=True))
        settings.tell("warming up")
        # A native cluster is several peers, which differ only in their clients.
        for peer in {peer.stores[0]: peer for peer in reversed(peers)}.values():
            paced = WORKLOADS["ingest"] if ingests else None
            await peer.warm_up(conditions.keys, settings.seconds, settings.seed, paced)
        return await _measure(settings, conditions, peers, faults)


async def _measure(
    settings: Settings, conditions: _Conditions, peers: Sequence[Peer], faults: str
) -> Findings:
    bound, rows, plots = settings.latency_seconds or conditions.latency_seconds, [], []
    targets: list[RatioTarget] = []
    for number, name in enumerate(settings.workloads or conditions.workloads):
        rate = settings.rate or WORKLOADS[name].rate
        records: defaultdict[str, _Record] = defaultdict(_Record)
        for turn in range(settings.turns):
            settings.tell(f"{name}, turn {turn + 1} of {settings.turns}")
            seed = settings.seed + number * settings.turns + turn
            for peer in peers:
                with _disturbed(peer, conditions, seed, record := records[peer.name]) as begin:
                    async with peer.target.connect(CONNECTIONS) as connections:
                        begin.follow_pods(conditions.paused.of(peer))
                        timings = await offer(
                            connections,
                            WORKLOADS[name],
                            keys=conditions.keys,
                            rate=rate,
                            seconds=settings.seconds,
                            seed=seed,
                        )
                record.turns.append(timings)
        own = [_row(name, rate, peer, record, bound) for peer, record in records.items()]
        rows += own
        targets += conditions.targets(own, settings.kind)
        title = f"{name}: requests, at {rate:g} a second"
        plots.append(TailPlot(title, bound, {row["peer"]: row["tail"] for row in own}))
    columns = [
        column("workload", "workload"),
        column("peer", "peer"),
        column("accesses", "accesses", "{:,}"),
        column("missed", "misses", "{:,}"),
        column("in a turn", "missesByTurn", "{:,.0f}"),
        column("failed", "failed"),
        *(
            column(f"p{p:g}, ms", f"p{p:g}Seconds".replace(".", ""), "{:.2f}", 1e3)
            for p in (50, 99, 99.9)
        ),
        column("generator's lag p99, ms", "generatorLagSeconds", "{:.1f}", 1e3),
        column("stolen", "stolenShare", "{:.1%}"),
    ]
    if conditions.collection_logs:
        columns.append(column("collections over the bound", "slowCollections"))
        columns.append(column("longest, ms", "longestCollectionSeconds", "{:.0f}", 1e3))
    method = (
        f"Open loop, over {CONNECTIONS} connections. {faults} An access misses if it fails or "
        f"takes over {format_duration(bound)}; percentiles are of whole requests."
    )
    return Findings(method, [Table("tails", "Tail latency", columns, rows)], plots, targets)


def _row(workload: str, rate: float, peer: str, record: _Record, bound: float) -> Row:
    turns = record.turns
    accesses, requests = pooled(t.accesses for t in turns), pooled(t.requests for t in turns)
    misses = [int((np.asarray(turn.accesses) > bound).sum()) for turn in turns]
    return {
        "workload": workload,
        "requestsPerSecond": rate,
        "peer": peer,
        "latencySeconds": bound,
        "accesses": len(accesses),
        "misses": sum(misses),
        "missesByTurn": misses,
        "failed": int(np.isinf(accesses).sum()),
        "p50Seconds": quantile(requests, 0.5),
        "p99Seconds": quantile(requests, 0.99),
        "p999Seconds": quantile(requests, 0.999),
        "generatorLagSeconds": quantile(pooled(turn.lags for turn in turns), 0.99),
        "generatorCpuShare": max(turn.cpu_seconds / turn.seconds for turn in turns),
        "stolenShare": max(record.stolen),
        "slowCollections": sum(seconds > bound for seconds in record.collections),
        "longestCollectionSeconds": max(record.collections, default=None),
        "tail": tail(requests),
    }


@contextlib.contextmanager
def _disturbed(peer: Peer, conditions: _Conditions, seed: int, record: _Record) -> Iterator[Pauses]:
    logs, stolen = conditions.collection_logs, machine.StolenTime()
    earlier = {pid: len(logs.pauses(pid)) for pid in peer.stores.values() if logs}
    with Pauses(PAUSE_SECONDS, MEAN_GAP_SECONDS, seed) as pauses:
        yield pauses
    record.stolen.append(stolen.share())
    for pid, count in earlier.items():
        assert logs
        record.collections += logs.pauses(pid)[count:]
