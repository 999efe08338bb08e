"""The witness: a voter with a log and no store. It lets two duplicates survive the loss of
either."""

import asyncio
from pathlib import Path

from zoolander_sidecar.agent.disk_log import DiskLog, Retention
from zoolander_sidecar.agent.log_worker import LogWorker
from zoolander_sidecar.contract.admin import AgentStatus, Standing
from zoolander_sidecar.contract.layout import WITNESS
from zoolander_sidecar.meters import Exposition
from zoolander_sidecar.net.handshake import Destination
from zoolander_sidecar.net.link import Handler, LinkServer, SocketLink
from zoolander_sidecar.net.sockets import listen
from zoolander_sidecar.net.ticker import keep_ticking, system_clock
from zoolander_sidecar.net.web import Ports, expose_certificates, serve_http
from zoolander_sidecar.protocols.trust import Keys
from zoolander_sidecar.replication.follower import Follower
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Message
from zoolander_sidecar.replication.records import new_volume


class WitnessService:
    def __init__(self, partition: int, keys: Keys, directory: Path, limits: Limits) -> None:
        self._partition = partition
        self._keys = keys
        self._clock = system_clock()
        self._follower = Follower(self._clock, limits, new_volume, has_store=False)
        disk = DiskLog(directory / "log", limits, Retention())
        self._log = LogWorker(disk, self._follower, lambda: None)

    async def run(self, ports: Ports, peer_port: int) -> None:
        keys = self._keys
        server = await listen(LinkServer(keys.secret, self._route), ports.host, peer_port, keys.tls)
        try:
            async with serve_http(self, ports, keys), asyncio.TaskGroup() as tasks:
                tasks.create_task(keep_ticking(self._clock, self._follower.report))
                tasks.create_task(self._log.run())
        finally:
            server.close()

    def opened(self, link: SocketLink) -> None:
        self._follower.connected(link)

    def received(self, link: SocketLink, message: Message) -> None:
        self._follower.receive(link, message)
        self._log.wake()

    def closed(self, link: SocketLink) -> None:
        self._follower.disconnected(link)

    @property
    def ready(self) -> bool:
        news = self._follower.store
        return news.standing is Standing.IN_SYNC and news.led

    def status(self) -> AgentStatus:
        log = voter.log.summary() if (voter := self._follower.voter) else None
        generation, epoch, number = log.end if log else (0, 0, 0)
        return AgentStatus(
            partition=self._partition,
            duplicate=WITNESS,
            volume=log.id if log else None,
            generation=generation,
            epoch=epoch,
            applied=number,
            in_sync=self.ready,
            problem=self._follower.log_problem,
            layout_version=log.roster.layout_version if log and log.roster else 0,
        )

    def expose(self, scrape: Exposition) -> None:
        self._log.expose(scrape, {"partition": self._partition, "duplicate": WITNESS})
        expose_certificates(scrape, peers=self._keys.tls)

    def _route(self, destination: Destination) -> Handler | None:
        return self if destination == Destination(self._partition, WITNESS) else None
