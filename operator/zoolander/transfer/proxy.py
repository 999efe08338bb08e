"""Calls the transfer routes of a proxy's admin port."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, Final, Protocol

import aiohttp
import msgspec

from zoolander.errors import UserError
from zoolander.transfer.access import Access
from zoolander_sidecar.contract import transfer
from zoolander_sidecar.contract.admin import admin_token
from zoolander_sidecar.contract.layout import Sharding
from zoolander_sidecar.contract.shard_sets import all_bits, unpack
from zoolander_sidecar.contract.transfer import End, Facts, Part
from zoolander_sidecar.contract.zookeeper import ZooKeeperSettings

MAX_FAILED_COPIES: Final = 10
"""A read gives up after this many attempts in a row that complete no shard."""
_UNAVAILABLE_TRIES: Final = 60
_RETRY_SECONDS: Final = 0.5
_MAX_FRAME_BYTES: Final = 129 << 20

_decode_frame: Final = msgspec.msgpack.Decoder(Part | End).decode


class Receiver(Protocol):
    """Takes the rows of a copy, and discards those of shards that must be read again."""

    def take(self, rows: bytes, sharding: Sharding | None) -> None: ...
    def discard(self, shards: int) -> None: ...


class Proxy:
    def __init__(self, session: aiohttp.ClientSession, access: Access) -> None:
        self.zookeeper = ZooKeeperSettings()
        """The store's ZooKeeper settings, as of the latest call of `facts`."""
        self._session = session
        tls = access.keys.tls
        self._base = f"{'https' if tls else 'http'}://{access.address}"
        self._options: dict[str, Any] = {
            "headers": {"Authorization": f"Bearer {admin_token(access.keys.secret)}"},
            "timeout": aiohttp.ClientTimeout(
                sock_connect=30, sock_read=2 * transfer.REQUEST_SECONDS
            ),
            "allow_redirects": False,
        }
        if tls:
            self._options |= {"ssl": tls.client, "server_hostname": tls.policy.name}

    async def facts(self) -> Facts:
        facts = msgspec.msgpack.decode(await self.get(transfer.FACTS_ROUTE), type=Facts)
        self.zookeeper = facts.zookeeper
        return facts

    async def get(self, route: str) -> bytes:
        async with self._request("GET", route) as reply:
            return await reply.read()

    async def post(self, route: str, body: bytes) -> None:
        async with self._request("POST", route, data=aiohttp.BytesPayload(body)):
            pass

    async def copy(self, receiver: Receiver, warn: Callable[[str], None]) -> None:
        """Copies every shard to the receiver exactly once, even if shards move meanwhile."""
        sharding = (await self.facts()).sharding
        left, failures = all_bits(sharding), 0
        while left:
            end = await self._copy_some(left, sharding, receiver)
            if end.sharding != sharding:
                receiver.discard(-1)
                sharding, left = end.sharding, all_bits(end.sharding)
                continue
            whole = unpack(end.whole)
            left, failures = left & ~whole, 0 if whole else failures + 1
            if spoilt := unpack(end.asked) & ~whole:
                problem = end.problem or "shards have moved"
                if failures >= MAX_FAILED_COPIES:
                    raise UserError(
                        f"the store cannot be read: {problem}. `zoolander status` and the agents' "
                        "logs say more"
                    )
                warn(f"{problem}, so some are read again")
                receiver.discard(spoilt)
                await asyncio.sleep(_RETRY_SECONDS * failures)

    async def _copy_some(self, shards: int, sharding: Sharding | None, receiver: Receiver) -> End:
        query = {"shards": f"{shards:x}"}
        async with self._request("GET", transfer.COPY_ROUTE, params=query) as reply:
            while True:
                size = int.from_bytes(await reply.content.readexactly(4))
                if size > _MAX_FRAME_BYTES:
                    raise UserError(f"{self._base} is not a Zoolander proxy")
                frame: Part | End = _decode_frame(await reply.content.readexactly(size))
                if isinstance(frame, End):
                    return frame
                receiver.take(frame.rows, sharding)

    @asynccontextmanager
    async def _request(
        self, method: str, route: str, **more: Any
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        tries = _UNAVAILABLE_TRIES if method == "GET" else 1
        try:
            for left in reversed(range(tries)):
                url = self._base + route
                async with self._session.request(method, url, **self._options, **more) as reply:
                    if reply.status < 300:
                        yield reply
                        return
                    if reply.status != 503 or not left:
                        raise _refusal(reply.status, await reply.content.read(2000))
                await asyncio.sleep(_RETRY_SECONDS)
        except (aiohttp.ClientError, asyncio.IncompleteReadError, TimeoutError) as error:
            raise UserError(
                f"lost the store's proxy ({str(error) or 'it went silent'}): run this again"
            ) from error


def _refusal(status: int, body: bytes) -> UserError:
    reason = body.decode(errors="replace").strip()
    if status == 404:
        return UserError("the store's proxies are of a release without this command: upgrade it")
    if status == 503:
        return UserError(
            f"the store is not available: {reason}. Run this again once `zoolander status` shows "
            "it Ready"
        )
    return UserError(f"the store refuses: {reason}")
