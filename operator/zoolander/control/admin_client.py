"""This is the HTTP client for the sidecars' admin ports.

If a sidecar fails to answer, its state is unknown. That is not an error.
"""

import logging
from collections.abc import Iterator
from typing import Any, Final, TypeVar

import aiohttp
import msgspec

from zoolander.control.platform import Sidecar
from zoolander_sidecar.contract.admin import LAYOUT_ROUTE, STATUS_ROUTE, admin_token
from zoolander_sidecar.contract.layout import Layout, encode_layout
from zoolander_sidecar.protocols.trust import Keys, Trust

MAX_REPLY_BYTES: Final = 1 << 20
_TIMEOUT_SECONDS: Final = 2.0

_Status = TypeVar("_Status")
_log: Final = logging.getLogger(__name__)


class AdminClient:
    """Reads sidecars' statuses, and sends layouts to proxies."""

    def __init__(self) -> None:
        self._session = aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_TIMEOUT_SECONDS))

    async def close(self) -> None:
        await self._session.close()

    async def status(self, sidecar: Sidecar, keys: Keys, kind: type[_Status]) -> _Status | None:
        body = await self._request("GET", sidecar, STATUS_ROUTE, keys)
        try:
            return None if body is None else msgspec.json.decode(body, type=kind)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            _log.warning("ignoring the status of %s: %s", sidecar.name, error)
            return None

    async def put_layout(self, proxy: Sidecar, keys: Keys, layout: Layout) -> None:
        await self._request("PUT", proxy, LAYOUT_ROUTE, keys, encode_layout(layout))

    async def _request(
        self, method: str, sidecar: Sidecar, route: str, keys: Keys, data: bytes | None = None
    ) -> bytes | None:
        for scheme, options in _schemes_to_try(keys.tls):
            try:
                async with self._session.request(
                    method,
                    f"{scheme}://{sidecar.admin}{route}",
                    data=data,
                    headers={"Authorization": f"Bearer {admin_token(keys.secret)}"},
                    allow_redirects=False,
                    **options,
                ) as reply:
                    return await _body(reply, sidecar, route)
            except TimeoutError:
                break
            except aiohttp.ClientConnectorCertificateError as error:
                _log.warning(
                    "%s has another certificate: %s", sidecar.name, error.certificate_error
                )
            except (aiohttp.ClientError, OSError) as error:
                _log.debug("no answer from %s: %s", sidecar.name, error)
        return None


def _schemes_to_try(tls: Trust | None) -> Iterator[tuple[str, dict[str, Any]]]:
    """The URL schemes to try, in order, each with its request options."""
    if tls:
        yield "https", {"ssl": tls.client, "server_hostname": tls.policy.name}
    if not tls or tls.policy.optional:
        yield "http", {}


async def _body(reply: aiohttp.ClientResponse, sidecar: Sidecar, route: str) -> bytes | None:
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
