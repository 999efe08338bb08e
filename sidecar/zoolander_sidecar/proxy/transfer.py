"""The admin routes by which data enters and leaves a store."""

from collections.abc import Callable

from aiohttp import web

from zoolander_sidecar.contract.layout import StoreKind
from zoolander_sidecar.routing.router import Router
from zoolander_sidecar.stores.interface import Frontend
from zoolander_sidecar.trust import Keys


def transfer_routes(
    kind: Callable[[], StoreKind | None], router: Router, frontend: Frontend, keys: Keys
) -> list[web.RouteDef]:
    return []
