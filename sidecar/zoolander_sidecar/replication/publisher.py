"""The sequencer's interface to the proxies, its own included: it takes Submits and sends
Commits."""

from dataclasses import dataclass
from typing import NamedTuple

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Commit, Link, Result, Submit, Subscribe
from zoolander_sidecar.replication.records import EntryType
from zoolander_sidecar.replication.sequencer import Sequencer
from zoolander_sidecar.replication.tail import Slot


@dataclass(slots=True)
class _Subscriber:
    """A proxy that follows this sequencer. `number` is the last entry that it was sent."""

    origin: int
    number: int
    heard_at: float
    may_succeed: bool
    client_address: Address | None
    polled: int
    applied_by_all: int = -1


class _Seen(NamedTuple):
    """The position that a proxy last reported, and when."""

    number: int
    said_at: float


class Publisher:
    def __init__(self, sequencer: Sequencer, clock: Clock, limits: Limits) -> None:
        self._sequencer = sequencer
        self._clock = clock
        self._limits = limits
        self._subscribers: dict[Link, _Subscriber] = {}
        self._serials: dict[int, int] = {}
        """By origin: the serial of the last Submit that was appended in this epoch."""
        self._seen: dict[int, _Seen] = {}
        """By origin. A record outlasts its proxy's link."""
        self._standby = self._seen_by_all = 0

    def inherit(self, origins: tuple[int, ...], seen_by_all: int) -> None:
        """Remembers the last sequencer's proxies, since a paused one may subscribe much later."""
        self._seen = dict.fromkeys(origins, _Seen(seen_by_all, self._clock.now))

    def subscribe(self, link: Link, message: Subscribe) -> None:
        now, origin = self._clock.now, message.origin
        self._seen[origin] = _Seen(message.after, now)
        if subscriber := self._subscribers.get(link):
            subscriber.heard_at = now
            if message.poll != subscriber.polled:
                subscriber.polled = message.poll
                if self._sequencer.acknowledged:
                    link.send(self._commit_for(subscriber, heartbeat=False))
        else:
            self._subscribers[link] = _Subscriber(
                origin,
                message.after,
                now,
                message.may_succeed,
                message.client_address,
                message.poll,
            )
            self.plan_succession()
            self.publish()

    def plan_succession(self) -> None:
        """Recomputes the Commits' `standby` and `seen_by_all`. Call on every tick."""
        since = self._clock.now - self._limits.recall_seconds
        self._seen = {origin: seen for origin, seen in self._seen.items() if seen.said_at >= since}
        numbers = [seen.number for seen in self._seen.values()]
        self._seen_by_all = min([self._sequencer.applied_by_all, *numbers])
        able = [(s.heard_at, s.origin) for s in self._subscribers.values() if s.may_succeed]
        self._standby = max(able)[1] if able else 0

    def disconnected(self, link: Link) -> None:
        self._subscribers.pop(link, None)

    def submit(self, link: Link, message: Submit) -> None:
        subscriber = self._subscribers.get(link)
        if subscriber is None or message.epoch != self._sequencer.epoch:
            return
        # A proxy whose link broke sends again all that it has not seen acknowledged.
        origin, sequencer = subscriber.origin, self._sequencer
        if message.serial <= self._serials.get(origin, 0):
            return
        self._serials[origin] = message.serial
        if message.version not in (None, sequencer.tail.ownership.version):
            sequencer.append(
                EntryType.BOUNCE, origin, message.serial, dependencies=message.dependencies
            )
            return
        sequencer.append(
            message.entry_type,
            origin,
            message.serial,
            message.payload,
            ownership=message.ownership,
            after_stamp=message.after_stamp,
            dependencies=message.dependencies,
        )

    def publish(self, *, heartbeat: bool = False) -> None:
        """Sends a Commit to each subscriber that has news, or to all for a heartbeat."""
        sequencer = self._sequencer
        acknowledged = sequencer.acknowledged
        if not acknowledged:
            return
        for link, subscriber in list(self._subscribers.items()):
            if (
                heartbeat
                or subscriber.number != acknowledged
                or subscriber.applied_by_all < 0
                or subscriber.applied_by_all < min(sequencer.last_sync, sequencer.applied_by_all)
            ):
                link.send(self._commit_for(subscriber, heartbeat=heartbeat))
        sequencer.trim()

    def _client_addresses(self) -> tuple[Address, ...]:
        """The subscribers' client addresses. A paused proxy stays listed, since client drivers
        would otherwise drop their connections to it."""
        since = self._clock.now - self._limits.recall_seconds
        client_addresses = [
            s.client_address
            for s in self._subscribers.values()
            if s.client_address and s.heard_at >= since
        ]
        return tuple(dict.fromkeys(client_addresses))

    def _commit_for(self, subscriber: _Subscriber, *, heartbeat: bool) -> Commit:
        sequencer = self._sequencer
        tail, acknowledged, after = sequencer.tail, sequencer.acknowledged, subscriber.number
        if not max(tail.base, 1) <= after <= acknowledged:
            after = acknowledged  # The proxy sees the gap, and starts afresh.
        subscriber.number, subscriber.applied_by_all = acknowledged, sequencer.applied_by_all
        slots = map(tail.__getitem__, range(after + 1, acknowledged + 1))
        heard_since = self._clock.now - self._limits.lease_seconds
        heard = [each for each in self._subscribers.values() if each.heard_at >= heard_since]
        return Commit(
            sequencer.roster.generation,
            sequencer.epoch,
            after,
            list(map(_result, slots)),
            sequencer.acknowledged_stamp,
            sequencer.horizon(),
            sequencer.acknowledged_ownership,
            subscriber.applied_by_all,
            tuple(sorted(sequencer.in_sync)),
            tuple([each.origin for each in heard]),
            self._standby,
            self._seen_by_all,
            subscriber.polled,
            self._client_addresses() if heartbeat else None,
        )


def _result(slot: Slot) -> Result:
    entry = slot.entry
    bounced = entry.entry_type is EntryType.BOUNCE
    return Result(
        entry.stamp,
        entry.origin,
        entry.serial,
        slot.outcome,
        bounced,
        entry.ownership,
        entry.dependencies,
    )
