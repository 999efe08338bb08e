"""Measures how the sidecars' CPU time and memory grow with a store's size, and over time."""

import resource
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Final

from zoolander.api.duration import format_duration
from zoolander.lab.bench import machine
from zoolander.lab.bench.peers import Peer, PeerSet, target_at
from zoolander.lab.bench.results import Findings, Row, Settings, Table, column, pooled, quantile
from zoolander.lab.bench.studies import claims
from zoolander.lab.bench.targets import RatioTarget
from zoolander.lab.load.connection import Connection
from zoolander.lab.load.generator import offer
from zoolander.lab.load.workloads import MIXED

_SOAK_SAMPLES: Final = 10
_FIGURES: Final = (
    column("median, ms", "p50Seconds", "{:.2f}", 1e3),
    column("proxies' CPU, us", "proxyCpuSeconds", "{:.0f}", 1e6),
    column("agents' CPU, us", "agentCpuSeconds", "{:.0f}", 1e6),
    column("largest proxy, MB", "proxyBytes", "{:.1f}", 1e-6),
    column("largest agent, MB", "agentBytes", "{:.1f}", 1e-6),
    column("failed", "failed"),
)


@dataclass(frozen=True)
class _Size:
    keys: int = 3000
    connections: int = 100
    partitions: int = 1


async def with_size(settings: Settings) -> Findings:
    base, rows = _Size(), []
    for size in (base, *(replace(base, **{k: 10 * v}) for k, v in vars(base).items())):
        settings.tell(", ".join(f"{count:,} {what}" for what, count in vars(size).items()))
        async with PeerSet.open(settings.kind, 0) as peer_set:
            peer = await _start(peer_set, settings, size)
            began = time.perf_counter()
            await peer.target.remove(0)
            await peer.target.create(size.keys)
            filling = {"fillSeconds": time.perf_counter() - began}
            async with peer.target.connect(size.connections) as connections:
                figures = await _measure(peer, connections, size, settings.seconds, settings)
        rows.append({**vars(size), **filling, **figures})
    columns = [
        *(column(what, what, "{:,}") for what in vars(base)),
        column("filling, s", "fillSeconds", "{:.1f}"),
        *_FIGURES,
    ]
    method = f"{_method(settings)} Each row has ten times one thing of the first, in a new store."
    return Findings(method, [Table("sizes", "Growth with size", columns, rows)], (), _memory(rows))


async def with_time(settings: Settings) -> Findings:
    size, rows, step = _Size(connections=1000), [], settings.soak_seconds / _SOAK_SAMPLES
    async with PeerSet.open(settings.kind, size.keys) as peer_set:
        peer = await _start(peer_set, settings, size)
        async with peer.target.connect(size.connections) as connections:
            for sample in range(1, _SOAK_SAMPLES + 1):
                figures = await _measure(peer, connections, size, step, settings)
                rows.append({"afterSeconds": sample * step, **figures})
                settings.tell(f"after {format_duration(sample * step)}")
    columns = [column("after, s", "afterSeconds", "{:g}"), *_FIGURES]
    method = f"{_method(settings)} There are {size.connections:,} connections throughout."
    return Findings(method, [Table("soak", "Growth with time", columns, rows)], (), _memory(rows))


def _memory(rows: Sequence[Row]) -> list[RatioTarget]:
    largest = max(row["proxyBytes"] for row in rows)
    return [claims.proxy_memory(largest)]


def _method(settings: Settings) -> str:
    return (
        f"{settings.rate or MIXED.rate:,g} accesses a second, 15% of them writes, all through one "
        "proxy to one duplicate of each partition. CPU time is for an access; memory is resident."
    )


async def _start(peer_set: PeerSet, settings: Settings, size: _Size) -> Peer:
    _, max_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    if max_files != resource.RLIM_INFINITY:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max_files, max_files))
    partitions = {"min": size.partitions, "max": size.partitions}
    peer = await peer_set.zoolander(1, "100ms", partitions=partitions, sharding={"pathDepth": 2})
    return replace(peer, target=target_at(settings.kind, peer.addresses[:1]))


async def _measure(
    peer: Peer, connections: Sequence[Connection], size: _Size, seconds: float, settings: Settings
) -> Row:
    before = {role: machine.cpu_seconds(peer.pids[role]) for role in ("proxy", "agent")}
    rate, seed = settings.rate or MIXED.rate, settings.seed
    timings = await offer(connections, MIXED, keys=size.keys, rate=rate, seconds=seconds, seed=seed)
    times = pooled([timings.accesses])
    return {
        "p50Seconds": quantile(times, 0.5),
        "failed": int((times == float("inf")).sum()),
        **{
            f"{role}CpuSeconds": (machine.cpu_seconds(peer.pids[role]) - used) / max(1, len(times))
            for role, used in before.items()
        },
        **{f"{role}Bytes": max(map(machine.resident_bytes, peer.pids[role])) for role in before},
    }
