"""Two pausing duplicates against one plain Cassandra. docs/benchmarks.md has the method."""

import tempfile
import time
from pathlib import Path

from tests.sidecar.cassandra.rigs import CassandraRig
from tests.support.cassandra import CassandraServer
from zoolander.lab.load import Load, Workload, tally
from zoolander.lab.pauses import Pauses
from zoolander_sidecar.contract.layout import StoreKind

WORKLOAD = Workload(rate_per_second=100, store=StoreKind.CASSANDRA)
LATENCY_SECONDS = 0.1
PAUSE_SECONDS, MEAN_GAP_SECONDS = 0.3, 3.0
WARM_UP_SECONDS, TURN_SECONDS, TURNS = 10, 20, 3


def turn(port, stores, seed, seconds):
    with (
        Load(f"127.0.0.1:{port}", WORKLOAD, seed, seconds) as load,
        Pauses(PAUSE_SECONDS, MEAN_GAP_SECONDS, seed) as pauses,
    ):
        pauses.follow({index: store.pid for index, store in enumerate(stores)})
        time.sleep(seconds)
        load.finish(patience_seconds=30)
        return load.between(0, time.monotonic())


def main():
    with (
        tempfile.TemporaryDirectory() as name,
        CassandraServer(Path(name, "plain")) as plain,
        CassandraRig(Path(name, "rig"), [2]) as rig,
    ):
        peers = {
            "one plain Cassandra": (plain.wait_until_up().port, [plain]),
            "two duplicates": (rig.client_ports[0], list(rig.stores.values())),
        }
        accesses = {label: [] for label in peers}
        for peer in peers.values():
            turn(*peer, 0, WARM_UP_SECONDS)
        for seed in range(1, TURNS + 1):
            for label, peer in peers.items():
                accesses[label] += turn(*peer, seed, TURN_SECONDS)
    tallies = [tally(each, LATENCY_SECONDS, time.monotonic()) for each in accesses.values()]
    for label, each in zip(peers, tallies, strict=True):
        print(
            f"{label}: {each.misses} of {each.accesses} missed, {each.failed} failed; "
            f"p50 {each.p50_seconds * 1000:.1f} ms, p99 {each.p99_seconds * 1000:.0f} ms"
        )
    one, two = tallies
    print(
        f"{one.miss_rate / two.miss_rate:.1f}x fewer misses" if two.misses else "no miss with two"
    )


if __name__ == "__main__":
    main()
