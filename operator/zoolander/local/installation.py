"""This module defines the interface for starting a kind of store on this machine, and the JVM
settings that both kinds share."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Final, Protocol

from zoolander.errors import UserError
from zoolander.stores import jvm
from zoolander_sidecar.contract.layout import StoreKind

HEAP_VARIABLE: Final = "ZOOLANDER_STORE_HEAP"
QUICK_START_VARIABLE: Final = "ZOOLANDER_QUICK_START"
_QUICK_START_FLAGS: Final = ("-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Xms32m")
"""JVM flags for tests, in which many short-lived stores share a few cores."""


Ports = Callable[[str], int]
"""Gives one node's port for a named use. The port for the store's own protocol is "client"."""


class Installation(Protocol):
    """A ZooKeeper or a Cassandra that is ready to be started on this machine."""

    @property
    def heap(self) -> str:
        """The size of the heap, in the format of Java's -Xmx."""

    def prepare(
        self,
        directory: Path,
        members: Sequence[Ports],
        member: int,
        overrides: Mapping[str, str],
        duplicate: int = 0,
    ) -> list[str]:
        """Configures one of `members` in `directory`, keeping any data, and returns its command."""


def store_heap() -> str:
    heap = os.environ.get(HEAP_VARIABLE) or "512m"
    if not re.fullmatch(r"[0-9]+[mMgG]", heap):
        raise UserError(f"{HEAP_VARIABLE} is {heap!r}: write a size such as 512m or 2g")
    return heap


def heap_mebibytes(heap: str) -> int:
    return int(heap[:-1]) << (10 if heap[-1] in "gG" else 0)


def is_quick_start() -> bool:
    return os.environ.get(QUICK_START_VARIABLE) == "1"


def tuning_flags(
    kind: StoreKind, heap: str, duplicate: int, overrides: Mapping[str, str]
) -> list[str]:
    if is_quick_start():
        return list(_QUICK_START_FLAGS)
    # The duplicates share this machine, so one's collection must leave cores to the others.
    sharing = f"-XX:ParallelGCThreads={min(8, max(1, (os.cpu_count() or 1) // 2))}"
    staggering = jvm.staggering_flags(kind, heap_mebibytes(heap), duplicate, overrides)
    return [*jvm.PRODUCTION_FLAGS, sharing, *staggering]
