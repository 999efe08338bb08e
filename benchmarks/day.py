"""Plays a day of load in twelve minutes, on real ZooKeepers that the control loop sizes."""

import argparse
import asyncio
import math
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Final

import numpy as np
import uvloop
from matplotlib import rc_context
from matplotlib.figure import Figure

from benchmarks.machines import Links, enter_own_network, set_priority
from zoolander.api.load import parse_resource
from zoolander.api.status import without_measurements
from zoolander.lab.bench.machine import StolenTime
from zoolander.lab.bench.peers import is_ready, target_at
from zoolander.lab.load.generator import Timings, offer
from zoolander.lab.load.workloads import MIXED
from zoolander.lab.pauses import Pauses
from zoolander.lab.store import ScratchStore
from zoolander.local.installation import QUICK_START_VARIABLE
from zoolander.local.runner import find_store
from zoolander_sidecar.contract.launch import LOOPBACK
from zoolander_sidecar.contract.layout import Address, StoreKind

WINDOW_SECONDS: Final = 10
LATENCY_SECONDS: Final = 0.15
BUDGET: Final = 0.02
NIGHT_RATE, NOON_RATE = 40, 300
PAUSE_SECONDS, MEAN_GAP_SECONDS = 0.2, 2.0
LINK_BITS_PER_SECOND: Final = 2_000_000
KEYS: Final = 128
CONNECTIONS: Final = 12
WINDOWS_TO_MEET: Final = 0.95
_NIGHT_SHARE: Final = 1 / 6
"""The run goes on for this share of a day, since the loop is slow to give nodes back."""
_LOOK_SECONDS: Final = 0.25
_RESOURCE: Final = {
    "apiVersion": "zoolander.dev/v1alpha1",
    "kind": "StoreSLO",
    "metadata": {"name": "day"},
    "spec": {
        "objective": {
            "percentile": 100 * (1 - BUDGET),
            "latency": f"{LATENCY_SECONDS}s",
            "window": f"{WINDOW_SECONDS}s",
        },
        "store": {"kind": "zookeeper"},
        "sharding": {"shards": 32, "pathDepth": 2},
        "duplicates": {"min": 1, "max": 3},
        "partitions": {"min": 1, "max": 4, "copyRate": "0.02M"},
        "proxy": {"cache": "0"},
    },
}


@dataclass(frozen=True)
class Window:
    """The load, the misses and the layout in one window of the day."""

    rate: float
    miss_rate: float
    """The share of accesses that missed, as timed at the clients."""
    failed: int
    duplicates: Mapping[int, int]
    """The number of duplicates of each partition that holds shards at the window's end."""
    nodes: int


class _Watcher:
    """Gives each new store its link, its priority and its pauses, and prints the decisions."""

    def __init__(self, store: ScratchStore, pauses: Pauses) -> None:
        self._store, self._pauses = store, pauses
        self._links = Links(LINK_BITS_PER_SECOND)
        self._decision = ""
        self._serving: set[int] = set()

    async def run(self) -> None:
        set_priority(self._store.directory.read_status()["pid"], serving=False)
        while True:
            stores = [each for each in self._store.processes() if each["role"] == "store"]
            await self._promote_those_in_sync()
            for each in stores:
                await asyncio.to_thread(self._links.slow_down, each["port"])
            self._pauses.follow({100 * s["partition"] + s["duplicate"]: s["pid"] for s in stores})
            decision = self._store.observe()[0].decision
            if without_measurements(decision) != without_measurements(self._decision):
                print(f"  {decision}", flush=True)
            self._decision = decision
            await asyncio.sleep(_LOOK_SECONDS)

    async def _promote_those_in_sync(self) -> None:
        processes = self._store.processes()
        for voter in processes:
            if voter["role"] in ("agent", "witness") and voter["pid"] not in self._serving:
                if not await is_ready(Address(LOOPBACK, voter["metricsPort"])):
                    continue
                self._serving.add(voter["pid"])
                for each in processes:
                    if all(each[key] == voter[key] for key in ("partition", "duplicate")):
                        set_priority(each["pid"], serving=True)


def rates(windows: int) -> list[float]:
    """Each window's accesses a second, from midnight to midnight and on into the night."""
    day = round(windows / (1 + _NIGHT_SHARE))
    shares = (math.sin(math.pi * min(1, (n + 0.5) / day)) ** 2 for n in range(windows))
    return [NIGHT_RATE + (NOON_RATE - NIGHT_RATE) * share for share in shares]


async def play(store: ScratchStore, day: Sequence[float], seed: int) -> list[Window]:
    doors = list(map(Address.parse, (store.observe()[0].endpoint or "").split(",")))
    target = target_at(StoreKind.ZOOKEEPER, doors)
    # The loop drops what it has not seen for two windows, so the keys' creation is no load.
    store.stop_loop()
    await target.create(KEYS)
    await asyncio.sleep(2 * WINDOW_SECONDS + 1)
    store.continue_loop()

    async def window(number: int, rate: float) -> Window:
        await asyncio.sleep(number * WINDOW_SECONDS)  # Even if the last window is unanswered.
        load = {"rate": rate, "seconds": WINDOW_SECONDS}
        timings = await offer(connections, MIXED, keys=KEYS, seed=1000 * seed + number, **load)
        result = _result(store, rate, timings)
        layout = "+".join(map(str, result.duplicates.values()))
        print(f"{number:3} {rate:4.0f} a second: {result.miss_rate:7.2%} missed, on {layout}")
        return result

    with Pauses(PAUSE_SECONDS, MEAN_GAP_SECONDS, seed) as pauses:
        async with target.connect(CONNECTIONS) as connections, asyncio.TaskGroup() as tasks:
            watching = tasks.create_task(_Watcher(store, pauses).run())
            windows = await asyncio.gather(*(window(*each) for each in enumerate(day)))
            watching.cancel()
    return windows


def _result(store: ScratchStore, rate: float, timings: Timings) -> Window:
    times, layout = np.asarray(timings.accesses), store.layout()
    return Window(
        rate=rate,
        miss_rate=float(np.mean(times > LATENCY_SECONDS)),
        failed=int(np.isinf(times).sum()),
        duplicates={
            p.index: len(p.duplicates) for p in layout.partitions if p.index in layout.shards
        },
        nodes=store.observe()[0].nodes,
    )


def changes(windows: Sequence[Window]) -> dict[str, int]:
    """How often each kind of change shows between two windows."""
    layouts = list(pairwise([{0: 1}, *(each.duplicates for each in windows)]))
    steps = [after[i] - before[i] for before, after in layouts for i in before.keys() & after]
    return {
        "added duplicates": sum(step > 0 for step in steps),
        "split": sum(len(after) > len(before) for before, after in layouts),
        "merged": sum(len(after) < len(before) for before, after in layouts),
        "removed duplicates": sum(step < 0 for step in steps),
    }


def plot(windows: Sequence[Window], path: Path) -> None:
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    load, layout, missed = figure.subplots(3, sharex=True)
    minutes = np.arange(len(windows) + 1) * WINDOW_SECONDS / 60
    load.stairs([each.rate for each in windows], minutes, baseline=None, color="0.3")
    load.set(ylabel="accesses a second", ylim=(0, None))
    layout.stairs([each.nodes for each in windows], minutes, baseline=None, label="stores")
    layout.stairs([len(w.duplicates) for w in windows], minutes, baseline=None, label="partitions")
    layout.set(ylim=(0, None))
    layout.locator_params(axis="y", integer=True)
    layout.legend(frameon=False)
    missed.stairs([100 * each.miss_rate for each in windows], minutes, fill=True)
    missed.axhline(100 * BUDGET, color="red", linestyle="--", linewidth=1, label="allowed")
    missed.set(xlabel="minutes", ylabel="% missed in a window", xlim=(0, minutes[-1]))
    missed.legend(frameon=False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "day"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.day", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--windows", type=int, choices=range(6, 721), metavar="6..720", default=72)
    parser.add_argument("--plot", type=Path, default=Path("day.svg"), help="an SVG file")
    arguments = parser.parse_args()
    find_store(StoreKind.ZOOKEEPER, None)  # Fetch the jars while there is still a network.
    enter_own_network("benchmarks.day")
    os.environ[QUICK_START_VARIABLE] = "1"  # Or each new JVM's compiler takes the others' cores.

    stolen = StolenTime()
    with ScratchStore.running(parse_resource(_RESOURCE), None) as store:
        windows = uvloop.run(play(store, rates(arguments.windows), arguments.seed))
    met, done = sum(each.miss_rate <= BUDGET for each in windows), changes(windows)
    print(f"The objective was met in {met} of {len(windows)} windows.")
    print(f"{sum(each.failed for each in windows)} accesses failed. Stolen: {stolen.share():.1%}.")
    print(*(f"The loop {what} {count} times." for what, count in done.items()))
    plot(windows, arguments.plot)
    return 0 if met >= WINDOWS_TO_MEET * len(windows) and all(done.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
