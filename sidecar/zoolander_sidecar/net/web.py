"""Serves a sidecar's two HTTP ports: admin, which needs a token, and metrics, which is open."""

import hmac
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import Protocol

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from zoolander_sidecar.contract import admin
from zoolander_sidecar.contract.layout import MAX_LAYOUT_BYTES
from zoolander_sidecar.contract.metrics import CERTIFICATE_EXPIRY
from zoolander_sidecar.meters import Exposition
from zoolander_sidecar.net.sockets import listen
from zoolander_sidecar.protocols.trust import Keys, Trust


@dataclass(frozen=True, slots=True)
class Ports:
    host: str
    admin: int
    metrics: int


class Observable(Protocol):
    @property
    def ready(self) -> bool: ...
    def status(self) -> msgspec.Struct: ...
    def expose(self, scrape: Exposition) -> None: ...


@asynccontextmanager
async def serve_http(
    sidecar: Observable, ports: Ports, keys: Keys, routes: Iterable[web.RouteDef] = ()
) -> AsyncIterator[None]:
    async def status(_: web.Request) -> web.Response:
        body = msgspec.json.encode(sidecar.status())
        return web.Response(body=body, content_type="application/json")

    async def metrics(_: web.Request) -> web.Response:
        scrape = Exposition()
        sidecar.expose(scrape)
        return web.Response(
            text=scrape.text(), headers={"Content-Type": "text/plain; version=0.0.4"}
        )

    guarded = web.Application(middlewares=[_guard(keys.secret)], client_max_size=MAX_LAYOUT_BYTES)
    guarded.add_routes([web.get(admin.STATUS_ROUTE, status), *routes])
    public = web.Application()
    public.add_routes(
        [
            web.get(admin.METRICS_ROUTE, metrics),
            web.get(admin.LIVE_ROUTE, _probe(lambda: True)),
            web.get(admin.READY_ROUTE, _probe(lambda: sidecar.ready)),
        ]
    )
    sites = ((guarded, ports.admin, keys.tls), (public, ports.metrics, None))
    async with AsyncExitStack() as stack:
        for application, port, tls in sites:
            runner = web.AppRunner(application, access_log=None, shutdown_timeout=0.1)
            await runner.setup()
            stack.push_async_callback(runner.cleanup)
            assert runner.server
            stack.callback((await listen(runner.server, ports.host, port, tls)).close)
        yield


def expose_certificates(scrape: Exposition, **by_use: Trust | None) -> None:
    scrape.gauge(
        CERTIFICATE_EXPIRY,
        "When the certificate in use expires.",
        [({"use": use}, tls.expires_at) for use, tls in by_use.items() if tls],
    )


def _probe(passes: Callable[[], bool]) -> Handler:
    async def handle(_: web.Request) -> web.Response:
        return web.Response(text="ok\n") if passes() else web.Response(status=503, text="not yet\n")

    return handle


def _guard(secret: bytes) -> Middleware:
    expected = f"Bearer {admin.admin_token(secret)}".encode()

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        given = request.headers.get("Authorization", "").encode(errors="replace")
        if not hmac.compare_digest(given, expected):
            raise web.HTTPUnauthorized(text="this port needs the store's admin token\n")
        return await handler(request)

    return guard
