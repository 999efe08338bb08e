"""The two clocks of a state machine: ticks for timeouts, and the wall clock for writes.

The wall clock is the median of the voters' clocks, so one wrong machine does not move it. Each
clock is tracked as an offset from this process's monotonic clock, which never jumps.
"""

from collections.abc import Callable
from typing import Final, Protocol

from zoolander_sidecar.contract.layout import Place

TOLERANCE_MICROSECONDS: Final = 2_000_000
"""A clock that is further than this from the median is wrong."""
MAX_LEAD_MICROSECONDS: Final = 5_000_000
"""A stamp that is further than this ahead of the wall clock is not used as its entry's time."""
_PERIOD_SECONDS: Final = 0.4
_EXPIRY_SECONDS: Final = 600.0
"""How long a silent machine's offset is kept. It stays valid, and may outvote a wrong clock."""
_NEWS_SECONDS: Final = 3.0
"""A remote clock is reported as wrong only if it was observed this recently."""


class Alarm(Protocol):
    """A one-shot timer, for timeouts that are shorter than a tick."""

    def now(self) -> float: ...

    def wake_at(self, moment: float) -> None:
        """Schedules the owner's `wake` for `moment`, replacing any earlier schedule."""


class _RemoteClock:
    """The estimated offset of another machine's clock.

    Network delay only makes a clock seem behind, so the estimate is the highest offset of the last
    two periods.
    """

    def __init__(self, offset: int, now: float) -> None:
        self.votes = False
        self.period_began = now
        self._earlier = self._latest = offset

    @property
    def offset(self) -> int:
        return max(self._earlier, self._latest)

    def observe(self, offset: int, now: float) -> None:
        if now - self.period_began >= _PERIOD_SECONDS:
            self.period_began, self._earlier, self._latest = now, self._latest, offset
        else:
            self._latest = max(self._latest, offset)


class Clock:
    """A process's tick time, and the wall time that it derives from the voters' clocks."""

    def __init__(
        self, local_microseconds: Callable[[], int], monotonic_microseconds: Callable[[], int]
    ) -> None:
        self.now = 0.0
        """The tick time in seconds. It moves only when the driver ticks, so a process that was
        itself paused does not conclude that all its peers went silent."""
        self.latest_stamp = 0
        """The highest stamp seen in any partition. This process's writes get later stamps."""
        self.local_microseconds = local_microseconds
        """This machine's own wall clock."""
        self._monotonic = monotonic_microseconds
        self._offset = self._local_offset = local_microseconds() - monotonic_microseconds()
        self._remote: dict[Place, _RemoteClock] = {}

    def precise_seconds(self) -> float:
        """Monotonic time. Unlike `now`, it moves between ticks and while this process is paused."""
        return self._monotonic() / 1e6

    def wall_microseconds(self) -> int:
        """The agreed time, as of the last `agree`."""
        return self._monotonic() + self._offset

    def observe(self, source: Place, wall_microseconds: int, *, votes: bool) -> None:
        offset = wall_microseconds - self._monotonic()
        if (remote := self._remote.get(source)) is None:
            remote = self._remote[source] = _RemoteClock(offset, self.now)
        remote.observe(offset, self.now)
        remote.votes = votes

    def agree(self) -> None:
        """Recomputes the agreed wall time. Call on every tick."""
        since = self.now - _EXPIRY_SECONDS
        self._remote = {s: r for s, r in self._remote.items() if r.period_began >= since}
        self._local_offset = local = self.local_microseconds() - self._monotonic()
        offsets = [remote.offset for remote in self._remote.values() if remote.votes]
        # The local clock counts only as a last resort, since a voter on this machine would make it
        # count twice.
        if len(offsets) < 2:
            offsets.append(local)
        offsets.sort()
        median, upper = offsets[(len(offsets) - 1) // 2], offsets[len(offsets) // 2]
        # A tie goes to the earlier clock, unless that shows a time before the latest write.
        if self._monotonic() + median < self.latest_stamp - MAX_LEAD_MICROSECONDS:
            median = upper
        self._offset = local if abs(local - median) <= TOLERANCE_MICROSECONDS else median

    def error_seconds(self, source: Place | None = None) -> float:
        """How far the clock of `source`, or else the local clock, is ahead of the agreed time. It
        is 0 unless the clock is known to be outside the tolerance."""
        error = self._local_offset - self._offset
        if source is not None:
            remote = self._remote.get(source)
            fresh = remote is not None and self.now - remote.period_began <= _NEWS_SECONDS
            error = remote.offset - self._offset if remote and fresh else 0
        return round(error / 1e6, 1) if abs(error) > TOLERANCE_MICROSECONDS else 0.0


class Stamper:
    """Gives a sequencer's entries their stamps and times.

    The stamp orders entries and always rises. The time normally equals the stamp, but falls back to
    the wall clock if it is more than MAX_LEAD_MICROSECONDS ahead of it.
    """

    def __init__(self, clock: Clock, last_stamp: int, last_time: int) -> None:
        self._clock = clock
        self._stamp, self._time = last_stamp, last_time
        clock.latest_stamp = max(clock.latest_stamp, last_stamp)
        clock.agree()

    def next(self, after_stamp: int) -> tuple[int, int]:
        """Returns the next entry's `stamp`, which is above `after_stamp`, and its `stamp_lead`."""
        wall = self._clock.wall_microseconds()
        self._stamp = max(self._stamp + 1, after_stamp + 1, wall)
        if self._stamp - wall <= MAX_LEAD_MICROSECONDS:
            self._time = self._stamp
        elif self._time - wall < MAX_LEAD_MICROSECONDS:
            self._time = max(self._time + 1, wall)
        else:
            self._time = wall
        return self._stamp, self._stamp - self._time

    def horizon(self) -> int:
        """Returns a stamp that every later entry's stamp will exceed."""
        self._stamp = max(self._stamp, self._clock.latest_stamp, self._clock.wall_microseconds())
        return self._stamp
