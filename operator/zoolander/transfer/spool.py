"""Keeps a store's items on disk, in key order, so that memory does not grow with the store."""

import sqlite3
from collections.abc import Callable, Iterator
from typing import Final, Generic, Self, TypeVar

import msgspec

from zoolander_sidecar.contract.layout import ROOT_SHARD
from zoolander_sidecar.contract.shard_sets import bit

Item = TypeVar("Item")

_KEYS_AT_ONCE: Final = 512


class Spool(Generic[Item]):
    """A sorted map in a temporary SQLite database. It may be changed during iteration."""

    def __init__(self, decode: Callable[[bytes], Item]) -> None:
        self.decode = decode
        # SQLite unlinks a nameless database as it opens it, so not even a kill leaves it behind.
        self._database = sqlite3.connect("")
        self._database.execute("PRAGMA journal_mode = OFF")
        self._database.execute("CREATE TABLE items (key BLOB UNIQUE, shard INTEGER, item BLOB)")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._database.close()

    def __len__(self) -> int:
        return int(self._database.execute("SELECT count(*) FROM items").fetchone()[0])

    def __contains__(self, key: bytes) -> bool:
        return bool(self._database.execute("SELECT 1 FROM items WHERE key = ?", (key,)).fetchone())

    def get(self, key: bytes) -> Item | None:
        row = self._database.execute("SELECT item FROM items WHERE key = ?", (key,)).fetchone()
        return self.decode(row[0]) if row else None

    def put(self, key: bytes, item: Item, shard: int = ROOT_SHARD) -> None:
        row = key, shard, msgspec.msgpack.encode(item)
        self._database.execute("INSERT OR REPLACE INTO items VALUES (?, ?, ?)", row)

    def delete(self, key: bytes) -> None:
        self._database.execute("DELETE FROM items WHERE key = ?", (key,))

    def discard(self, shards: int) -> None:
        """Deletes the items of the shards in this bit set."""
        self._database.create_function("discarded", 1, lambda shard: bool(shards & bit(shard)))
        self._database.execute("DELETE FROM items WHERE discarded(shard)")

    def clear(self) -> None:
        self._database.execute("DELETE FROM items")

    def under(self, prefix: bytes = b"") -> Iterator[bytes]:
        """Yields the keys that begin with the prefix, in order."""
        # What follows the prefix in a key never begins with this many bytes of 0xFF.
        start, end = prefix, prefix + b"\xff" * 32
        query = "SELECT key FROM items WHERE key >= ? AND key < ? ORDER BY key LIMIT ?"
        while rows := self._database.execute(query, (start, end, _KEYS_AT_ONCE)).fetchall():
            yield from (key for (key,) in rows)
            start = rows[-1][0] + b"\0"

    def items(self, prefix: bytes = b"") -> Iterator[tuple[bytes, Item]]:
        for key in self.under(prefix):
            if (item := self.get(key)) is not None:
                yield key, item
