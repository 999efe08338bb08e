"""Keeps large transactions from filling the server's heap.

ZooKeeper keeps its last 500 transactions in memory, several copies of each, however large they are,
and that number cannot be lowered. The agent's transactions are large, being whole batches or parts
of copies. So it follows each with empty ones, which push the older ones out.
"""

import asyncio
from collections.abc import Awaitable
from typing import Final

from zoolander_sidecar.protocols.zookeeper.client import Calls, check
from zoolander_sidecar.protocols.zookeeper.paths import ROOT

MEAN_BYTES: Final = 8 << 10
"""The mean transaction size that padding aims for. The last 500 then total about 4 MiB."""
_HUMONGOUS_BYTES: Final = 512 << 10
"""From this size the G1 collector gives each copy whole regions, so more padding is sent."""
_KEPT: Final = 500


class Padding:
    def __init__(self, client: Calls) -> None:
        self._client = client
        self._under_way: Awaitable[object] | None = None

    async def follow(self, size: int) -> None:
        """Pads a transaction of `size` bytes. It waits only for the previous transaction's
        padding."""
        if earlier := self._under_way:
            self._under_way = None
            await earlier
        mean = MEAN_BYTES if size < _HUMONGOUS_BYTES else MEAN_BYTES // 4
        if count := min(size // mean, _KEPT):
            empty = [self._client.multi([check(ROOT)]) for _ in range(count)]
            # If the server is lost, the next transaction says so.
            self._under_way = asyncio.gather(*empty, return_exceptions=True)
