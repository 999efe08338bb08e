"""Makes a round wait for a copy's reads, but only if it changes a key that the copy has locked."""

import asyncio
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager


class KeyLocks:
    """The keys that copies have locked: values of `Table.change_key`, and SCHEMA_KEY."""

    def __init__(self) -> None:
        self._held: dict[asyncio.Event, frozenset[int]] = {}

    @contextmanager
    def hold(self, keys: Iterable[int]) -> Iterator[None]:
        """Locks the keys. Enter it between batches, so that no round is already past `wait`."""
        released = asyncio.Event()
        self._held[released] = frozenset(keys)
        try:
            yield
        finally:
            del self._held[released]
            released.set()

    async def wait(self, keys: Collection[int]) -> None:
        for released, held in list(self._held.items()):
            if not held.isdisjoint(keys):
                await released.wait()
