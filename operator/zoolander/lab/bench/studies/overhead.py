"""Measures the sidecars' cost with no faults: one duplicate against a store behind HAProxy."""

import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, Final

import numpy as np

from zoolander.lab.bench import machine
from zoolander.lab.bench.peers import Peer, PeerSet, find_haproxy
from zoolander.lab.bench.results import Findings, Row, Settings, Table, column
from zoolander.lab.bench.studies import claims
from zoolander.lab.bench.targets import RatioTarget
from zoolander.lab.load.generator import Timings, saturate
from zoolander.lab.load.workloads import MIXED, WORKLOADS
from zoolander_sidecar.contract.layout import StoreKind

KEYS: Final = 1000
CONNECTIONS: Final = 8
IN_FLIGHT: Final = 64
_ROLES: Final = ("generator", "proxy", "agent", "store")
_BOUNDS: Final = {
    StoreKind.ZOOKEEPER: {"Zoolander x1": (0.5, 2.0), "Zoolander x1, cached": (0.8, 0.6)},
    StoreKind.CASSANDRA: {"Zoolander x1": (0.5, 1.8)},
}
"""Each peer's targets, as ratios to HAProxy's figures: (min throughput, max median read)."""


async def run(settings: Settings) -> Findings:
    find_haproxy()
    rows: defaultdict[str, defaultdict[str, Any]] = defaultdict(lambda: defaultdict(list))
    async with PeerSet.open(settings.kind, KEYS) as peer_set:
        plain = await peer_set.plain()
        peers = [plain, await peer_set.haproxy(plain), await peer_set.zoolander(1, "100ms")]
        if settings.kind is StoreKind.ZOOKEEPER:
            peers.append(await peer_set.zoolander(1, "100ms", cached=True))
        for peer in (plain, *peers[2:]):
            settings.tell(f"warming up {peer.name}")
            await peer.warm_up(KEYS, settings.seconds, settings.seed)
        for turn in range(settings.turns + 1):
            settings.tell(
                f"turn {turn} of {settings.turns}" if turn else "a turn that is not counted"
            )
            for peer in peers:
                figures = await _turn(peer, settings.seconds / 3, settings.seed + turn)
                for key, value in figures.items() if turn else ():
                    rows[peer.name][key].append(value)
        memory = max(map(machine.resident_bytes, peers[2].pids["proxy"]))
    for row in rows.values():
        for key in ("accessesPerSecond", "medianReadSeconds"):
            pairs = zip(row[key], rows["HAProxy"][key], strict=True)
            row[f"{key}OverHaproxy"] = [own / other for own, other in pairs]
        pairs = zip(row["hotWritesPerSecond"], rows["plain"]["hotWritesPerSecond"], strict=True)
        row["hotWritesPerSecondOverPlain"] = [own / other for own, other in pairs]
        for key in (f"{role}CpuSeconds" for role in _ROLES):
            row[key] = statistics.median(row[key]) or None
        row["failed"] = sum(row["failed"])
    listed = [{"peer": name, **row} for name, row in rows.items()]
    columns = [
        column("peer", "peer"),
        column("accesses a second", "accessesPerSecond", "{:,.0f}"),
        column("over HAProxy's", "accessesPerSecondOverHaproxy", "{:.2f}"),
        column("median read, us", "medianReadSeconds", "{:.0f}", 1e6),
        column("over HAProxy's", "medianReadSecondsOverHaproxy", "{:.2f}"),
        column("one key's writes, over plain", "hotWritesPerSecondOverPlain", "{:.2f}"),
        *(column(f"{role}, us", f"{role}CpuSeconds", "{:.1f}", 1e6) for role in _ROLES),
        column("failed", "failed"),
    ]
    return Findings(
        f"Closed loop. Throughput is with 15% writes, {CONNECTIONS} connections and {IN_FLIGHT} "
        "accesses in flight, and each role's CPU time for an access is of that load. The median "
        "is of one read at a time. One key is written with as many in flight. Ratios are within "
        "a turn.",
        [Table("overhead", "One duplicate against HAProxy", columns, listed)],
        targets=[*_targets(rows, settings.kind), claims.proxy_memory(memory)],
    )


def _targets(rows: Mapping[str, Row], kind: StoreKind) -> Iterator[RatioTarget]:
    def ratio(name: str, claim: str, key: str, **bound: Any) -> RatioTarget:
        median = statistics.median(rows[name][key])
        return RatioTarget(claim=f"{name}: {claim}", own=median, peer=1, **bound)

    for name, (least, maximum) in _BOUNDS[kind].items():
        key = "accessesPerSecondOverHaproxy"
        yield ratio(name, "throughput over HAProxy's", key, at_least=least)
        key = "medianReadSecondsOverHaproxy"
        yield ratio(name, "median read over HAProxy's", key, at_most=maximum)
        if kind is StoreKind.CASSANDRA:
            key = "hotWritesPerSecondOverPlain"
            yield ratio(name, "one key's writes over a plain store's", key, at_least=0.5)


async def _turn(peer: Peer, seconds: float, seed: int) -> dict[str, float]:
    options: dict[str, Any] = {"keys": KEYS, "seconds": seconds, "seed": seed}
    async with peer.target.connect(CONNECTIONS) as connections:
        before = _cpu_seconds(peer)
        busy = await saturate(connections, MIXED, in_flight=IN_FLIGHT, **options)
        used = {role: now - before[role] for role, now in _cpu_seconds(peer).items()}
        alone = await saturate(connections, WORKLOADS["reads"], in_flight=1, **options)
        options["keys"] = 1
        hot = await saturate(connections, WORKLOADS["writes"], in_flight=IN_FLIGHT, **options)
    used["generator"], served = busy.cpu_seconds, len(busy.accesses) - _failed(busy)
    return {
        "accessesPerSecond": served / busy.seconds,
        "medianReadSeconds": statistics.median(alone.accesses),
        "hotWritesPerSecond": (len(hot.accesses) - _failed(hot)) / hot.seconds,
        "failed": _failed(busy) + _failed(alone) + _failed(hot),
        **{f"{role}CpuSeconds": each / max(1, served) for role, each in used.items()},
    }


def _cpu_seconds(peer: Peer) -> dict[str, float]:
    return {role: machine.cpu_seconds(peer.pids.get(role, ())) for role in _ROLES}


def _failed(timings: Timings) -> int:
    return int(np.isinf(timings.accesses).sum())
