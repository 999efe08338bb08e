"""Measures the memory that a move adds: python -m benchmarks.copy_memory"""

import argparse
import os
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

from tests.sidecar.zookeeper import raw
from tests.sidecar.zookeeper.raw import RawClient
from tests.support.rig import Sidecar
from tests.support.sharded_rig import ShardedRig
from zoolander_sidecar.contract.layout import Sharding


def mib(process: Sidecar, field: str) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+) kB", status)[0]) / 1024


def fill(rig: ShardedRig, znodes: int, znode_bytes: int) -> None:
    at_once = max(1, 500_000 // (znode_bytes + 100))
    with RawClient(rig.client_ports[0]) as client:
        client.ok(raw.CREATE, "/shard", b"", raw.OPEN, 0)
        for start in range(0, znodes, at_once):
            creates = [
                (raw.CREATE, f"/shard/{number}", os.urandom(znode_bytes), raw.OPEN, 0)
                for number in range(start, min(start + at_once, znodes))
            ]
            client.ok(raw.MULTI, *raw.multi(*creates))


def restart(rig: ShardedRig, sidecars: Sequence[Sidecar]) -> None:
    """Restarts the sidecars, so that memory freed earlier cannot hide what they take next."""
    for sidecar in sidecars:
        sidecar.kill()
    for sidecar in sidecars:
        sidecar.start()
    rig.wait_in_sync()


def measure(znodes: int, znode_bytes: int) -> list[float]:
    with (
        tempfile.TemporaryDirectory() as directory,
        ShardedRig(Path(directory), [1, 1], Sharding(1)) as rig,
    ):
        fill(rig, znodes, znode_bytes)
        restart(rig, [*rig.proxies, *rig.agents.values()])
        target = rig.agents[1, 0]
        processes = [rig.agents[0, 0], rig.proxies[rig.sequencer_of(1)], target]
        for process in processes:
            Path(f"/proc/{process.pid}/clear_refs").write_text("5")  # Resets the peak.
        before = [mib(process, "VmRSS") for process in processes]
        rig.move_shards([0], 1)
        added = [mib(p, "VmHWM") - start for p, start in zip(processes, before, strict=True)]
        with RawClient(rig.client_ports[0]) as client:
            assert client.ok(raw.COUNT_CHILDREN, "/shard") == znodes
        restart(rig, [target])
        return [*added, mib(target, "VmRSS") - before[-1]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("megabytes", type=int, nargs="*", default=[10, 100])
    parser.add_argument("--znode-bytes", type=int, default=10_000)
    options = parser.parse_args()
    print("Peak resident memory that the move adds, in MiB")
    print("| shard | znodes | source agent | carrying proxy | target agent | target, restarted |")
    for megabytes in options.megabytes:
        znodes = megabytes * 1_000_000 // options.znode_bytes
        figures = " | ".join(f"{added:.1f}" for added in measure(znodes, options.znode_bytes))
        print(f"| {megabytes} MB | {znodes:,} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
