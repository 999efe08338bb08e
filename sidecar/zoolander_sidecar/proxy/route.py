"""Wires one partition's Replicator and Race to sockets."""

import asyncio
import logging
import random
from collections.abc import Callable
from dataclasses import dataclass

from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.layout import Address, Layout, Partition
from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.net.handshake import Destination
from zoolander_sidecar.net.link import SocketLink, keep_calling
from zoolander_sidecar.proxy.traffic import Traffic
from zoolander_sidecar.reads.race import Race
from zoolander_sidecar.replication.feed import Feed
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Answer, Message, Refusal
from zoolander_sidecar.replication.records import Clock, Outcome, Purpose
from zoolander_sidecar.replication.replicator import Replicator
from zoolander_sidecar.stores.interface import Frontend

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Self:
    """What all of a proxy's routes have in common."""

    origin: int
    address: Address
    secret: bytes
    clock: Clock
    limits: Limits


class _Call:
    """Keeps a link to one address until cancelled, and is silent from then on."""

    def __init__(
        self,
        address: Address,
        whom: Destination,
        secret: bytes,
        linked: Callable[[SocketLink | None], None],
        received: Callable[[SocketLink, Message], None],
    ) -> None:
        self.address = address
        self._linked = linked
        self._received = received
        self._wanted = True
        self._task = asyncio.create_task(keep_calling(address, secret, whom, self))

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


class PartitionRoute:
    """A Route for the frontend, the Listener of its own feed, and the Handler of other proxies."""

    def __init__(self, layout: Layout, partition: Partition, own: Self, listener: Frontend) -> None:
        self.index = partition.index
        self.consistency = layout.consistency
        self.traffic = Traffic(layout.latency_seconds)
        self.feed = Feed(own.origin, self, own.clock, own.limits)
        self.replicator = Replicator(
            layout, partition, own.address, self.feed, own.clock, own.limits, random.Random()
        )
        self.race = Race(self.feed, self.replicator.peers, self.traffic.network.observe)
        self._own = own
        self._listener = listener
        self._agents: dict[int, _Call] = {}
        self._sequencer: _Call | None = None
        self._at_barrier: list[Callable[[], None]] = []
        self._blocked: dict[Callable[[], None], None] = {}
        self._standings: dict[int, Standing] = {}
        self.configure(layout, partition)

    def configure(self, layout: Layout, partition: Partition) -> None:
        self.consistency = layout.consistency
        self.traffic.latency_seconds = layout.latency_seconds
        self.replicator.configure(layout, partition)
        wanted = {index: peer.duplicate.agent for index, peer in self.replicator.peers.items()}
        for index, call in list(self._agents.items()):
            if wanted.get(index) != call.address:
                self._agents.pop(index).cancel()
        for index in wanted.keys() - self._agents.keys():
            self._agents[index] = self._call_agent(index, wanted[index])

    def tick(self) -> None:
        self.replicator.tick()
        self.race.tick()
        self._call_sequencer()
        self._unblock()
        for duplicate in self.replicator.status().duplicates:
            if self._standings.get(duplicate.index) is not duplicate.standing:
                self._standings[duplicate.index] = duplicate.standing
                why = f": {duplicate.reason}" if duplicate.reason else ""
                log.info(
                    "Duplicate %d/%d is %s%s", self.index, duplicate.index, duplicate.standing, why
                )

    def barrier(self, then: Callable[[], None]) -> None:
        # All who ask within one loop turn share a mark.
        if not self._at_barrier:
            asyncio.get_running_loop().call_soon(self._send_mark)
        self._at_barrier.append(then)

    def when_not_full(self, then: Callable[[], None]) -> None:
        self._blocked[then] = None

    def arrived(self, shard: int, kind: Kind, *, opens_batch: bool) -> None:
        self.traffic.arrived(shard, kind, opens_batch=opens_batch)

    def responded(self, kind: Kind, arrived_at: float, *, failed: bool = False) -> None:
        self.traffic.responded(kind, arrived_at, failed=failed)

    def changed(self, outcome: Outcome) -> None:
        self._listener.changed(outcome)

    def moved(self) -> None:
        self.race.moved()
        self._unblock()

    def lost_track(self) -> None:
        log.info("Following partition %d from number %d", self.index, self.feed.number)
        self._listener.lost_track()

    def opened(self, link: SocketLink) -> None:
        pass

    def received(self, link: SocketLink, message: Message) -> None:
        self.replicator.from_proxy(link, message)

    def closed(self, link: SocketLink) -> None:
        self.replicator.proxy_unlinked(link)

    def _send_mark(self) -> None:
        if self.feed.full:
            self.when_not_full(self._send_mark)
            return
        waiting, self._at_barrier = self._at_barrier, []

        def passed(_: Outcome) -> None:
            for then in waiting:
                then()

        self.feed.submit(Purpose.MARK, b"", passed)

    def _unblock(self) -> None:
        while self._blocked and not self.feed.full:
            then = next(iter(self._blocked))
            del self._blocked[then]
            then()

    def _call_agent(self, index: int, address: Address) -> _Call:
        def linked(link: SocketLink | None) -> None:
            if link:
                link.time_writes(self.traffic.multicast.observe)
            if index in self.replicator.peers:
                self.replicator.agent_linked(index, link)
            self.race.unlinked(index)

        def received(_: SocketLink, message: Message) -> None:
            if isinstance(message, Answer | Refusal):
                self.race.receive(index, message)
            else:
                self.replicator.from_agent(index, message)

        return _Call(address, Destination(self.index, index), self._own.secret, linked, received)

    def _call_sequencer(self) -> None:
        replicator, address = self.replicator, self.replicator.remote_sequencer
        if self._sequencer and self._sequencer.address != address:
            self._sequencer.cancel()
            self._sequencer = None
        if address and not self._sequencer:
            self._sequencer = _Call(
                address,
                Destination(self.index),
                self._own.secret,
                replicator.sequencer_linked,
                replicator.from_sequencer,
            )
