"""The running count on standard error. The relay never waits for it, and never fails with it."""

import contextlib
import os
import queue
import sys
import threading
import time
from typing import Final, Self

from zoolander.model.objective import format_level
from zoolander.observe.recording import Recorder

_LATEST_ACCESSES: Final = 5000
_LOGGED_EVERY_SECONDS: Final = 10
_MAX_UNWRITTEN_LINES: Final = 4
"""Further lines are dropped until standard error takes these."""
_ERASE_LINE: Final = "\r\x1b[K"


class LiveLine:
    """On a terminal it is one line, which is rewritten. Elsewhere it is a line every 10 s."""

    def __init__(self) -> None:
        self._is_terminal = bool(sys.stderr) and sys.stderr.isatty()
        self._unwritten: queue.Queue[str | None] = queue.Queue(_MAX_UNWRITTEN_LINES)
        self._writer = threading.Thread(target=self._write, daemon=True)

    def __enter__(self) -> Self:
        self._writer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._offer(_ERASE_LINE if self._is_terminal else "")
        self._offer(None)
        self._writer.join(timeout=1)

    def say(self, sentence: str) -> None:
        self._offer(f"{sentence}\n")

    def show(self, recorder: Recorder) -> None:
        elapsed = round(time.perf_counter() - recorder.began)
        if self._is_terminal:
            self._offer(f"{_ERASE_LINE}{elapsed:4} s  {_counts(recorder)}")
        elif elapsed % _LOGGED_EVERY_SECONDS == 0:
            self.say(f"{elapsed:4} s  {_counts(recorder)}")

    def _offer(self, text: str | None) -> None:
        with contextlib.suppress(queue.Full):
            self._unwritten.put_nowait(text)

    def _write(self) -> None:
        """It bypasses `sys.stderr`, whose lock a blocked write would hold at exit."""
        while (text := self._unwritten.get()) is not None:
            with contextlib.suppress(OSError):
                if sys.stderr:
                    os.write(sys.stderr.fileno(), text.encode())


def _counts(recorder: Recorder) -> str:
    if not len(recorder):
        return "0 accesses"
    latest = 1e3 * recorder.latest_latencies(_LATEST_ACCESSES)
    latest.sort()
    p50, p99, p999 = (latest[int(share * len(latest))] for share in (0.5, 0.99, 0.999))
    level = format_level(recorder.misses / len(recorder)) if recorder.misses else "all"
    return (
        f"{len(recorder):,} accesses, {level} in time; "
        f"p50 {p50:.2f}, p99 {p99:.1f}, p99.9 {p999:.1f} ms"
    )
