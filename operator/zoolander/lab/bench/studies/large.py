"""Measures a large tree's cost: the store's heap, and the CPU time to load, restart and copy it."""

import asyncio
from collections.abc import Iterator
from typing import Final

from zoolander.errors import UserError
from zoolander.lab.bench import machine
from zoolander.lab.bench.jvms import CollectionLogs
from zoolander.lab.bench.peers import Peer, PeerSet
from zoolander.lab.bench.results import Findings, Row, Settings, Table, column
from zoolander.lab.bench.studies import claims
from zoolander.lab.bench.targets import RatioTarget
from zoolander.lab.load.wire.zookeeper import ZooKeeperTarget
from zoolander_sidecar.contract.layout import StoreKind

VALUE_BYTES: Final = 100
HEAP_BYTES_PER_ZNODE: Final = 1500
SMALLER: Final = 3
"""Growth is measured against a tree that is this many times smaller."""
_GROWING: Final = {
    "loadCpuSeconds": "loading's CPU time",
    "restartCpuSeconds": "a restart's CPU time",
    "copyCpuSeconds": "a copy's CPU time",
    "agentBytes": "the agent's memory",
}


async def run(settings: Settings) -> Findings:
    if settings.kind is not StoreKind.ZOOKEEPER:
        raise UserError("the study `large` is of znodes: leave out --store")
    znodes, rows = settings.znodes, []
    with CollectionLogs.kept(f"{max(512, znodes * HEAP_BYTES_PER_ZNODE >> 20)}m") as logs:
        for is_plain, count in ((True, znodes), (False, znodes // SMALLER), (False, znodes)):
            async with PeerSet.open(settings.kind, 0) as peer_set:
                peer = await (peer_set.plain() if is_plain else peer_set.zoolander(1, "100ms"))
                settings.tell(f"{peer.name}, {count:,} znodes")
                rows.append(await _measure(peer_set, peer, count, logs))
    columns = [
        column("peer", "peer"),
        column("znodes", "znodes", "{:,}"),
        column("live heap, MB", "heapBytes", "{:.0f}", 1e-6),
        column("CPU, s: loading", "loadCpuSeconds", "{:.1f}"),
        column("a restart", "restartCpuSeconds", "{:.1f}"),
        column("a copy", "copyCpuSeconds", "{:.1f}"),
        column("agent, MB", "agentBytes", "{:.0f}", 1e-6),
        column("largest proxy, MB", "proxyBytes", "{:.0f}", 1e-6),
    ]
    method = (
        f"One parent gets children of {VALUE_BYTES} bytes, and the heap is measured after a full "
        "collection. The store and its agent are then killed, and a second duplicate is added "
        "once they serve again. CPU time is that of all stores and sidecars."
    )
    table = Table("large", "A large tree", columns, rows)
    return Findings(method, [table], targets=list(_targets(*rows)))


async def _measure(peer_set: PeerSet, peer: Peer, znodes: int, logs: CollectionLogs) -> Row:
    before = _cpu_seconds(peer)
    await ZooKeeperTarget(peer.addresses, "large", VALUE_BYTES).create(znodes)
    row = {"peer": peer.name, "znodes": znodes, "loadCpuSeconds": _cpu_seconds(peer) - before}
    await asyncio.sleep(1)  # For a snapshot that is under way.
    row["heapBytes"] = await logs.live_bytes(peer.stores[0])
    peer = await peer_set.restarted(peer)
    row["restartCpuSeconds"] = machine.cpu_seconds(peer.pods[0])
    if peer.scratch:
        before = _cpu_seconds(peer)
        peer = await peer_set.with_duplicates(peer, 2)
        row["copyCpuSeconds"] = _cpu_seconds(peer) - before
        for role in ("agent", "proxy"):
            row[f"{role}Bytes"] = max(map(machine.resident_bytes, peer.pids[role]))
    return row


def _cpu_seconds(peer: Peer) -> float:
    return machine.cpu_seconds(pid for pids in peer.pids.values() for pid in pids)


def _targets(plain: Row, smaller: Row, own: Row) -> Iterator[RatioTarget]:
    for key, claim, bound in (
        ("heapBytes", "the live heap over a plain store's", 1.2),
        ("restartCpuSeconds", "a restart's CPU time over a plain store's", 3),
    ):
        yield RatioTarget(claim=claim, own=own[key], peer=plain[key], at_most=bound)
    for key, what in _GROWING.items():
        claim = f"{what} for a znode, over that in the smaller tree"
        yield RatioTarget(claim=claim, own=own[key] / SMALLER, peer=smaller[key], at_most=1.25)
    yield claims.proxy_memory(own["proxyBytes"])
