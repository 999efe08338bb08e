"""Wires a store's frontend to the partitions of the layout."""

import asyncio
import logging
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Final

from aiohttp import web

from zoolander_sidecar.contract.admin import LAYOUT_ROUTE, ProxyStatus
from zoolander_sidecar.contract.layout import (
    MAX_LAYOUT_BYTES,
    Address,
    Layout,
    LayoutError,
    decode_layout,
)
from zoolander_sidecar.meters import Exposition
from zoolander_sidecar.net.handshake import Destination
from zoolander_sidecar.net.link import Handler, LinkServer
from zoolander_sidecar.net.ticker import keep_ticking, system_clock
from zoolander_sidecar.net.web import Ports, serve_http
from zoolander_sidecar.proxy.exposition import expose_routes
from zoolander_sidecar.proxy.route import PartitionRoute, Self
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.records import Clock
from zoolander_sidecar.stores.interface import Frontend

LAYOUT_POLL_SECONDS: Final = 0.5
DRAIN_SECONDS: Final = 2.0

log = logging.getLogger(__name__)


class Proxy:
    def __init__(
        self,
        address: Address,
        secret: bytes,
        new_frontend: Callable[[Clock], Frontend],
        limits: Limits,
    ) -> None:
        self._own = Self(secrets.randbits(62) + 1, address, secret, system_clock(), limits)
        self._frontend = new_frontend(self._own.clock)
        self._layout: Layout | None = None
        self._routes: dict[int, PartitionRoute] = {}

    async def run(self, ports: Ports, client_port: int, layout_file: Path) -> None:
        """Serve until cancelled, and then let the requests in flight finish."""
        loop, secret = asyncio.get_running_loop(), self._own.secret
        peers = await loop.create_server(LinkServer(secret, self._route), ports.host, ports.peer)
        clients = await loop.create_server(
            self._frontend.accept, ports.host, client_port, backlog=1024
        )
        try:
            async with (
                serve_http(self, ports, secret, [web.put(LAYOUT_ROUTE, self._put_layout)]),
                asyncio.TaskGroup() as tasks,
            ):
                tasks.create_task(keep_ticking(self._own.clock, self._tick))
                tasks.create_task(self._follow_file(layout_file))
        finally:
            clients.close()
            await asyncio.wait([asyncio.create_task(self._frontend.drain())], timeout=DRAIN_SECONDS)
            peers.close()

    @property
    def ready(self) -> bool:
        return bool(self._routes) and all(route.feed.serving for route in self._routes.values())

    def status(self) -> ProxyStatus:
        return ProxyStatus(
            layout_version=self._layout.version if self._layout else 0,
            connections=self._frontend.connections,
            partitions=tuple(route.replicator.status() for route in self._routes.values()),
        )

    def expose(self, scrape: Exposition) -> None:
        if self._layout:
            expose_routes(scrape, list(self._routes.values()), self._layout.shards)

    def _adopt(self, layout: Layout) -> None:
        if self._layout and layout.version <= self._layout.version:
            return
        if len(layout.partitions) != 1:
            raise LayoutError("this release serves one partition: run a later one")
        log.info("Layout version %d", layout.version)
        self._layout = layout
        for partition in layout.partitions:
            if route := self._routes.get(partition.index):
                route.configure(layout, partition)
            else:
                route = PartitionRoute(layout, partition, self._own, self._frontend)
                self._routes[partition.index] = route
                self._frontend.attach(route)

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

    def _route(self, destination: Destination) -> Handler | None:
        return self._routes.get(destination.partition) if destination.duplicate is None else None

    def _tick(self) -> None:
        for route in self._routes.values():
            route.tick()
        self._frontend.tick()
