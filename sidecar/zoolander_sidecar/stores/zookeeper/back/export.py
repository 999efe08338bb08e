"""Sends the tree in the order of its names, while writes go on.

Invariant: after each part the receiver holds exactly the source's records up to the cursor. A
parent sorts before its children, so that is always a tree; and when the cursor reaches the end it
is the source's whole state at one ticket, however long the copy took.
"""

import heapq
from collections.abc import Callable, Iterable
from typing import Final

import msgspec

from zoolander_sidecar.stores.interface import StoreError
from zoolander_sidecar.stores.zookeeper.back.client import Client
from zoolander_sidecar.stores.zookeeper.back.transaction import fingerprint
from zoolander_sidecar.stores.zookeeper.back.tree import Node, Record, Tree
from zoolander_sidecar.stores.zookeeper.paths import is_system
from zoolander_sidecar.stores.zookeeper.wire import Op

PART_ROWS: Final = 256
PART_BYTES: Final = 1 << 20
MAX_CHANGED_BYTES: Final = 32 << 20
"""Of what was sent already, how much may change between two parts before the copy is given up."""

Row = tuple[bytes, Record | None, bytes | None]
"""A name, its record or None if it was deleted, and a znode's bytes."""

decode_rows: Final = msgspec.msgpack.Decoder(list[Row]).decode


class TreeExport:
    def __init__(
        self, tree: Tree, client: Client, on_close: Callable[["TreeExport"], None]
    ) -> None:
        self._tree = tree
        self._client = client
        self._on_close = on_close
        self._ahead = [name for name in tree.names() if not is_system(name)]
        heapq.heapify(self._ahead)
        self._cursor = b""
        self._changed: set[bytes] = set()

    def note(self, before: Iterable[tuple[bytes, Record | None]]) -> None:
        """Call with what each batch changed."""
        for name, old in before:
            if name <= self._cursor:
                self._changed.add(name)
            elif old is None:
                heapq.heappush(self._ahead, name)

    async def next_part(self) -> tuple[bytes, bool]:
        names, self._changed = self._changed, set()
        if sum(map(self._weight, names)) > MAX_CHANGED_BYTES:
            raise StoreError("the data changes faster than it can be copied")
        # New names may be added ahead of the cursor as fast as rows change behind it.
        rows_left, bytes_left = PART_ROWS + 2 * len(names), PART_BYTES
        while self._ahead and rows_left > 0 and bytes_left > 0:
            self._cursor = heapq.heappop(self._ahead)
            names.add(self._cursor)
            rows_left -= 1
            bytes_left -= self._weight(self._cursor)
        records = {name: self._tree.get(name) for name in names}
        nodes = {name: record for name, record in records.items() if isinstance(record, Node)}
        readers = await self._client.read_all(Op.GET_DATA, nodes)
        data = {}
        for (path, node), reader in zip(nodes.items(), readers, strict=True):
            data[path] = reader.buffer() if reader else None
            if node.length <= 0:
                data[path] = None if node.length else b""
            elif fingerprint(data[path]) != (node.length, node.checksum):
                raise StoreError(f"the data of {path.decode()!r} is damaged")
        rows = [(name, record, data.get(name)) for name, record in records.items()]
        return msgspec.msgpack.encode(rows), not self._ahead

    def close(self) -> None:
        self._on_close(self)

    def _weight(self, name: bytes) -> int:
        record = self._tree.get(name)
        size = record.length + len(record.acl) if isinstance(record, Node) else 0
        return 256 + 2 * len(name) + size
