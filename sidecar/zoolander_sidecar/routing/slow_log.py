"""The log of requests that took longer than the objective's latency."""

import logging
import time
from typing import Final

BURST_LINES: Final = 10
LINES_PER_SECOND: Final = 1.0
MAX_SUBJECT_CHARACTERS: Final = 300

log = logging.getLogger("zoolander_sidecar.slow")


class SlowLog:
    def __init__(self) -> None:
        self._lines_left = float(BURST_LINES)
        self._refilled_at = time.monotonic()
        self._left_out = 0

    def admits(self) -> bool:
        """Applies the rate limit. Call for each slow request, and `write` it only on True."""
        now = time.monotonic()
        earned = (now - self._refilled_at) * LINES_PER_SECOND
        self._lines_left, self._refilled_at = min(self._lines_left + earned, BURST_LINES), now
        if self._lines_left < 1:
            self._left_out += 1
            return False
        self._lines_left -= 1
        return True

    def write(self, call: str, subject: str, client: str, phases: list[tuple[str, float]]) -> None:
        """Logs a request. `subject` is the user's text, and is quoted. `phases` say where the
        request spent its time, in seconds."""
        left_out, self._left_out = self._left_out, 0
        # A separate variable, since mypyc would infer int for `1000 * sum(...)` and enforce it.
        total_seconds: float = sum([seconds for _, seconds in phases])
        log.warning(
            "Slow %s %r from %s took %.1f ms: %s%s",
            call,
            subject[:MAX_SUBJECT_CHARACTERS],
            client,
            1000 * total_seconds,
            ", ".join([f"{1000 * seconds:.1f} ms {place}" for place, seconds in phases]),
            f" ({left_out:,} more were left out before this one)" if left_out else "",
        )
