"""What the sidecars cost: one duplicate against the same store behind HAProxy, with no faults."""

import statistics
from collections import defaultdict
from typing import Any, Final

import numpy as np

from zoolander.lab.bench import machine
from zoolander.lab.bench.generator import Timings, saturate
from zoolander.lab.bench.peers import Peer, Yard, find_haproxy
from zoolander.lab.bench.results import Findings, Settings, Table, column
from zoolander.lab.bench.workloads import MIXED, WORKLOADS

KEYS: Final = 1000
CONNECTIONS: Final = 8
IN_FLIGHT: Final = 64
_ROLES: Final = ("generator", "proxy", "agent", "store")


async def run(settings: Settings) -> Findings:
    find_haproxy()
    rows: defaultdict[str, defaultdict[str, Any]] = defaultdict(lambda: defaultdict(list))
    async with Yard.open(settings.kind, KEYS) as yard:
        plain = await yard.plain()
        peers = [plain, await yard.haproxy(plain), await yard.zoolander(1, "100ms")]
        for turn in range(settings.turns + 1):
            settings.tell(f"turn {turn} of {settings.turns}" if turn else "warming up")
            for peer in peers:
                figures = await _turn(peer, settings.seconds / 2, settings.seed + turn)
                for key, value in figures.items() if turn else ():
                    rows[peer.name][key].append(value)
    for row in rows.values():
        for key in ("accessesPerSecond", "medianReadSeconds"):
            pairs = zip(row[key], rows["HAProxy"][key], strict=True)
            row[f"{key}OverHaproxy"] = [own / other for own, other in pairs]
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
        *(column(f"{role}, us", f"{role}CpuSeconds", "{:.1f}", 1e6) for role in _ROLES),
        column("failed", "failed"),
    ]
    return Findings(
        f"Closed loop. Throughput is with 15% writes, {CONNECTIONS} connections and {IN_FLIGHT} "
        "accesses in flight, and each role's CPU time for an access is of that load. The median "
        "is of one read at a time. Ratios are within a turn.",
        [Table("overhead", "One duplicate against HAProxy", columns, listed)],
    )


async def _turn(peer: Peer, seconds: float, seed: int) -> dict[str, float]:
    options: dict[str, Any] = {"keys": KEYS, "seconds": seconds, "seed": seed}
    async with peer.target.connect(CONNECTIONS) as connections:
        before = _cpu_seconds(peer)
        busy = await saturate(connections, MIXED, in_flight=IN_FLIGHT, **options)
        used = {role: now - before[role] for role, now in _cpu_seconds(peer).items()}
        alone = await saturate(connections, WORKLOADS["reads"], in_flight=1, **options)
    used["generator"], served = busy.cpu_seconds, len(busy.accesses) - _failed(busy)
    return {
        "accessesPerSecond": served / busy.seconds,
        "medianReadSeconds": statistics.median(alone.accesses),
        "failed": _failed(busy) + _failed(alone),
        **{f"{role}CpuSeconds": each / max(1, served) for role, each in used.items()},
    }


def _cpu_seconds(peer: Peer) -> dict[str, float]:
    return {role: machine.cpu_seconds(peer.pids.get(role, ())) for role in _ROLES}


def _failed(timings: Timings) -> int:
    return int(np.isinf(timings.accesses).sum())
