"""Expires the sessions that have been silent for too long.

A proxy times the sessions on its own connections, and those of any proxy that the sequencer no
longer hears from. The expiry itself is a write, conditional on the session not having moved, so it
happens once and at the same point on every duplicate.
"""

from dataclasses import dataclass
from typing import Final

from zoolander_sidecar.protocols.zookeeper.commands import (
    REVISION,
    SESSIONS_KEY,
    Expire,
    Lease,
    ListSessions,
    decode_leases,
    encode,
)
from zoolander_sidecar.protocols.zookeeper.wire import INT
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.commit_stream import CommitStream
from zoolander_sidecar.stores.zookeeper.proxy import multistep
from zoolander_sidecar.stores.zookeeper.proxy.transactions import Transactions

SURVEY_SECONDS: Final = 30.0
"""How often to look for sessions that no proxy times. A proxy joining or leaving also prompts
it."""
ORPHAN_GRACE: Final = 1 / 3
"""The extra time that a lost proxy's session gets, as a fraction of its timeout.

A client takes two thirds of the timeout to notice that its proxy is silent, and may spend another
half trying that proxy again.
"""
_CHECK_SECONDS: Final = 0.25


@dataclass(slots=True)
class Timer:
    """A session's lease, and when its client was last heard from."""

    lease: Lease
    heard_at: float


class Leases:
    """The timers of the sessions that this proxy is responsible for."""

    def __init__(self, transactions: Transactions, clock: Clock) -> None:
        self._transactions = transactions
        self._router = transactions.router
        self._clock = clock
        self._spawn = transactions.spawn
        self._timers: dict[int, Timer] = {}
        self._origins: tuple[int, ...] = ()
        self._surveyed_at = self._checked_at = self._unserved_at = clock.now

    def start(self, lease: Lease) -> Timer:
        timer = self._timers[lease.session] = Timer(lease, self._clock.now)
        return timer

    def end(self, session: int) -> None:
        self._timers.pop(session, None)

    def expire(self, session: int) -> None:
        if timer := self._timers.pop(session, None):
            self._spawn(self._expire(timer.lease))

    def lost_track(self) -> None:
        self._origins = ()

    def tick(self) -> None:
        root_shard, now = self._router.root_route, self._clock.now
        if root_shard is None or not self._router.serving:
            # No client could have connected, so every session gets its whole time again.
            self._unserved_at = now
            return
        commits = root_shard.commits
        if commits.origins != self._origins or now - self._surveyed_at > SURVEY_SECONDS:
            self._origins, self._surveyed_at = commits.origins, now
            self._timers = {s: t for s, t in self._timers.items() if _is_timed_by(commits, t.lease)}
            self._spawn(self._survey(commits))
        if now - self._checked_at < _CHECK_SECONDS:
            return
        self._checked_at = now
        for timer in list(self._timers.values()):
            if (now - max(timer.heard_at, self._unserved_at)) * 1000 > timer.lease.timeout_ms:
                self.expire(timer.lease.session)

    async def _expire(self, lease: Lease) -> None:
        expire = Expire(lease.session, lease.owner, REVISION)
        await multistep.end_session(self._transactions, lease.session, expire)

    async def _survey(self, commits: CommitStream) -> None:
        others = tuple(origin for origin in commits.origins if origin != commits.origin)

        def adopt(result: bytes) -> None:
            for lease in decode_leases(result[INT.size :]):
                known = self._timers.get(lease.session)
                if (known is None or known.lease != lease) and _is_timed_by(commits, lease):
                    timer = self.start(lease)
                    if lease.owner.origin != commits.origin:
                        timer.heard_at += ORPHAN_GRACE * lease.timeout_ms / 1000

        await self._router.read_root_shard((SESSIONS_KEY,), encode(ListSessions(others)), adopt)


def _is_timed_by(commits: CommitStream, lease: Lease) -> bool:
    return lease.owner.origin == commits.origin or lease.owner.origin not in commits.origins
