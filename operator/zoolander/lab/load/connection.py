"""The generator's interface to a store, which holds values under the keys 0, 1, 2 and so on."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from typing import Final, Protocol

VALUE_BYTES: Final = 1024
TIMEOUT_SECONDS: Final = 60.0

Done = Callable[[bool], None]
"""Called once, on the sender's event loop, with whether the access succeeded."""


class Connection(Protocol):
    def send(self, key: int, writes: bool, done: Done) -> None:
        """Starts a read or a write of the key's value, and does not wait for the reply."""


class Target(Protocol):
    """A named set of values in one store. Its methods raise UserError when they fail."""

    async def create(self, keys: int) -> None: ...

    async def remove(self, keys: int) -> None: ...

    def connect(self, count: int) -> AbstractAsyncContextManager[list[Connection]]:
        """Opens `count` connections, spread evenly over the store's addresses."""
