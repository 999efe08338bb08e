"""Notices within milliseconds that a proxy waits for a sequencer which may be paused.

The proxy cannot tell a paused sequencer from slow stores or from a bad link of its own, so it only
tells the voters. Each probes the sequencer, and ends its lease if no answer comes in time. The
usual election follows if enough of them do.
"""

from typing import Final

from zoolander_sidecar.replication.clock import Alarm
from zoolander_sidecar.replication.replicator import Replicator

_MARGIN: Final = 1.25
"""Stretches the interval between Suspects. The second must reach a voter after its probe has timed
out, even if the first was delayed more."""


class Watchdog:
    def __init__(self, replicator: Replicator, alarm: Alarm) -> None:
        self._replicator = replicator
        self._alarm = alarm
        self._since: float | None = None
        """When the current wait began. It is set exactly while the alarm is set."""

    def expect(self) -> None:
        """Call when something begins to wait for the commit stream."""
        if self._since is None and (seconds := self._replicator.takeover_seconds):
            self._since = self._alarm.now()
            self._alarm.wake_at(self._since + seconds / 2)

    def moved(self) -> None:
        """Call after each step of the commit stream."""
        if self._since is not None:
            self._since = self._alarm.now()

    def wake(self) -> None:
        replicator, now, since = self._replicator, self._alarm.now(), self._since
        half = replicator.takeover_seconds / 2
        if since is None or not half or not replicator.commits.is_awaited:
            self._since = None
        elif now < since + half:
            self._alarm.wake_at(since + half)
        else:
            replicator.suspect(half)
            self._alarm.wake_at(now + max(half * _MARGIN, (now - since) / 4))
