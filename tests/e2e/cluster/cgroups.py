"""The cgroup under which the kubelet puts every pod."""

import os
from pathlib import Path


def create(name: str) -> None:
    for hierarchy in _hierarchies():
        (hierarchy / name).mkdir(exist_ok=True)
        # A version 1 cpuset starts with no CPU and no memory node.
        for file in ("cpuset.cpus", "cpuset.mems"):
            if (hierarchy / file).exists():
                (hierarchy / name / file).write_text((hierarchy / file).read_text())


def remove(name: str) -> bool:
    """False while some process is still leaving."""
    try:
        for hierarchy in _hierarchies():
            for directory, _, _ in os.walk(hierarchy / name, topdown=False):
                Path(directory).rmdir()
    except OSError:
        return False
    return True


def _hierarchies() -> list[Path]:
    mounts = [line.split() for line in Path("/proc/mounts").read_text().splitlines()]
    return [Path(mount[1]) for mount in mounts if mount[2] in ("cgroup", "cgroup2")]
