"""Reads the stores' garbage collection logs, for their pauses and the size of their live heaps."""

import asyncio
import contextlib
import os
import re
import signal
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Final

from zoolander.errors import UserError
from zoolander.local.installation import HEAP_VARIABLE

_COLLECTION: Final = re.compile(rb"Pause .* ([0-9.]+)ms")
_INSPECTION: Final = re.compile(rb"Pause Full \(Heap Inspection.* [0-9]+M->([0-9]+)M")
_INSPECTION_SECONDS: Final = 60


class CollectionLogs:
    """A directory with one garbage collection log for each JVM, named by its process id."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory

    @classmethod
    @contextlib.contextmanager
    def kept(cls, heap: str) -> Iterator["CollectionLogs"]:
        """Stores that start within this block log their collections, and get that heap size."""
        before = dict(os.environ)
        with tempfile.TemporaryDirectory(prefix="zoolander-") as logs:
            options = f"-Xlog:gc:file={logs}/%p.log::filecount=0 -XX:+PrintClassHistogram"
            os.environ.update({HEAP_VARIABLE: heap, "JAVA_TOOL_OPTIONS": options})
            try:
                yield cls(Path(logs))
            finally:
                os.environ.clear()
                os.environ.update(before)

    def pauses(self, pid: int) -> list[float]:
        """The length of each of the JVM's pauses so far, in seconds."""
        return [float(ms) / 1000 for ms in _COLLECTION.findall(self._read(pid))]

    async def live_bytes(self, pid: int) -> int:
        """The heap in use after a full collection, which SIGQUIT starts under
        PrintClassHistogram."""
        known = len(self._read(pid))
        os.kill(pid, signal.SIGQUIT)
        for _ in range(10 * _INSPECTION_SECONDS):
            if found := _INSPECTION.search(self._read(pid), known):
                return int(found[1]) << 20
            await asyncio.sleep(0.1)
        raise UserError("a store did not report its heap: the study needs a HotSpot JVM")

    def _read(self, pid: int) -> bytes:
        return (self._directory / f"{pid}.log").read_bytes()
