"""A kind of store, as something that this machine can start."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Final, Protocol

from zoolander.errors import UserError

HEAP_VARIABLE: Final = "ZOOLANDER_STORE_HEAP"
# Several stores share this machine's cores, and a new one is wanted within seconds.
QUICK_START_FLAGS: Final = ("-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")


Ports = Callable[[str], int]
"""One node's port for each use. That of the store's own protocol is "client"."""


class Installation(Protocol):
    def prepare(
        self, directory: Path, members: Sequence[Ports], member: int, overrides: Mapping[str, str]
    ) -> list[str]:
        """Configures one of `members` in `directory`, keeping any data, and returns its command."""


def store_heap() -> str:
    heap = os.environ.get(HEAP_VARIABLE) or "512m"
    if not re.fullmatch(r"[0-9]+[mMgG]", heap):
        raise UserError(f"{HEAP_VARIABLE} is {heap!r}: write a size such as 512m or 2g")
    return heap
