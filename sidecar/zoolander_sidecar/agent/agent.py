"""Wires a Follower to its store and to the proxies."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp
from typing import Final

from zoolander_sidecar.agent.copying import Sender
from zoolander_sidecar.agent.failures import store_error, until_one_fails
from zoolander_sidecar.agent.rebuild import Rebuilder
from zoolander_sidecar.contract import metrics
from zoolander_sidecar.contract.admin import AgentStatus
from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.meters import Exposition, ServiceMeter
from zoolander_sidecar.net.copy_link import CopyError
from zoolander_sidecar.net.handshake import Destination
from zoolander_sidecar.net.link import Handler, LinkServer, SocketLink
from zoolander_sidecar.net.sockets import listen
from zoolander_sidecar.net.ticker import keep_ticking, system_clock
from zoolander_sidecar.net.web import Ports, expose_certificates, serve_http
from zoolander_sidecar.reads.gate import Gate
from zoolander_sidecar.replication.follower import Batch, Copy, Follower
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Cancel, Condition, CopyRequest, Message, Read
from zoolander_sidecar.replication.ownership import ShardOwnership, Stage, bit
from zoolander_sidecar.replication.records import EntryType, new_volume
from zoolander_sidecar.stores.interface import Backend, BrokenStoreError, StoreError
from zoolander_sidecar.trust import Keys

REOPEN_SECONDS: Final = 0.25
BROKEN_SECONDS: Final = 30.0
"""How long a broken store waits for a rebuild before it is read again."""

log = logging.getLogger(__name__)


class Agent:
    def __init__(
        self,
        partition: int,
        duplicate: int,
        keys: Keys,
        new_backend: Callable[[ServiceMeter], Backend],
        limits: Limits,
    ) -> None:
        self._partition = partition
        self._duplicate = duplicate
        self._keys = keys
        self._new_backend = new_backend
        self._clock = system_clock()
        self._meters = {kind: ServiceMeter() for kind in Kind}
        self._backend = new_backend(self._meters[Kind.READ])
        self._follower = Follower(self._clock, limits, new_volume)
        self._gate = Gate(self._follower, lambda: self._backend)
        self._write_lane = asyncio.Lock()
        self._rebuilder = Rebuilder(Path(mkdtemp(prefix="spool")), partition, keys)
        self._work = asyncio.Event()
        self._senders: dict[SocketLink, Sender] = {}

    async def run(self, ports: Ports, peer_port: int) -> None:
        keys = self._keys
        server = await listen(LinkServer(keys.secret, self._route), ports.host, peer_port, keys.tls)
        try:
            async with serve_http(self, ports, keys), asyncio.TaskGroup() as tasks:
                tasks.create_task(keep_ticking(self._clock, self._tick))
                tasks.create_task(self._keep_store_open())
        finally:
            server.close()

    def opened(self, link: SocketLink) -> None:
        self._follower.connected(link)

    def received(self, link: SocketLink, message: Message) -> None:
        if isinstance(message, (Read, Cancel)):
            self._gate.receive(link, message)
        elif isinstance(message, CopyRequest):
            self._send_copy(link, message)
        else:
            self._follower.receive(link, message)
            self._work.set()

    def closed(self, link: SocketLink) -> None:
        self._follower.disconnected(link)
        if sender := self._senders.pop(link, None):
            sender.task.cancel()

    @property
    def ready(self) -> bool:
        return self._follower.in_sync and self._follower.led

    def status(self) -> AgentStatus:
        durable = self._follower.durable
        ownership = durable.ownership if durable else ShardOwnership()
        return AgentStatus(
            partition=self._partition,
            duplicate=self._duplicate,
            volume=durable.volume if durable else None,
            generation=durable.generation if durable else 0,
            epoch=durable.ticket.epoch if durable else 0,
            applied=durable.ticket.number if durable else 0,
            in_sync=self.ready,
            problem=self._follower.problem,
            layout_version=durable.roster.layout_version if durable and durable.roster else 0,
            sharding=ownership.sharding,
            shards=ownership.shards,
            moving=ownership.stage is not Stage.IDLE,
            members_down=self._backend.members_down,
        )

    def expose(self, scrape: Exposition) -> None:
        own = {"partition": self._partition, "duplicate": self._duplicate}
        scrape.histogram(
            metrics.SERVICE_SECONDS,
            "The store's time for an access, without the wait behind others.",
            [({**own, "kind": kind}, meter.histogram) for kind, meter in self._meters.items()],
        )
        lengths = {Kind.READ: self._gate.length, Kind.WRITE: self._follower.queued}
        scrape.gauge(
            metrics.QUEUE_LENGTH,
            "Accesses at this agent that are not yet answered.",
            [({**own, "kind": kind}, length) for kind, length in lengths.items()],
        )
        scrape.counter(
            metrics.CANCELLED_READS,
            "Reads that were answered elsewhere before they reached the store.",
            [(own, self._gate.cancelled)],
        )
        scrape.gauge(
            metrics.MEMBERS_DOWN,
            "The members of this duplicate's ensemble that its agent cannot use.",
            [(own, len(self._backend.members_down))],
        )
        expose_certificates(scrape, peers=self._keys.tls)
        durable, sizes = self._follower.durable, self._backend.shard_bytes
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
        follower = self._follower
        if follower.condition is Condition.READY and follower.problem != self._backend.damage:
            follower.problem = self._backend.damage
            log.warning("Damage in the store: %s", follower.problem or "none is left")
        follower.report()
        self._gate.release()

    def _send_copy(self, link: SocketLink, request: CopyRequest) -> None:
        follower = self._follower
        if link not in self._senders:
            if follower.condition is not Condition.READY:
                link.close("the store is not ready")
                return
            self._senders[link] = Sender(
                link, self._backend, self._write_lane, lambda: follower.durable
            )
        self._senders[link].request(request)

    def _end_copies(self) -> None:
        for link, sender in self._senders.items():
            sender.task.cancel()
            link.close("the store is gone")

    async def _keep_store_open(self) -> None:
        reported = None
        while True:
            backend = self._backend
            try:
                await backend.connect()
                await until_one_fails(backend.watch(), self._keep_working(backend))
            except (StoreError, ExceptionGroup) as error:
                problem = str(store_error(error))
                self._follower.closed(problem)
                if problem != reported:
                    log.warning("The store is down: %s", problem)
                    reported = problem
            finally:
                self._end_copies()
                backend.close()
            self._gate.release()
            await asyncio.sleep(REOPEN_SECONDS)
            self._backend = self._new_backend(self._meters[Kind.READ])

    async def _keep_working(self, backend: Backend) -> None:
        try:
            durable = await self._rebuilder.load(backend)
            log.info("Opened volume %s at %s", durable.volume, durable.ticket)
            self._follower.opened(durable)
            while True:
                await self._do_job(backend)
        except BrokenStoreError as error:
            log.error("The store is broken: %s", error)
            self._follower.closed(str(error), broken=True)
            self._end_copies()
        with suppress(TimeoutError):
            async with asyncio.timeout(BROKEN_SECONDS):
                job = await self._next_job()
            if isinstance(job, Copy):
                await self._rebuild(backend, job)
        raise StoreError("it is being read again")

    async def _next_job(self) -> Batch | Copy:
        while (job := self._follower.next_job()) is None:
            self._work.clear()
            await self._work.wait()
        return job

    async def _do_job(self, backend: Backend) -> None:
        job = await self._next_job()
        if isinstance(job, Copy):
            await self._rebuild(backend, job)
            return
        async with self._write_lane:
            sent_at = time.perf_counter()
            try:
                outcomes = await backend.apply(job)
            except BaseException:
                # The backend's memory may be ahead of the store: no copy may get the lane next.
                self._end_copies()
                raise
            self._follower.applied(job, outcomes)
            backend.release_reads()
        self._gate.release()
        for entry in job.entries[: len(outcomes)]:
            if entry.entry_type is EntryType.WRITE:
                self._meters[Kind.WRITE].served(sent_at)

    async def _rebuild(self, backend: Backend, order: Copy) -> None:
        log.info("Copying the data from duplicate %d", order.source_duplicate)
        self._end_copies()
        self._gate.release()
        try:
            await self._rebuilder.fetch(order.source_duplicate, order.source, order.blank)
            durable = await self._rebuilder.install(backend)
        except CopyError as error:
            raise StoreError(str(error)) from error
        log.info("Copied: volume %s stands at %s", durable.volume, durable.ticket)
        self._follower.opened(durable)
