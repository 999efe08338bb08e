"""The admin routes by which data enters and leaves a store."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

import msgspec
from aiohttp import web

from zoolander_sidecar.contract import transfer
from zoolander_sidecar.contract.layout import Layout
from zoolander_sidecar.contract.shard_sets import all_bits
from zoolander_sidecar.contract.transfer import MAX_LOAD_BYTES, REQUEST_SECONDS, End, Facts, Part
from zoolander_sidecar.protocols.frames import LENGTH
from zoolander_sidecar.protocols.trust import Keys
from zoolander_sidecar.proxy.copying import PartitionCopy
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.interface import Frontend


def transfer_routes(
    layout: Callable[[], Layout | None], router: Router, frontend: Frontend, keys: Keys
) -> list[web.RouteDef]:
    async def facts(_: web.Request) -> web.Response:
        if (now := layout()) is None or not router.serving:
            raise web.HTTPServiceUnavailable(text="it is not serving")
        found = Facts(now.store, router.sharding, now.zookeeper)
        return web.Response(body=msgspec.msgpack.encode(found))

    async def copy(request: web.Request) -> web.StreamResponse:
        async with _answering():
            shards = int(request.query.get("shards", ""), 16) & all_bits(router.sharding)
            await frontend.finish_acknowledged()
        holders = [route for route in router.routes.values() if route.commits.writable & shards]
        if not holders:
            raise web.HTTPServiceUnavailable(text="no partition takes writes for these shards")
        copying = PartitionCopy(router, max(holders, key=lambda route: route.index), shards, keys)
        response = web.StreamResponse()

        async def emit(frame: Part | End) -> None:
            data = msgspec.msgpack.encode(frame)
            await response.write(LENGTH.pack(len(data)) + data)

        with contextlib.suppress(ConnectionError):
            await response.prepare(request)
            await emit(await copying.send(emit, frontend.copy_flags))
        return response

    async def load(request: web.Request) -> web.Response:
        async with _answering():
            await frontend.load(await _body(request))
        return web.Response(status=204)

    async def describe(_: web.Request) -> web.Response:
        async with _answering():
            return web.Response(body=await frontend.describe())

    async def define(request: web.Request) -> web.Response:
        async with _answering():
            await frontend.define((await _body(request)).decode())
        return web.Response(status=204)

    return [
        web.get(transfer.FACTS_ROUTE, facts),
        web.get(transfer.COPY_ROUTE, copy, allow_head=False),
        web.post(transfer.LOAD_ROUTE, load),
        web.get(transfer.SCHEMA_ROUTE, describe),
        web.post(transfer.SCHEMA_ROUTE, define),
    ]


@contextlib.asynccontextmanager
async def _answering() -> AsyncIterator[None]:
    # A commit stream that loses track never answers what was submitted to it.
    try:
        async with asyncio.timeout(REQUEST_SECONDS):
            yield
    except TimeoutError:
        raise web.HTTPServiceUnavailable(text="a partition does not answer") from None
    except (ValueError, msgspec.DecodeError, ConnectionError) as error:
        raise web.HTTPBadRequest(text=str(error)) from error


async def _body(request: web.Request) -> bytes:
    body = bytearray()
    async for chunk in request.content.iter_any():
        body += chunk
        if len(body) > MAX_LOAD_BYTES:
            raise ValueError(f"a request may have at most {MAX_LOAD_BYTES >> 20} MiB")
    return bytes(body)
