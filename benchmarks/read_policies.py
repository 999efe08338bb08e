"""Compares `auto` with `race` on three real ZooKeepers. docs/benchmarks.md has the method."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import uvloop

from tests.support.rig import HOST, Rig
from zoolander.lab.load import generator
from zoolander.lab.load.wire.zookeeper import ZooKeeperTarget
from zoolander.lab.load.workloads import WORKLOADS
from zoolander.lab.pauses import Pauses
from zoolander_sidecar.contract.layout import Address, Reads

LATENCY_SECONDS, BUDGET = 0.1, 0.01
PAUSE_SECONDS, MEAN_GAP_SECONDS = 0.3, 1.5
KEYS, SESSIONS = 100, 8
LIGHT_RATE, LIGHT_SECONDS, TURNS = 200, 20, 3
FIRST_RATE, STEP, HIGHEST_RATE, TRIAL_SECONDS = 1500, 1.15, 100_000, 5


def target(rig: Rig) -> ZooKeeperTarget:
    return ZooKeeperTarget([Address(HOST, port) for port in rig.client_ports], "reads")


async def offer(rig: Rig, rate: float, seconds: float, seed: int) -> tuple[int, int]:
    """Sends reads at a fixed rate. Returns how many there were, and how many missed."""
    async with target(rig).connect(SESSIONS) as sessions:
        timings = await generator.offer(
            sessions, WORKLOADS["reads"], keys=KEYS, rate=rate, seconds=seconds, seed=seed
        )
    times = timings.accesses
    return len(times), sum(seconds > LATENCY_SECONDS for seconds in times)


def trial(
    rig: Rig, reads: Reads, rate: float, seconds: float, seed: int, paused: bool = False
) -> tuple[int, int]:
    rig.publish(reads=reads)
    rig.wait_in_sync()
    with Pauses(PAUSE_SECONDS, MEAN_GAP_SECONDS, seed) as pauses:
        if paused:
            pauses.follow({index: store.pid for index, store in rig.stores.items()})
        return uvloop.run(offer(rig, rate, seconds, seed))


def share_missed(results: Sequence[tuple[int, int]]) -> float:
    return sum(missed for _, missed in results) / sum(sent for sent, _ in results)


def highest_rate(rig: Rig, reads: Reads) -> int:
    """Raises the rate in steps until a rate fails twice. One failure may be the host's stall."""
    rate, held = FIRST_RATE, 0
    while rate < HIGHEST_RATE and any(
        share_missed([trial(rig, reads, rate, TRIAL_SECONDS, seed)]) <= BUDGET for seed in (1, 2)
    ):
        held, rate = rate, round(rate * STEP)
    if not held:
        raise SystemExit(f"{reads} does not hold even {FIRST_RATE} a second: is the machine idle?")
    return held


def compare(rig: Rig, rate: float, seconds: float, paused: bool) -> str:
    results: dict[Reads, list[tuple[int, int]]] = {Reads.RACE: [], Reads.AUTO: [], Reads.C3: []}
    for seed in range(TURNS):
        for reads, each in results.items():
            each.append(trial(rig, reads, rate, seconds, seed, paused))
    return "; ".join(
        f"{reads} missed {share_missed(each):.3%} of {sum(sent for sent, _ in each):,}"
        for reads, each in results.items()
    )


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as name,
        Rig(Path(name), latency_seconds=LATENCY_SECONDS, cache_bytes=0) as rig,
    ):
        uvloop.run(target(rig).create(KEYS))
        trial(rig, Reads.RACE, 2 * FIRST_RATE, 10, 0)
        race = highest_rate(rig, Reads.RACE)
        print(f"highest rate held: race {race:,}, auto {highest_rate(rig, Reads.AUTO):,}")
        beyond = round(STEP * race)
        print(f"at {beyond:,} a second: {compare(rig, beyond, TRIAL_SECONDS, False)}")
        print(f"at {LIGHT_RATE} a second, paused: {compare(rig, LIGHT_RATE, LIGHT_SECONDS, True)}")


if __name__ == "__main__":
    main()
