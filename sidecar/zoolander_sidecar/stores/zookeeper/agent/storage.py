"""Keeps the tree in the real server. docs/reference/formats.md describes the format.

Users' paths and data are stored unchanged. The rest is under /zookeeper/zoolander: a header with
the durable state, and the records of znodes and sessions. All three change in one `multi`.
"""

import asyncio
import json
import secrets
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Final

import msgspec
from msgspec import Struct

from zoolander_sidecar.protocols.errors import BrokenStoreError, StoreError
from zoolander_sidecar.protocols.zookeeper import client as steps
from zoolander_sidecar.protocols.zookeeper import wire
from zoolander_sidecar.protocols.zookeeper.client import Calls, chunks
from zoolander_sidecar.protocols.zookeeper.paths import ROOT, SYSTEM, ancestors, join, split
from zoolander_sidecar.protocols.zookeeper.records import Node, Record
from zoolander_sidecar.protocols.zookeeper.wire import Code, Op
from zoolander_sidecar.replication.records import DurableState, new_volume
from zoolander_sidecar.stores.interface import format_of
from zoolander_sidecar.stores.zookeeper.agent.padding import Padding
from zoolander_sidecar.stores.zookeeper.agent.pages import BUCKETS, HEADER, Extent, Pages, page_path
from zoolander_sidecar.stores.zookeeper.agent.tree import Tree

RECORD_FORMAT: Final = 3


class _Header(Struct, omit_defaults=True):
    format: int
    whole: bool
    """False from the start of a copy to its end."""
    durable: DurableState = msgspec.field(name="ledger")
    writer: str = ""
    """A random id of the agent that wrote it, which is new each time the storage is opened."""
    records: Extent | None = None
    """The page log's extent. None in format 1."""


class TreeStorage:
    """Loads and saves a Tree. Each save is conditional on the header's version."""

    def __init__(self, client: Calls) -> None:
        self.damage: str | None = None
        """A description of a damaged page that `check_page` found, or None."""
        self.stored_pages = range(0)
        """The numbers of the pages that the server held after the last transaction."""
        self._client = client
        self._pages = Pages(client)
        self._padding = Padding(client)
        self._version = 0
        self._writer = secrets.token_hex(8)
        self._ancestor_counts: Counter[bytes] = Counter()
        """The number of linked shard roots below each path. The server needs a shard root's
        ancestors to exist, so they are kept as empty znodes if the root shard is elsewhere."""

    async def open(self) -> tuple[DurableState, Tree]:
        """Fences off earlier agents, and loads the tree.

        It formats an empty server, and refuses one that has znodes but no Zoolander header.
        """
        if (header := await self._read_header()) is None:
            return await self._format(), Tree()
        # The header's version is the fence: a `multi` from an earlier agent now fails.
        self._pages.extent = header.records or Extent()
        await self._commit(header.durable, header.whole, [])
        if not header.whole:
            await self.wipe(header.durable)
            await self._commit(header.durable, True, [])
        return header.durable, await self._read_tree(Tree(header.durable.ownership.sharding))

    async def check_page(self, number: int) -> None:
        pages = self._pages
        if number not in self.stored_pages or await pages.is_intact(number):
            return
        if pages is self._pages:  # Otherwise the store was wiped meanwhile.
            self.damage = f"its store does not hold {page_path(number).decode()} as it was written"

    async def save(
        self,
        tree: Tree,
        before: Mapping[bytes, Record | None],
        data: Mapping[bytes, bytes | None],
        durable: DurableState,
        *,
        whole: bool = True,
    ) -> None:
        """Store the difference between `before` and the tree, with the new `data`, atomically."""
        deletes, writes = [], []
        for path, existed in sorted(self._account(tree, before).items()):
            if path not in tree.nodes and path not in self._ancestor_counts:
                deletes += [steps.delete(path)] * existed
            elif not existed:
                writes.append(steps.create(path, data[path] if path in tree.nodes else b""))
            elif path in tree.nodes and path in data:
                writes.append(steps.set_data(path, data[path]))
        write = self._pages.write if durable.has_log else self._pages.write_format_1
        records = await write(tree, list(before))
        await self._commit(durable, whole, [*reversed(deletes), *writes, *records])

    def _account(self, tree: Tree, before: Mapping[bytes, Record | None]) -> dict[bytes, bool]:
        """Updates `_ancestor_counts`, and maps each path that may have changed to whether the
        server has it."""
        existed = {
            name: old is not None or name in self._ancestor_counts
            for name, old in before.items()
            if name.startswith(ROOT)
        }
        for name, old in before.items():
            if change := _is_linked(tree.get(name)) - _is_linked(old):
                for path in ancestors(name):
                    existed.setdefault(path, path in tree.nodes or path in self._ancestor_counts)
                    self._ancestor_counts[path] += change
                    if not self._ancestor_counts[path]:
                        del self._ancestor_counts[path]
        return existed

    async def wipe(self, blank: DurableState) -> None:
        self._ancestor_counts.clear()
        self._pages, self.stored_pages, self.damage = Pages(self._client), range(0), None
        await self._commit(blank, False, [steps.set_data(ROOT, b"")])
        top_level = [
            join(ROOT, name) for name in await self._children(ROOT) if ROOT + name != SYSTEM
        ]
        for chunk in chunks((await self._walk(top_level))[::-1]):
            await self._commit(blank, False, list(map(steps.delete, chunk)))
        for chunk in chunks(await self._record_paths()):
            await self._commit(blank, False, list(map(steps.delete, chunk)))

    async def _commit(self, durable: DurableState, whole: bool, changes: list[bytes]) -> None:
        extent = self._pages.extent if durable.has_log else None
        header = _Header(format_of(durable, RECORD_FORMAT), whole, durable, self._writer, extent)
        fence = steps.set_data(HEADER, msgspec.json.encode(header), self._version)
        failure = await self._client.multi([fence, *changes])
        if failure == (0, Code.BAD_VERSION):
            # This may be a resend: an ensemble's leader can apply it and die before replying.
            following = wire.int32(self._version + 1)
            found = await self._read_header()
            if not found or (found.writer, self._version) != (self._writer, following):
                raise StoreError("another agent has written to this ZooKeeper")
        elif failure:
            raise BrokenStoreError(
                f"ZooKeeper refused a write with error {failure[1]}: "
                "its znodes were changed by something other than the agent"
            )
        else:
            self._version = wire.int32(self._version + 1)
        self.stored_pages = self._pages.numbers
        await self._padding.follow(sum(map(len, changes)))

    async def _read_header(self) -> _Header | None:
        code, reader = await self._client.call(Op.GET_DATA, wire.buffer(HEADER) + b"\0")
        if code == Code.NO_NODE:
            return None
        if code != Code.OK:
            raise StoreError(f"ZooKeeper refused to read {HEADER.decode()}: error {code}")
        text = reader.text()
        self._version = wire.STAT.unpack(reader.take(wire.STAT.size))[4]
        try:
            if (found := json.loads(text)["format"]) not in range(1, RECORD_FORMAT + 1):
                raise StoreError(
                    f"the records have format {found} and this release reads up to format "
                    f"{RECORD_FORMAT}: run the release that wrote them, or a later one"
                )
            return msgspec.json.decode(text, type=_Header)
        except (ValueError, KeyError, TypeError, msgspec.DecodeError) as error:
            raise BrokenStoreError(f"{HEADER.decode()} is damaged: {error}") from error

    async def _format(self) -> DurableState:
        if await self._children(ROOT) != [SYSTEM[1:]]:
            raise StoreError(
                "this ZooKeeper holds znodes that Zoolander did not write: give it an empty volume"
            )
        durable = DurableState(new_volume())
        header = msgspec.json.encode(_Header(format_of(durable, RECORD_FORMAT), True, durable))
        buckets = [steps.create(bucket, b"") for bucket in BUCKETS]
        if await self._client.multi([steps.create(HEADER, header), *buckets]):
            raise StoreError("another agent has written to this ZooKeeper")
        return durable

    async def _read_tree(self, tree: Tree) -> Tree:
        rows = await self._pages.load(self._pages.extent, await self._record_paths())
        for chunk in chunks(list(rows.items())):
            for name, record in chunk:
                if record is not None:
                    tree.put(name, record)
            await asyncio.sleep(0)  # The agent goes on voting meanwhile.
        self.stored_pages = self._pages.numbers
        for path, node in tree.nodes.items():
            if node.linked:
                self._ancestor_counts.update(ancestors(path))
            elif split(path)[0] not in tree.nodes:
                raise BrokenStoreError(f"the record of the parent of {path.decode()!r} is missing")
        return tree

    async def _record_paths(self) -> list[bytes]:
        return await self._below(BUCKETS)

    async def _walk(self, level: list[bytes]) -> list[bytes]:
        """These znodes and all below them, parents first."""
        found = []
        while level:
            found += level
            level = await self._below(level)
        return found

    async def _below(self, parents: Sequence[bytes]) -> list[bytes]:
        found = []
        for chunk in chunks(parents):
            readers = await self._client.read_all(Op.GET_CHILDREN, chunk)
            for parent, reader in zip(chunk, readers, strict=True):
                if reader is None:
                    raise StoreError(f"ZooKeeper refused to list {parent.decode()!r}")
                found += [join(parent, name) for name in reader.texts()]
        return found

    async def _children(self, path: bytes) -> list[bytes]:
        return [split(child)[1] for child in await self._below([path])]


def _is_linked(record: Record | None) -> bool:
    return isinstance(record, Node) and record.linked
