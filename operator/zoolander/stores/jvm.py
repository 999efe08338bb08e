"""The stores' JVM settings, and what keeps one duplicate's pauses apart from another's.

Duplicates get the same writes, so with the same settings they would fill their heaps, collect and
flush at the same moments, and hide nothing. ZooKeeper already takes its snapshots at random counts.
"""

from collections.abc import Mapping
from typing import Final

from zoolander_sidecar.contract.layout import StoreKind

PRODUCTION_FLAGS: Final = ("-XX:+UseG1GC",)
"""Left to itself, a JVM with under two cores or 2 GiB takes the serial collector."""

SCALES: Final = (1.0, 0.79, 0.62, 0.87, 0.71, 0.93, 0.66, 0.83)
"""By duplicate, and then round again. No two are in a simple ratio, which would keep in step."""
_MAX_YOUNG_SHARE: Final = 0.6
_MEMTABLE_SHARE: Final = 0.25
"""Of the heap. Both are the defaults, which duplicate 0 keeps."""
_MEMTABLE_SETTING: Final = "memtable_heap_space"


def staggering_flags(
    kind: StoreKind, heap_mebibytes: int, duplicate: int, overrides: Mapping[str, str]
) -> list[str]:
    scaled = heap_mebibytes * SCALES[duplicate % len(SCALES)]
    # A heap that has yet to grow would have a smaller young generation, alike on every duplicate.
    flags = [f"-Xms{heap_mebibytes}m", f"-XX:MaxNewSize={round(scaled * _MAX_YOUNG_SHARE)}m"]
    if kind is StoreKind.CASSANDRA and not any(_MEMTABLE_SETTING in key for key in overrides):
        # Other flushes leave other files, so the compactions fall apart too.
        flags += [
            "-Dcassandra.config.allow_system_properties=true",
            f"-Dcassandra.settings.{_MEMTABLE_SETTING}={round(scaled * _MEMTABLE_SHARE)}MiB",
        ]
    return flags
