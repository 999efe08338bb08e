"""The client of the sidecars' admin ports. One that fails to answer is unknown, not an error."""

import logging
from typing import Final, TypeVar

import aiohttp
import msgspec

from zoolander.control.platform import Sidecar
from zoolander_sidecar.contract.admin import LAYOUT_ROUTE, STATUS_ROUTE, admin_token
from zoolander_sidecar.contract.layout import Layout, encode_layout

MAX_REPLY_BYTES: Final = 1 << 20
_TIMEOUT_SECONDS: Final = 2.0

_Status = TypeVar("_Status")
_log: Final = logging.getLogger(__name__)


class AdminClient:
    def __init__(self) -> None:
        self._session = aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_TIMEOUT_SECONDS))

    async def close(self) -> None:
        await self._session.close()

    async def status(self, sidecar: Sidecar, secret: bytes, kind: type[_Status]) -> _Status | None:
        body = await self._request("GET", sidecar, STATUS_ROUTE, secret)
        try:
            return None if body is None else msgspec.json.decode(body, type=kind)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            _log.warning("ignoring the status of %s: %s", sidecar.name, error)
            return None

    async def put_layout(self, proxy: Sidecar, secret: bytes, layout: Layout) -> None:
        await self._request("PUT", proxy, LAYOUT_ROUTE, secret, encode_layout(layout))

    async def _request(
        self, method: str, sidecar: Sidecar, route: str, secret: bytes, data: bytes | None = None
    ) -> bytes | None:
        try:
            async with self._session.request(
                method,
                f"http://{sidecar.admin}{route}",
                data=data,
                headers={"Authorization": f"Bearer {admin_token(secret)}"},
                allow_redirects=False,
            ) as reply:
                if reply.status >= 300:
                    _log.warning("%s answered HTTP %d to %s", sidecar.name, reply.status, route)
                    return None
                body = bytearray()
                async for chunk in reply.content.iter_any():
                    body += chunk
                    if len(body) > MAX_REPLY_BYTES:
                        _log.warning("%s sent over %d bytes", sidecar.name, MAX_REPLY_BYTES)
                        return None
                return bytes(body)
        except (aiohttp.ClientError, OSError) as error:
            _log.debug("no answer from %s: %r", sidecar.name, error)
            return None
