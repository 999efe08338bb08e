"""The sequencer's dealings with the proxies, its own included: writes in, outcomes out."""

from dataclasses import dataclass

from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Commit, Link, Result, Submit, Subscribe
from zoolander_sidecar.replication.records import EntryType
from zoolander_sidecar.replication.sequencer import Sequencer
from zoolander_sidecar.replication.tail import Slot


@dataclass(slots=True)
class _Subscriber:
    origin: int
    number: int
    heard_at: float
    applied_by_all: int = -1


class Publisher:
    def __init__(self, sequencer: Sequencer, clock: Clock, limits: Limits) -> None:
        self._sequencer = sequencer
        self._clock = clock
        self._limits = limits
        self._subscribers: dict[Link, _Subscriber] = {}
        self._serials: dict[int, int] = {}

    def subscribe(self, link: Link, message: Subscribe) -> None:
        if subscriber := self._subscribers.get(link):
            subscriber.heard_at = self._clock.now
        else:
            self._subscribers[link] = _Subscriber(message.origin, message.after, self._clock.now)
            self.publish()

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
            sequencer.append(EntryType.BOUNCE, origin, message.serial)
            return
        sequencer.append(
            message.entry_type,
            origin,
            message.serial,
            message.payload,
            ownership=message.ownership,
            after_stamp=message.after_stamp,
        )

    def publish(self, *, heartbeat: bool = False) -> None:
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
                link.send(self._commit_for(subscriber))
        sequencer.trim()

    def _commit_for(self, subscriber: _Subscriber) -> Commit:
        sequencer = self._sequencer
        tail, acknowledged, after = sequencer.tail, sequencer.acknowledged, subscriber.number
        if not max(tail.base, 1) <= after <= acknowledged:
            after = acknowledged  # The proxy sees the gap, and starts afresh.
        subscriber.number, subscriber.applied_by_all = acknowledged, sequencer.applied_by_all
        slots = map(tail.__getitem__, range(after + 1, acknowledged + 1))
        heard_since = self._clock.now - self._limits.lease_seconds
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
            tuple([s.origin for s in self._subscribers.values() if s.heard_at >= heard_since]),
        )


def _result(slot: Slot) -> Result:
    entry = slot.entry
    bounced = entry.entry_type is EntryType.BOUNCE
    return Result(entry.stamp, entry.origin, entry.serial, slot.outcome, bounced, entry.ownership)
