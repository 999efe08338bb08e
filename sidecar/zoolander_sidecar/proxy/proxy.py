"""Wires a store's frontend to the partitions of the layout."""

import asyncio
import logging
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from aiohttp import web

from zoolander_sidecar.contract.admin import LAYOUT_ROUTE, ProxyStatus
from zoolander_sidecar.contract.layout import (
    MAX_LAYOUT_BYTES,
    Address,
    Layout,
    LayoutError,
    Move,
    decode_layout,
)
from zoolander_sidecar.contract.metrics import CAPACITY_BYTES
from zoolander_sidecar.cpu import CpuMeter
from zoolander_sidecar.meters import Exposition
from zoolander_sidecar.net.handshake import Destination
from zoolander_sidecar.net.link import Handler, LinkServer
from zoolander_sidecar.net.sockets import listen
from zoolander_sidecar.net.ticker import keep_ticking, system_clock
from zoolander_sidecar.net.web import Ports, expose_certificates, serve_http
from zoolander_sidecar.protocols.trust import Keys, Trust
from zoolander_sidecar.proxy.exposition import expose_cache, expose_clocks, expose_partitions
from zoolander_sidecar.proxy.mover import Mover
from zoolander_sidecar.proxy.transfer import transfer_routes
from zoolander_sidecar.proxy.wiring import ProxyContext, Wiring
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.ownership import Handover
from zoolander_sidecar.replication.records import Dependency, Outcome
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.interface import Frontend

LAYOUT_POLL_SECONDS: Final = 0.5
DRAIN_SECONDS: Final = 2.0
DEPENDENCY_SECONDS: Final = 3.0
"""Entries stop waiting for a dependency once its partition has been silent for this long."""

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class ClientPort:
    """The address on which the proxy listens for clients."""

    host: str
    port: int
    tls: Trust | None = None


class Proxy:
    def __init__(
        self,
        address: Address | None,
        client_port: ClientPort,
        keys: Keys,
        new_frontend: Callable[[Router, Clock], Frontend],
        limits: Limits,
    ) -> None:
        """With no `address`, this is an app proxy in an application's pod, and never a
        sequencer."""
        public = address and Address(address.host, client_port.port)
        self._own = ProxyContext(
            secrets.randbits(62) + 1, address, keys, system_clock(), limits, public
        )
        self._client_port = client_port
        self._cpu = CpuMeter()
        self._router = Router(public)
        self._frontend = new_frontend(self._router, self._own.clock)
        self._layout: Layout | None = None
        self._partitions: dict[int, Wiring] = {}
        self._movers: dict[Move, Mover] = {}
        self._is_holding = False
        """Whether one partition's commit stream waits for another's."""

    async def run(self, ports: Ports, layout_file: Path) -> None:
        """Serve until cancelled, and then let the requests in flight finish."""
        keys, client_port, peers = self._own.keys, self._client_port, None
        routes = [web.put(LAYOUT_ROUTE, self._put_layout)]
        if address := self._own.address:
            routes += transfer_routes(lambda: self._layout, self._router, self._frontend, keys)
            links = LinkServer(keys.secret, self._route)
            peers = await listen(links, ports.host, address.port, keys.tls)
        else:
            keys = keys.for_guests
        clients = await listen(
            self._frontend.accept, client_port.host, client_port.port, client_port.tls
        )
        try:
            async with serve_http(self, ports, keys, routes), asyncio.TaskGroup() as tasks:
                tasks.create_task(keep_ticking(self._own.clock, self._tick))
                tasks.create_task(self._follow_file(layout_file))
        finally:
            clients.close()
            await asyncio.wait([asyncio.create_task(self._frontend.drain())], timeout=DRAIN_SECONDS)
            if peers:
                peers.close()

    @property
    def ready(self) -> bool:
        return self._router.serving

    def status(self) -> ProxyStatus:
        return ProxyStatus(
            layout_version=self._layout.version if self._layout else 0,
            connections=self._frontend.connections,
            partitions=tuple(wiring.replicator.status() for wiring in self._partitions.values()),
            moves=tuple(mover.status() for mover in self._movers.values()),
            clock_offset_seconds=self._own.clock.error_seconds(),
        )

    def expose(self, scrape: Exposition) -> None:
        expose_partitions(scrape, self._partitions.values())
        expose_cache(scrape, self._router.cache, self._partitions.values())
        if capacity := self._layout and self._layout.zookeeper.capacity_bytes:
            scrape.gauge(
                CAPACITY_BYTES, "The heap that a partition's data may take.", [({}, capacity)]
            )
        expose_clocks(scrape, self._own.clock, self._partitions.values())
        expose_certificates(scrape, clients=self._client_port.tls, peers=self._own.keys.tls)

    def changed(self, outcome: Outcome, stamp: int) -> None:
        self._frontend.changed(outcome, stamp)

    def has_reached(self, handover: Handover) -> bool:
        if source := self._partitions.get(handover.partition):
            return source.commits.stamp >= handover.stamp
        self._frontend.lost_track()  # This proxy did not follow the shards' earlier changes.
        return True

    def has_played(self, dependency: Dependency) -> bool:
        source = self._partitions.get(dependency.partition)
        if source is None or source.commits.stamp >= dependency.stamp:
            return True
        if source.commits.silent_seconds <= DEPENDENCY_SECONDS:
            source.commits.expect_stamp(dependency.stamp)
            self._is_holding = True
            return False
        if source.commits.readable:
            self._frontend.lost_track()  # Its clients would see an effect without its cause.
        return True

    def moved(self) -> None:
        if self._is_holding:
            self._is_holding = False
            asyncio.get_running_loop().call_soon(self._resume_streams)

    def ownership_changed(self) -> None:
        self._router.changed()
        asyncio.get_running_loop().call_soon(self._resume_streams)

    def lost_track(self, *, concerns_clients: bool) -> None:
        for mover in self._movers.values():
            mover.run(False)
        self.ownership_changed()
        if concerns_clients:
            self._frontend.lost_track()

    def _resume_streams(self) -> None:
        for wiring in self._partitions.values():
            wiring.commits.resume()

    def _adopt(self, layout: Layout) -> None:
        if self._layout and layout.version <= self._layout.version:
            return
        log.info("Layout version %d", layout.version)
        self._layout, self._router.consistency = layout, layout.consistency
        self._router.cache.resize(layout.cache_bytes)
        self._frontend.configure(layout)
        wanted = {p.index: p for p in layout.partitions if not p.retired}
        for index, wiring in list(self._partitions.items()):
            if index not in wanted or wanted[index].born != wiring.born:
                del self._partitions[index], self._router.routes[index]
                wiring.close()
                self.lost_track(concerns_clients=bool(wiring.commits.readable))
        for index, partition in wanted.items():
            if index in self._partitions:
                self._partitions[index].configure(layout, partition)
            else:
                wiring = self._partitions[index] = Wiring(layout, partition, self._own, self)
                self._router.add(wiring.route)
        self._adopt_moves(layout.moves)

    def _adopt_moves(self, moves: tuple[Move, ...]) -> None:
        routes = self._router.routes
        for move in self._movers.keys() - set(moves):
            self._movers.pop(move).run(False)
        for move in moves:
            if move not in self._movers and move.source in routes and move.target in routes:
                source, target = routes[move.source], routes[move.target]
                self._movers[move] = Mover(move, source, target, self._own.keys)

    async def _put_layout(self, request: web.Request) -> web.Response:
        try:
            self._adopt(decode_layout(await request.read()))
        except LayoutError as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from error
        return web.Response(status=204)

    async def _follow_file(self, path: Path) -> None:
        def read() -> bytes:
            with path.open("rb") as file:
                return file.read(MAX_LAYOUT_BYTES + 1)

        seen, reported = None, None
        while True:
            try:
                # In a thread: the disk may stall, and this loop serves the reads.
                if (data := await asyncio.to_thread(read)) != seen:
                    seen = data
                    self._adopt(decode_layout(data))
            except (OSError, LayoutError) as error:
                if str(error) != reported:
                    reported = str(error)
                    log.warning("No new layout from %s: %s", path, error)
            await asyncio.sleep(LAYOUT_POLL_SECONDS)

    def _set_clock(self) -> None:
        clock = self._own.clock
        was_wrong = bool(clock.error_seconds())
        clock.agree()
        if (error := clock.error_seconds()) and not was_wrong:
            log.warning("This machine's clock is %+g s off the voters', and is not used", error)

    def _route(self, destination: Destination) -> Handler | None:
        return (
            self._partitions.get(destination.partition) if destination.duplicate is None else None
        )

    def _tick(self) -> None:
        self._set_clock()
        for wiring in self._partitions.values():
            wiring.tick(self._cpu.busy_share())
        for move, mover in self._movers.items():
            # The target's sequencer carries the copy, which spares the rows one hop.
            source, target = self._partitions[move.source], self._partitions[move.target]
            mover.run(target.replicator.sequencer is not None and source.commits.epoch > 0)
        self._router.tick()
        self._frontend.tick()
