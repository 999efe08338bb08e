"""Wires one partition's Replicator and Route to sockets."""

import asyncio
import logging
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from zoolander_sidecar.alarm import LoopAlarm
from zoolander_sidecar.contract.admin import DuplicateStatus, Standing
from zoolander_sidecar.contract.layout import Address, Layout, Partition
from zoolander_sidecar.net.handshake import Destination
from zoolander_sidecar.net.link import SocketLink, keep_calling
from zoolander_sidecar.pauses import CommonPauses
from zoolander_sidecar.protocols.trust import Keys
from zoolander_sidecar.reads.messages import Answer, Refusal
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.commit_stream import CommitStream
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Message, Report
from zoolander_sidecar.replication.ownership import Handover, ShardOwnership
from zoolander_sidecar.replication.records import Dependency, Outcome
from zoolander_sidecar.replication.replicator import Replicator
from zoolander_sidecar.replication.watchdog import Watchdog
from zoolander_sidecar.routing.route import Route
from zoolander_sidecar.routing.traffic import Traffic

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class ProxyContext:
    """What all of a proxy's partitions have in common."""

    origin: int
    """The random id of this proxy process."""
    address: Address | None
    """Where other proxies call this one. None if it never stands for sequencer."""
    keys: Keys
    clock: Clock
    limits: Limits
    client_address: Address | None
    """Where clients may call this proxy. None if it serves only its own pod."""


class _Call:
    """Keeps a link to one address until cancelled, and makes no callback after that."""

    def __init__(
        self,
        address: Address,
        whom: Destination,
        keys: Keys,
        linked: Callable[[SocketLink | None], None],
        received: Callable[[SocketLink, Message], None],
    ) -> None:
        self.address = address
        self._linked = linked
        self._received = received
        self._wanted = True
        self._task = asyncio.create_task(keep_calling(address, keys, whom, self))

    def cancel(self) -> None:
        self._linked(None)
        self._wanted = False
        self._task.cancel()

    def opened(self, link: SocketLink) -> None:
        if self._wanted:
            self._linked(link)

    def received(self, link: SocketLink, message: Message) -> None:
        if self._wanted:
            self._received(link, message)

    def closed(self, link: SocketLink) -> None:
        if self._wanted:
            self._linked(None)


class Events(Protocol):
    """The commit stream's events that concern the whole proxy. See `commit_stream.Listener`."""

    def changed(self, outcome: Outcome, stamp: int) -> None: ...
    def has_reached(self, handover: Handover) -> bool: ...
    def has_played(self, dependency: Dependency) -> bool: ...
    def moved(self) -> None: ...
    def ownership_changed(self) -> None: ...
    def lost_track(self, *, concerns_clients: bool) -> None: ...


class Wiring:
    """Listens to one partition's commit stream, and handles other proxies' links for it."""

    def __init__(
        self, layout: Layout, partition: Partition, own: ProxyContext, events: Events
    ) -> None:
        self.index, self.born = partition.index, partition.born
        self.commits = CommitStream(own.origin, self, own.clock, own.limits, own.client_address)
        self.replicator = Replicator(
            layout, partition, own.address, self.commits, own.clock, own.limits, random.Random()
        )
        traffic = Traffic(layout.latency_seconds)
        self.route = Route(self.index, self.commits, self.replicator.peers, traffic)
        self.common_pauses = CommonPauses()
        self._alarm = LoopAlarm(lambda: self._watchdog.wake())
        self._watchdog: Watchdog = Watchdog(self.replicator, self._alarm)
        self._own = own
        self._events = events
        self._agents: dict[int, _Call] = {}
        self._sequencer: _Call | None = None
        self._callers: set[SocketLink] = set()
        self._standings: dict[int, Standing] = {}
        self.configure(layout, partition)

    def configure(self, layout: Layout, partition: Partition) -> None:
        self.route.traffic.latency_seconds = layout.latency_seconds
        self.route.race.configure(layout.reads, layout.latency_seconds)
        self.replicator.configure(layout, partition)
        wanted = {index: peer.listed.agent for index, peer in self.replicator.peers.items()}
        for index, call in list(self._agents.items()):
            if wanted.get(index) != call.address:
                self._agents.pop(index).cancel()
        for index in wanted.keys() - self._agents.keys():
            self._agents[index] = self._call_agent(index, wanted[index])

    def close(self) -> None:
        self.route.close()
        self._alarm.cancel()
        for call in (*self._agents.values(), self._sequencer):
            if call:
                call.cancel()
        for link in list(self._callers):
            link.close("the partition is gone")

    def tick(self, cpu_share: float) -> None:
        self.replicator.tick()
        self.commits.resume()
        self.route.race.tick(cpu_share)
        self.route.unblock()
        self._call_sequencer()
        status = self.replicator.status()
        for duplicate in status.duplicates:
            self._log_standing(f"Duplicate {self.index}/{duplicate.index}", duplicate)
        if status.witness:
            self._log_standing(f"The witness of partition {self.index}", status.witness)

    def changed(self, outcome: Outcome) -> None:
        self._events.changed(outcome, self.commits.stamp)

    def moved(self) -> None:
        self._watchdog.moved()
        self.route.race.moved()
        self.route.unblock()
        self._events.moved()

    def awaited(self) -> None:
        self._watchdog.expect()

    def has_reached(self, handover: Handover) -> bool:
        return self._events.has_reached(handover)

    def has_played(self, dependency: Dependency) -> bool:
        return self._events.has_played(dependency)

    def ownership_changed(self) -> None:
        self._events.ownership_changed()

    def lost_track(self, before: ShardOwnership) -> None:
        log.info("Following partition %d from number %d", self.index, self.commits.number)
        # A partition that has never been in a move, and holds nothing, had nothing to miss.
        now = self.commits.ownership
        self._events.lost_track(concerns_clients=bool(before.readable or now.readable or now.move))

    def opened(self, link: SocketLink) -> None:
        self._callers.add(link)

    def received(self, link: SocketLink, message: Message) -> None:
        self.replicator.from_proxy(link, message)

    def closed(self, link: SocketLink) -> None:
        self._callers.discard(link)
        self.replicator.proxy_unlinked(link)

    def _log_standing(self, name: str, status: DuplicateStatus) -> None:
        if self._standings.get(status.index) is not status.standing:
            self._standings[status.index] = status.standing
            why = f": {status.reason}" if status.reason else ""
            log.info("%s is %s%s", name, status.standing, why)

    def _call_agent(self, index: int, address: Address) -> _Call:
        def linked(link: SocketLink | None) -> None:
            if link:
                link.time_writes(self.route.traffic.multicast.observe)
            if index in self.replicator.peers:
                self.replicator.agent_linked(index, link)
            self.route.race.unlinked(index)

        def received(_: SocketLink, message: Message) -> None:
            if isinstance(message, (Answer, Refusal)):
                self.route.race.receive(index, message)
            else:
                self.replicator.from_agent(index, message)
                if isinstance(message, Report):
                    self._reported(index, message)

        return _Call(address, Destination(self.index, index), self._own.keys, linked, received)

    def _reported(self, index: int, report: Report) -> None:
        self._call_sequencer()
        if report.pauses:
            self.common_pauses.add(index, report.pauses, self._alarm.now(), self.commits.in_sync)

    def _call_sequencer(self) -> None:
        replicator, address = self.replicator, self.replicator.remote_sequencer
        if self._sequencer and self._sequencer.address != address:
            self._sequencer.cancel()
            self._sequencer = None
        if address and not self._sequencer:
            self._sequencer = _Call(
                address,
                Destination(self.index),
                self._own.keys,
                replicator.sequencer_linked,
                replicator.from_sequencer,
            )
