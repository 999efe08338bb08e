"""Sends a copy of some shards, in the order of their records' names, while writes continue.

Invariant: after each part the receiver holds exactly the source's records up to the cursor. A
parent sorts before its children, so those always form a tree. When the cursor reaches the end they
are the source's state at one ticket, however long the copy took. Memory does not grow with the
shards: there is only the cursor, and the names changed behind it since the last part.

A part's records are taken between two batches. The znodes' data is read ahead of that, while writes
run. Only data that changed meanwhile is requested between the batches. It is requested on the
session that writes, so the server answers those reads before it applies the next batch.

Each part advances the cursor by a fixed amount plus all that was added ahead of it. So the
remainder shrinks with every part, even if clients keep appending znodes.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Mapping
from typing import Final

import msgspec

from zoolander_sidecar.contract.layout import MAX_SHARDS, ROOT_SHARD
from zoolander_sidecar.contract.shard_sets import bit
from zoolander_sidecar.protocols.errors import StoreError
from zoolander_sidecar.protocols.zookeeper.client import Replies
from zoolander_sidecar.protocols.zookeeper.paths import is_system
from zoolander_sidecar.protocols.zookeeper.records import (
    NOBODY,
    Node,
    Record,
    Row,
    Session,
    session_name,
    weight,
)
from zoolander_sidecar.protocols.zookeeper.wire import Code
from zoolander_sidecar.replication.messages import CopyPart
from zoolander_sidecar.stores.interface import BetweenBatches
from zoolander_sidecar.stores.zookeeper.agent.fetching import Fetching
from zoolander_sidecar.stores.zookeeper.agent.servers import Servers
from zoolander_sidecar.stores.zookeeper.agent.transaction import fingerprint
from zoolander_sidecar.stores.zookeeper.agent.tree import Tree

PART_ROWS: Final = 256
PART_BYTES: Final = 512 << 10
MAX_CHANGED_BYTES: Final = 32 << 20
"""The copy fails if more than this much of the data already sent changes between two parts."""


_END: Final = (MAX_SHARDS, b"")

_Data = dict[bytes, bytes | None]


class TreeExport:
    """One copy in progress. It implements the Export interface."""

    def __init__(
        self, tree: Tree, shards: int, servers: Servers, on_close: Callable[["TreeExport"], None]
    ) -> None:
        self._tree = tree
        self._sharding = tree.sharding
        self._shards = shards
        self._servers = servers
        self._fetching = Fetching(servers.reader)
        self._on_close = on_close
        self._cursor = (ROOT_SHARD, b"")
        """The shard and the name up to which records have been sent."""
        self._changed: set[bytes] = set()
        """The names behind the cursor that must be sent again."""
        self._changed_bytes = 0
        self._added_rows = self._added_bytes = 0
        """What writes have added ahead of the cursor since the last part."""
        self._current: set[bytes] = set()
        """The znodes that were read ahead, and have not changed since."""

    def note(self, before: Mapping[bytes, Record | None]) -> None:
        """Records a batch's changes. Call it after each batch, with the records as they were."""
        for name, old in before.items():
            self._current.discard(name)
            shard = self._tree.shard_of(name)
            if not self._shards & bit(shard):
                continue
            if (shard, name) <= self._cursor:
                self._send_again(name)
            elif new := self._tree.get(name):
                self._added_rows += old is None
                self._added_bytes += max(0, weight(name, new) - (weight(name, old) if old else 0))

    async def next_part(self, between_batches: BetweenBatches, closing: bool) -> CopyPart:
        fetched = await self._read_ahead()
        async with between_batches() as durable:
            records = self._advance()
            data = {path: fetched[path] for path in self._current}
            late = [name for name, each in records.items() if _has_data(each) and name not in data]
            replies = self._servers.session.read_now(late)
            level = self._cursor == _END
            closing_rows = self._closing_rows() if level and closing else b""
        if (read := await _data_in(late, replies)) is None:
            for name in records:
                self._send_again(name)
            return CopyPart(msgspec.msgpack.encode([]), at=durable.ticket)
        rows = _encode_rows(records, data | read)
        return CopyPart(rows, durable if level else None, closing_rows, durable.ticket)

    def close(self) -> None:
        self._on_close(self)

    def _send_again(self, name: bytes) -> None:
        if name not in self._changed and self._changed_bytes <= MAX_CHANGED_BYTES:
            self._changed.add(name)
            self._changed_bytes += weight(name, self._tree.get(name))

    async def _read_ahead(self) -> _Data:
        """Fetches the data that the next part will need, if no write changes it meanwhile."""
        nodes, names = self._tree.nodes, self._plan()[0]
        paths = [name for name in names if _has_data(nodes.get(name))]
        self._current = set(paths)
        fetched: _Data = {}
        done = asyncio.Event()

        def keep(path: bytes, data: bytes | None) -> None:
            fetched[path] = data
            if len(fetched) == len(paths):
                done.set()

        for path in paths:
            self._fetching.fetch(path, nodes[path].length, keep)
        if paths:
            await done.wait()
        return fetched

    def _advance(self) -> dict[bytes, Record | None]:
        """Moves the cursor, and returns the records of the next part."""
        names, self._cursor = self._plan()
        self._changed = set()
        self._changed_bytes = self._added_rows = self._added_bytes = 0
        return {name: self._tree.get(name) for name in sorted(names) if not is_system(name)}

    def _plan(self) -> tuple[set[bytes], tuple[int, bytes]]:
        """The names of the next part, and the cursor after it."""
        tree, names = self._tree, set(self._changed)
        if tree.sharding != self._sharding:
            raise StoreError("the data was divided into shards meanwhile")
        changed_bytes = max(self._changed_bytes, sum(weight(n, tree.get(n)) for n in names))
        if changed_bytes > MAX_CHANGED_BYTES:
            raise StoreError("the data changes faster than it can be copied")
        rows_left = PART_ROWS + self._added_rows
        bytes_left = PART_BYTES + min(self._added_bytes, MAX_CHANGED_BYTES - changed_bytes)
        for shard, name in self._ahead():
            names.add(name)
            rows_left, bytes_left = rows_left - 1, bytes_left - weight(name, tree.get(name))
            if rows_left <= 0 or bytes_left <= 0:
                return names, (shard, name)
        return names, _END

    def _closing_rows(self) -> bytes:
        """Returns the rows that end a move: the sessions that may write to the shards."""
        return msgspec.msgpack.encode(
            [
                (session_name(id_), Session(session.owner, session.stamp), None)
                for id_, session in self._tree.sessions.items()
                if session.owner != NOBODY
            ]
        )

    def _ahead(self) -> Iterator[tuple[int, bytes]]:
        first, after = self._cursor
        for number in sorted(n for n in self._tree.shards if n >= first and self._shards & bit(n)):
            names = self._tree.shards[number].names
            for name in names.irange(after if number == first else b"", inclusive=(False, True)):
                yield number, name


def _has_data(record: Record | None) -> bool:
    return isinstance(record, Node) and record.length > 0


async def _data_in(paths: list[bytes], replies: Awaitable[Replies]) -> _Data | None:
    """Returns the data in the replies, or None if the session was lost.

    An ensemble would continue in a new session, but reads there could show later writes.
    """
    data = {}
    for path, reply in zip(paths, await replies, strict=True):
        if isinstance(reply, BaseException):
            return None
        code, reader = reply
        data[path] = reader.buffer() if code == Code.OK else None
    return data


def _encode_rows(records: Mapping[bytes, Record | None], data: _Data) -> bytes:
    rows: list[Row] = []
    for name, record in records.items():
        content = None
        if isinstance(record, Node) and record.length >= 0:
            content = data[name] if record.length else b""
            if record.length and fingerprint(content) != (record.length, record.checksum):
                raise StoreError(f"the data of {name.decode()!r} is damaged")
        rows.append((name, record, content))
    return msgspec.msgpack.encode(rows)
