"""Prints a transfer's progress to standard error."""

import sys
import time
from typing import Final

_EVERY_SECONDS: Final = 2.0


class Progress:
    def __init__(self) -> None:
        self._stage = ""
        self._done = 0
        self._total: int | None = None
        self._told_at = 0.0

    def begin(self, stage: str, total: int | None = None) -> None:
        self._stage, self._done, self._total = stage, 0, total
        self._tell(stage)

    def advance(self, count: int = 1) -> None:
        self._done += count
        if time.monotonic() - self._told_at >= _EVERY_SECONDS:
            of = f" of {self._total:,}" if self._total else ""
            self._tell(f"{self._stage}: {self._done:,}{of}")

    def aside(self, text: str) -> None:
        """Prints a remark on the current stage at once."""
        self._tell(f"{self._stage}: {text}")

    def _tell(self, line: str) -> None:
        self._told_at = time.monotonic()
        print(line, file=sys.stderr, flush=True)
