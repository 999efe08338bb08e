"""This module holds the stores' JVM settings, which are staggered so that duplicates pause at
different times.

Duplicates get the same writes. With the same settings they would fill their heaps, collect and
flush at the same moments, and racing them would hide no pause. ZooKeeper's snapshots need no
staggering, since it already takes them at random counts.
"""

from collections.abc import Mapping
from typing import Final

from zoolander_sidecar.contract.layout import StoreKind

PRODUCTION_FLAGS: Final = ("-XX:+UseG1GC",)
"""G1 is named because a JVM with under two cores or 2 GiB would choose the serial collector."""

SCALES: Final = (1.0, 0.79, 0.62, 0.87, 0.71, 0.93, 0.66, 0.83)
"""The factor on each duplicate's young generation and memtables, repeating after the last. No two
are in a simple ratio, which would keep their pauses in step."""
_MAX_YOUNG_SHARE: Final = 0.6
_MEMTABLE_SHARE: Final = 0.25
"""This and `_MAX_YOUNG_SHARE` are shares of the heap. Both are the defaults, which duplicate 0
keeps."""
_MEMTABLE_SETTING: Final = "memtable_heap_space"


def staggering_flags(
    kind: StoreKind, heap_mebibytes: int, duplicate: int, overrides: Mapping[str, str]
) -> list[str]:
    scaled = heap_mebibytes * SCALES[duplicate % len(SCALES)]
    # The heap starts at full size. One that had yet to grow would have a smaller young generation,
    # of the same size on every duplicate.
    flags = [f"-Xms{heap_mebibytes}m", f"-XX:MaxNewSize={round(scaled * _MAX_YOUNG_SHARE)}m"]
    if kind is StoreKind.CASSANDRA and not any(_MEMTABLE_SETTING in key for key in overrides):
        # Different flushes leave different files, so the compactions are staggered too.
        flags += [
            "-Dcassandra.config.allow_system_properties=true",
            f"-Dcassandra.settings.{_MEMTABLE_SETTING}={round(scaled * _MEMTABLE_SHARE)}MiB",
        ]
    return flags
