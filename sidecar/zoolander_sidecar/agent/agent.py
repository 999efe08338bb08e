"""Wires a Follower to its log, its store and the proxies."""

import asyncio
import logging
import time
from collections.abc import Callable
from pathlib import Path

from zoolander_sidecar.agent.copying import Sender
from zoolander_sidecar.agent.disk_log import DiskLog, Retention
from zoolander_sidecar.agent.log_worker import LogWorker
from zoolander_sidecar.agent.rebuild import Rebuilder
from zoolander_sidecar.agent.store_worker import StoreWorker
from zoolander_sidecar.contract import metrics
from zoolander_sidecar.contract.admin import AgentStatus
from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.contract.shard_sets import bit
from zoolander_sidecar.cpu import CpuMeter
from zoolander_sidecar.meters import Exposition, Labels, ServiceMeter
from zoolander_sidecar.net.handshake import Destination
from zoolander_sidecar.net.link import Handler, LinkServer, SocketLink
from zoolander_sidecar.net.sockets import listen
from zoolander_sidecar.net.ticker import keep_ticking, system_clock
from zoolander_sidecar.net.web import Ports, expose_certificates, serve_http
from zoolander_sidecar.protocols.trust import Keys
from zoolander_sidecar.reads.messages import Cancel, Read
from zoolander_sidecar.reads.scheduler import ReadScheduler
from zoolander_sidecar.replication.follower import Follower
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Condition, CopyRequest, Message
from zoolander_sidecar.replication.ownership import ShardOwnership, Stage
from zoolander_sidecar.replication.records import new_volume
from zoolander_sidecar.stores.interface import Backend

log = logging.getLogger(__name__)


class Agent:
    def __init__(
        self,
        partition: int,
        duplicate: int,
        keys: Keys,
        new_backend: Callable[[ServiceMeter], Backend],
        directory: Path,
        limits: Limits,
    ) -> None:
        self._partition = partition
        self._duplicate = duplicate
        self._keys = keys
        self._clock = system_clock()
        self._cpu = CpuMeter()
        self._follower = follower = Follower(self._clock, limits, new_volume, has_store=True)
        disk = DiskLog(directory / "log", limits, Retention())
        self._log: LogWorker = LogWorker(disk, follower, lambda: self._store.wake())
        rebuilder = Rebuilder(directory, partition, keys)
        self._store: StoreWorker = StoreWorker(follower, new_backend, self._log, rebuilder, self)
        self._scheduler = ReadScheduler(follower.store, lambda: self._store.backend)
        self._senders: dict[SocketLink, Sender] = {}

    async def run(self, ports: Ports, peer_port: int) -> None:
        keys = self._keys
        server = await listen(LinkServer(keys.secret, self._route), ports.host, peer_port, keys.tls)
        try:
            async with serve_http(self, ports, keys), asyncio.TaskGroup() as tasks:
                tasks.create_task(keep_ticking(self._clock, self._tick))
                tasks.create_task(self._log.run())
                tasks.create_task(self._store.run())
        finally:
            server.close()

    def opened(self, link: SocketLink) -> None:
        self._follower.connected(link)

    def received(self, link: SocketLink, message: Message) -> None:
        if isinstance(message, (Read, Cancel)):
            self._scheduler.receive(link, message)
        elif isinstance(message, CopyRequest):
            self._send_copy(link, message)
        else:
            self._follower.receive(link, message)
            self._log.wake()
            self._store.wake()

    def closed(self, link: SocketLink) -> None:
        self._follower.disconnected(link)
        if sender := self._senders.pop(link, None):
            sender.task.cancel()

    def store_moved(self) -> None:
        self._scheduler.release()

    def end_copies(self) -> None:
        for link, sender in self._senders.items():
            sender.task.cancel()
            link.close("the store is gone")

    @property
    def ready(self) -> bool:
        return self._follower.store.in_sync and self._follower.store.led

    def status(self) -> AgentStatus:
        follower, store = self._follower, self._follower.store
        durable, voter = store.durable, follower.voter
        ownership = durable.ownership if durable else ShardOwnership()
        failed = f"its last rebuild failed: {store.copy_problem}" if store.copy_problem else None
        return AgentStatus(
            partition=self._partition,
            duplicate=self._duplicate,
            volume=durable.volume if durable else None,
            generation=durable.generation if durable else 0,
            epoch=durable.ticket.epoch if durable else 0,
            applied=durable.ticket.number if durable else 0,
            in_sync=self.ready,
            problem=follower.log_problem or failed or store.problem,
            layout_version=durable.roster.layout_version if durable and durable.roster else 0,
            sharding=ownership.sharding,
            shards=ownership.shards,
            moving=ownership.stage is not Stage.IDLE,
            members_down=self._store.backend.members_down,
            reach=voter.reach if voter else None,
            heap_bytes=self._store.backend.heap_bytes,
        )

    def expose(self, scrape: Exposition) -> None:
        own = {"partition": self._partition, "duplicate": self._duplicate}
        meters: list[tuple[Labels, ServiceMeter]]
        meters = [({**own, "kind": kind}, meter) for kind, meter in self._store.meters.items()]
        scrape.histogram(
            metrics.SERVICE_SECONDS,
            "The store's time for an access, without the wait behind others.",
            [(labels, meter.histogram) for labels, meter in meters],
        )
        scrape.counter(
            metrics.BACKLOG_ACCESSES,
            "Accesses that were served behind others, or together with them.",
            [(labels, meter.backlog_accesses) for labels, meter in meters],
        )
        scrape.counter(
            metrics.BACKLOG_SECONDS,
            "The store's time for those.",
            [(labels, meter.backlog_seconds) for labels, meter in meters],
        )
        pauses = self._store.pauses
        scrape.counter(metrics.PAUSES, "The store's pauses.", [(own, pauses.count)])
        scrape.counter(metrics.PAUSED_SECONDS, "Their total length.", [(own, pauses.seconds)])
        lengths = {Kind.READ: self._scheduler.length, Kind.WRITE: self._follower.queued}
        scrape.gauge(
            metrics.QUEUE_LENGTH,
            "Accesses at this agent that are not yet answered.",
            [({**own, "kind": kind}, length) for kind, length in lengths.items()],
        )
        scrape.counter(
            metrics.CANCELLED_READS,
            "Reads that were answered elsewhere before they reached the store.",
            [(own, self._scheduler.cancelled)],
        )
        scrape.gauge(
            metrics.MEMBERS_DOWN,
            "The members of this duplicate's ensemble that its agent cannot use.",
            [(own, len(self._store.backend.members_down))],
        )
        if heap_bytes := self._store.backend.heap_bytes:
            scrape.gauge(
                metrics.HEAP_BYTES, "The store's heap that data takes.", [(own, heap_bytes)]
            )
        self._log.expose(scrape, own)
        expose_certificates(scrape, peers=self._keys.tls)
        durable, sizes = self._follower.store.durable, self._store.backend.shard_bytes
        held = durable.ownership.readable if durable else 0
        sharding = durable.ownership.sharding if durable else None
        scrape.gauge(
            metrics.SHARD_BYTES,
            "About what a copy of this shard would carry.",
            [
                ({**own, "shard": shard if sharding else 0}, size)
                for shard, size in sizes.items()
                if held & bit(shard)
            ],
        )

    def _route(self, destination: Destination) -> Handler | None:
        return self if destination == Destination(self._partition, self._duplicate) else None

    def _tick(self) -> None:
        store, backend = self._follower.store, self._store.backend
        backend.alone = store.alone
        if store.condition is Condition.READY and store.problem != backend.damage:
            store.problem = backend.damage
            log.warning("Damage in the store: %s", store.problem or "none is left")
        self._follower.leftovers = backend.has_leftovers
        self._follower.cpu_share = self._cpu.busy_share()
        self._follower.report(self._store.pauses.take_report(time.perf_counter()))
        self._scheduler.release()

    def _send_copy(self, link: SocketLink, request: CopyRequest) -> None:
        store, worker = self._follower.store, self._store
        if link not in self._senders:
            if store.durable is None or store.durable.ticket.number < store.may_hold:
                link.close("the store is not ready")
                return
            sender = Sender(link, worker.backend, worker.write_lane, lambda: store.durable)
            self._senders[link] = sender
        self._senders[link].request(request)
