"""The receiving end of a copy from an agent. It asks for one part at a time, which paces the
copy."""

import asyncio
from typing import Final, Self

from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.net.handshake import Destination
from zoolander_sidecar.net.link import SocketLink, call
from zoolander_sidecar.protocols.trust import Keys
from zoolander_sidecar.replication.messages import CopyFailed, CopyPart, CopyRequest, Message

PART_SECONDS: Final = 30.0


class CopyError(Exception):
    """The copy cannot go on, and must begin again."""


class CopyLink:
    def __init__(self, address: Address, keys: Keys, whom: Destination) -> None:
        self.timeout_seconds = PART_SECONDS
        self._whom = whom
        self._link: SocketLink | None = None
        self._news: asyncio.Queue[CopyPart | str | None] = asyncio.Queue()
        """Holds a part, the reason for a failure, or None when the link opens."""
        self._task = asyncio.create_task(self._hold(address, keys))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._task.cancel()

    async def ask(self, request: CopyRequest) -> CopyPart:
        news: CopyPart | str | None = None
        try:
            async with asyncio.timeout(self.timeout_seconds):
                if self._link is None:
                    news = await self._news.get()
                if news is None and self._link:
                    self._link.send(request)
                    news = await self._news.get()
        except TimeoutError:
            news = "it went silent"
        if not isinstance(news, CopyPart):
            raise CopyError(f"the copy from duplicate {self._whom.duplicate} failed: {news}")
        return news

    def opened(self, link: SocketLink) -> None:
        self._link = link
        self._news.put_nowait(None)

    def received(self, link: SocketLink, message: Message) -> None:
        if isinstance(message, CopyPart):
            self._news.put_nowait(message)
        elif isinstance(message, CopyFailed):
            self._news.put_nowait(message.reason)

    def closed(self, link: SocketLink) -> None:
        pass

    async def _hold(self, address: Address, keys: Keys) -> None:
        self._news.put_nowait(await call(address, keys, self._whom, self))
