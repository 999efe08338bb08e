"""Decides when a session has been silent for too long.

A proxy times the sessions on its own connections, and those of any proxy that the sequencer no
longer hears from. The expiry itself is a write, conditional on the session not having moved, so it
happens once and at the same point on every duplicate.
"""

from dataclasses import dataclass
from typing import Final

from zoolander_sidecar.reads.race import RacedRead
from zoolander_sidecar.replication.records import Clock, Purpose
from zoolander_sidecar.stores.interface import Route
from zoolander_sidecar.stores.zookeeper.commands import (
    SESSIONS_KEY,
    Expire,
    Lease,
    ListSessions,
    decode_leases,
    encode,
)

SURVEY_SECONDS: Final = 30.0
"""How often to look for sessions that nobody times, besides whenever a proxy comes or goes."""
_CHECK_SECONDS: Final = 0.25


@dataclass(slots=True)
class Timer:
    lease: Lease
    heard_at: float


class Leases:
    def __init__(self, route: Route, clock: Clock) -> None:
        self._route = route
        self._clock = clock
        self._timers: dict[int, Timer] = {}
        self._origins: tuple[int, ...] = ()
        self._surveyed_at = self._checked_at = self._unserved_at = clock.now
        self._survey: RacedRead | None = None

    def start(self, lease: Lease) -> Timer:
        timer = self._timers[lease.session] = Timer(lease, self._clock.now)
        return timer

    def end(self, session: int) -> None:
        self._timers.pop(session, None)

    def lost_track(self) -> None:
        self._origins = ()

    def tick(self) -> None:
        feed, now = self._route.feed, self._clock.now
        if not feed.serving:
            # No client could have been heard, so every session gets its whole time again.
            self._unserved_at = now
            return
        if feed.origins != self._origins or now - self._surveyed_at > SURVEY_SECONDS:
            self._origins, self._surveyed_at = feed.origins, now
            self._timers = {s: t for s, t in self._timers.items() if self._is_ours_to_time(t.lease)}
            self._route.barrier(self._start_survey)
        if now - self._checked_at >= _CHECK_SECONDS:
            self._checked_at = now
            self._expire_silent()

    def _expire_silent(self) -> None:
        feed, now = self._route.feed, self._clock.now
        due = [
            timer.lease
            for timer in self._timers.values()
            if (now - max(timer.heard_at, self._unserved_at)) * 1000 > timer.lease.timeout_ms
        ]
        for session, owner, _ in due:
            if feed.full:
                return
            del self._timers[session]
            feed.submit(Purpose.WRITE, encode(Expire(session, owner)), lambda _: None)

    def _start_survey(self) -> None:
        feed = self._route.feed
        if self._survey:
            self._survey.finished = True
        others = tuple(origin for origin in feed.origins if origin != feed.origin)
        self._survey = RacedRead((SESSIONS_KEY,), encode(ListSessions(others)), self._surveyed)
        self._route.race.start(self._survey)

    def _surveyed(self) -> None:
        if self._survey and (result := self._route.race.take(self._survey)):
            for lease in decode_leases(result[4:]):
                known = self._timers.get(lease.session)
                if (known is None or known.lease != lease) and self._is_ours_to_time(lease):
                    self.start(lease)

    def _is_ours_to_time(self, lease: Lease) -> bool:
        feed = self._route.feed
        return lease.owner.origin == feed.origin or lease.owner.origin not in feed.origins
