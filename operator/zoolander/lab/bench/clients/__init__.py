"""Clients that cost a few microseconds an access, where the usual libraries cost a hundred."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from typing import Final, Protocol

VALUE_BYTES: Final = 1024
PATIENCE_SECONDS: Final = 60.0

Done = Callable[[bool], None]
"""Told, on the event loop, whether the access succeeded."""


class Connection(Protocol):
    def send(self, key: int, writes: bool, done: Done) -> None: ...


class Target(Protocol):
    """Numbered values under a name of their own, in one store. Failures are UserErrors."""

    async def create(self, keys: int) -> None: ...

    async def remove(self, keys: int) -> None: ...

    def connect(self, count: int) -> AbstractAsyncContextManager[list[Connection]]:
        """Spread evenly over the store's addresses."""
