"""Sends shards in the order of their names, while writes go on.

Invariant: after each part the receiver holds exactly the source's records up to the cursor. A
parent sorts before its children, so that is always a tree; and when the cursor reaches the end it
is the source's state at one ticket, however long the copy took. Memory does not grow with the
shards: there is only the cursor, and the names changed behind it since the last part.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Final

import msgspec

from zoolander_sidecar.contract.layout import HOME, MAX_SHARDS
from zoolander_sidecar.replication.ownership import bit
from zoolander_sidecar.stores.interface import StoreError
from zoolander_sidecar.stores.zookeeper.back.client import Calls
from zoolander_sidecar.stores.zookeeper.back.records import (
    NOBODY,
    Node,
    Record,
    Session,
    session_name,
    weight,
)
from zoolander_sidecar.stores.zookeeper.back.transaction import fingerprint
from zoolander_sidecar.stores.zookeeper.back.tree import Tree
from zoolander_sidecar.stores.zookeeper.paths import is_system
from zoolander_sidecar.stores.zookeeper.wire import Op

PART_ROWS: Final = 256
PART_BYTES: Final = 512 << 10
MAX_CHANGED_BYTES: Final = 32 << 20
"""Of what was sent already, how much may change between two parts before the copy is given up."""

Row = tuple[bytes, Record | None, bytes | None]
"""A name, its record or None if it was deleted, and a znode's bytes."""

decode_rows: Final = msgspec.msgpack.Decoder(list[Row]).decode
_END: Final = (MAX_SHARDS, b"")


class TreeExport:
    def __init__(
        self, tree: Tree, shards: int, client: Calls, on_close: Callable[["TreeExport"], None]
    ) -> None:
        self._tree = tree
        self._sharding = tree.sharding
        self._shards = shards
        self._client = client
        self._on_close = on_close
        self._cursor = (HOME, b"")
        self._changed: set[bytes] = set()
        self._changed_bytes = 0

    def note(self, names: Iterable[bytes]) -> None:
        """Call with what each batch changed."""
        for name in names:
            shard = self._tree.shard_of(name)
            behind = self._shards & bit(shard) and (shard, name) <= self._cursor
            if behind and name not in self._changed and self._changed_bytes <= MAX_CHANGED_BYTES:
                self._changed.add(name)
                self._changed_bytes += weight(name, self._tree.get(name))

    async def next_part(self) -> tuple[bytes, bool]:
        tree, names = self._tree, self._changed
        if tree.sharding != self._sharding:
            raise StoreError("the data was divided into shards meanwhile")
        if max(self._changed_bytes, sum(weight(n, tree.get(n)) for n in names)) > MAX_CHANGED_BYTES:
            raise StoreError("the data changes faster than it can be copied")
        self._changed, self._changed_bytes = set(), 0
        # New names may be added ahead of the cursor as fast as rows change behind it.
        rows_left, bytes_left = PART_ROWS + 2 * len(names), PART_BYTES
        for shard, name in self._ahead():
            self._cursor = shard, name
            names.add(name)
            rows_left, bytes_left = rows_left - 1, bytes_left - weight(name, tree.get(name))
            if rows_left <= 0 or bytes_left <= 0:
                break
        else:
            self._cursor = _END
        records = {name: tree.get(name) for name in sorted(names) if not is_system(name)}
        data = await self._data({n: r for n, r in records.items() if isinstance(r, Node)})
        rows = [(name, record, data.get(name)) for name, record in records.items()]
        return msgspec.msgpack.encode(rows), self._cursor == _END

    def closing_rows(self) -> bytes:
        """The sessions that may write to the shards."""
        return msgspec.msgpack.encode(
            [
                (session_name(id_), Session(session.owner, session.stamp), None)
                for id_, session in self._tree.sessions.items()
                if session.owner != NOBODY
            ]
        )

    def close(self) -> None:
        self._on_close(self)

    def _ahead(self) -> Iterator[tuple[int, bytes]]:
        first, after = self._cursor
        for number in sorted(n for n in self._tree.shards if n >= first and self._shards & bit(n)):
            names = self._tree.shards[number].names
            for name in names.irange(after if number == first else b"", inclusive=(False, True)):
                yield number, name

    async def _data(self, nodes: dict[bytes, Node]) -> dict[bytes, bytes | None]:
        data = {path: None if node.length else b"" for path, node in nodes.items()}
        paths = [path for path, node in nodes.items() if node.length > 0]
        for path, reader in zip(
            paths, await self._client.read_all(Op.GET_DATA, paths), strict=True
        ):
            data[path] = reader.buffer() if reader else None
            if fingerprint(data[path]) != (nodes[path].length, nodes[path].checksum):
                raise StoreError(f"the data of {path.decode()!r} is damaged")
        return data
