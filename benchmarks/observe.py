"""Measures `zoolander observe` on a real store: the delay that it adds, and whether it is right.

`delay` compares its relay with HAProxy. `overhead` measures the constants of its forecast.
`forecast` observes a store under pauses, runs the StoreSLO that it gives under the same pauses,
and compares the misses.
"""

import argparse
import asyncio
import contextlib
import json
import statistics
import sys
from collections.abc import AsyncIterator
from dataclasses import dataclass, replace
from typing import Any, Final

import numpy as np
import uvloop

from zoolander.api.duration import parse_duration
from zoolander.lab.bench import machine
from zoolander.lab.bench.peers import Peer, PeerSet, target_at
from zoolander.lab.load.generator import offer, saturate
from zoolander.lab.load.workloads import WORKLOADS
from zoolander.lab.pauses import Pauses
from zoolander.local.ports import free_port
from zoolander.model.distribution import Floats
from zoolander.observe.forecast import OVERHEAD_RATE
from zoolander_sidecar.contract.launch import LOOPBACK
from zoolander_sidecar.contract.layout import Address, StoreKind

KEYS: Final = 1000
CONNECTIONS: Final = 6
MAX_DELAY_RATIO: Final = 1.5
MAX_MISS_RATIO: Final = 1.5
PAUSE_SECONDS: Final = 0.12
MEAN_GAP_SECONDS: Final = 0.35
"""Pauses are this frequent so that a run of a minute has enough joint ones to count."""
LATENCY: Final = "40ms"
PERCENTILES: Final = (95.0, 98.5)
_WARM_UP_STEP_SECONDS: Final = 3
_WARM_UP_SECONDS_PER_STORE: Final = 20
_OVERHEAD_TURNS: Final = 5


@dataclass(frozen=True)
class Settings:
    kind: StoreKind
    seed: int
    seconds: float
    rate: float
    """The accesses a second of the study `forecast`."""


@dataclass
class Observed:
    peer: Peer
    findings: dict[str, Any]
    """Filled when the observation ends."""


@contextlib.asynccontextmanager
async def observed(kind: StoreKind, store: Peer, percentile: float) -> AsyncIterator[Observed]:
    front = Address(LOOPBACK, free_port())
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "zoolander", "observe", f"--kind={kind}", f"--port={front.port}"),
        *(f"--store={','.join(map(str, store.addresses))}", f"--percentile={percentile}"),
        *(f"--latency={LATENCY}", "--for=1h", "--output=json"),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
    )
    result = Observed(replace(store, name="observe", target=target_at(kind, [front])), {})
    try:
        assert process.stderr
        await process.stderr.readline()  # It says when it listens.
        yield result
    finally:
        process.terminate()
        output, _ = await process.communicate()
    result.findings = json.loads(output)


async def delay(peer_set: PeerSet, plain: Peer, settings: Settings) -> None:
    """The median of one read at a time, in many short turns, since the machine's speed drifts."""
    kind, seed, seconds = settings.kind, settings.seed, settings.seconds
    haproxy = await peer_set.haproxy(plain)
    async with observed(kind, plain, 99.9) as observer, contextlib.AsyncExitStack() as stack:
        peers = [plain, haproxy, observer.peer]
        connections = [await stack.enter_async_context(peer.target.connect(1)) for peer in peers]
        medians = np.empty((round(seconds), len(peers)))
        for turn, index in np.ndindex(medians.shape):
            options: dict[str, Any] = {"keys": KEYS, "seconds": 0.3, "seed": seed + turn}
            timings = await saturate(connections[index], WORKLOADS["reads"], in_flight=1, **options)
            medians[turn, index] = 1e6 * statistics.median(timings.accesses)
    theirs, ours = np.median(medians[:, 1:] - medians[:, :1], axis=0)
    print(
        f"delay: a plain read takes {np.median(medians[:, 0]):.0f} us. HAProxy adds "
        f"{theirs:.0f} us and observe {ours:.0f} us: {ours / theirs:.2f} times as much, against "
        f"{MAX_DELAY_RATIO}."
    )


async def overhead(peer_set: PeerSet, plain: Peer, settings: Settings) -> None:
    """Reads and writes come together, as 85 to 15. Each figure is the median of the turns."""
    seed, seconds = settings.seed, settings.seconds
    ours = await peer_set.zoolander(2, LATENCY)
    await ours.warm_up(KEYS, _WARM_UP_STEP_SECONDS, seed)

    async def percentiles(peer: Peer, turn: int) -> Floats:
        length, first_seed = seconds / _OVERHEAD_TURNS / 2, seed + 2 * turn
        times = await asyncio.gather(
            _load(peer, "reads", 0.85 * OVERHEAD_RATE, length, first_seed),
            _load(peer, "writes", 0.15 * OVERHEAD_RATE, length, first_seed + 1),
        )
        return np.array([1e3 * np.quantile(each, [0.5, 0.99]) for each in times])

    turns = [
        await percentiles(ours, turn) - await percentiles(plain, turn)
        for turn in range(_OVERHEAD_TURNS)
    ]
    rows = zip(("read", "write"), np.median(turns, axis=0), np.max(turns, axis=0), strict=True)
    for name, (median, p99), (_, worst) in rows:
        print(
            f"overhead: two duplicates add {median:.2f} ms to a {name}'s median, and {p99:.1f} ms "
            f"to its p99 ({worst:.1f} in the worst turn)."
        )


async def forecast(peer_set: PeerSet, plain: Peer, settings: Settings) -> None:
    kind, seed, seconds, rate = settings.kind, settings.seed, settings.seconds, settings.rate
    ours = None
    await _warm_under_pauses(plain, seed)
    for number, percentile in enumerate(PERCENTILES):
        async with observed(kind, plain, percentile) as observer:
            seen = await _misses_under_pauses(observer.peer, rate, seconds / 2, seed + 2 * number)
        found = observer.findings
        print(
            f"forecast, for {percentile:g}% within {LATENCY}: {found['verdict']}. The client saw "
            f"{seen:.2%} miss, and observe {1 - found['observedLevel']:.2%}."
        )
        if found["verdict"] != "helps":
            print(f"  {found['why']}")
            continue
        duplicates = found["resource"]["spec"]["duplicates"]["min"]
        if ours is None:
            ours = await peer_set.zoolander(duplicates, LATENCY)
        ours = await peer_set.with_duplicates(ours, duplicates)
        await ours.warm_up(KEYS, _WARM_UP_STEP_SECONDS, seed)
        await _warm_under_pauses(ours, seed)
        expected = 1 - found["predictedLevel"]
        length = (1 + number) * seconds
        missed = await _misses_under_pauses(ours, rate, length, seed + 2 * number + 1)
        print(
            f"  {duplicates} duplicates were to miss {expected:.2%}, and missed {missed:.2%}: "
            f"{missed / expected:.2f} times as much, against a factor of {MAX_MISS_RATIO}."
        )


async def _warm_under_pauses(peer: Peer, seed: int) -> None:
    """A JVM that is warm under a closed loop compiles again once it idles and meets backlogs."""
    seconds = _WARM_UP_SECONDS_PER_STORE * len(peer.stores)
    await _misses_under_pauses(peer, OVERHEAD_RATE, seconds, -seed)


async def _misses_under_pauses(peer: Peer, rate: float, seconds: float, seed: int) -> float:
    with Pauses(PAUSE_SECONDS, MEAN_GAP_SECONDS, seed, stratified=True) as pauses:
        pauses.follow(peer.stores)
        times = await _load(peer, "zipf", rate, seconds, seed)
    return float((times > parse_duration(LATENCY)).mean())


async def _load(peer: Peer, workload: str, rate: float, seconds: float, seed: int) -> Floats:
    async with peer.target.connect(CONNECTIONS) as connections:
        options: dict[str, Any] = {"keys": KEYS, "rate": rate, "seconds": seconds, "seed": seed}
        return np.asarray((await offer(connections, WORKLOADS[workload], **options)).accesses)


STUDIES: Final = {"delay": delay, "overhead": overhead, "forecast": forecast}


async def run(study: str, settings: Settings) -> None:
    async with PeerSet.open(settings.kind, KEYS) as peer_set:
        plain = await peer_set.plain()
        await plain.warm_up(KEYS, _WARM_UP_STEP_SECONDS, settings.seed)
        stolen = machine.StolenTime()
        await STUDIES[study](peer_set, plain, settings)
        print(f"  {settings.kind}, seed {settings.seed}. Stolen: {stolen.share():.1%}.", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", action="append", choices=STUDIES)
    parser.add_argument("--store", type=StoreKind, choices=StoreKind, default=StoreKind.ZOOKEEPER)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=60, help="scales each study's length")
    parser.add_argument("--rate", type=float, default=OVERHEAD_RATE, help="of the study forecast")
    options = parser.parse_args()
    settings = Settings(options.store, options.seed, options.seconds, options.rate)
    for study in options.study or STUDIES:
        uvloop.run(run(study, settings))


if __name__ == "__main__":
    main()
