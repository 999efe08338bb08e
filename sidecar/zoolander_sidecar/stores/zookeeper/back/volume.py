"""How the tree is kept in the real server. docs/formats.md describes it for people.

Users' paths and bytes are stored as they are. The rest is under /zookeeper/zoolander: a header with
the ledger, and a record for each znode and session. All three change in one `multi`.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Final, TypeVar

import msgspec
from msgspec import Struct

from zoolander_sidecar.replication.records import Ledger, new_volume
from zoolander_sidecar.stores.interface import BrokenStoreError, StoreError
from zoolander_sidecar.stores.zookeeper import wire
from zoolander_sidecar.stores.zookeeper.back import client as steps
from zoolander_sidecar.stores.zookeeper.back.client import Client
from zoolander_sidecar.stores.zookeeper.back.tree import BUILT_IN, Node, Record, Tree
from zoolander_sidecar.stores.zookeeper.paths import ROOT, SYSTEM, join, split
from zoolander_sidecar.stores.zookeeper.wire import Code, Op

RECORD_FORMAT: Final = 1
HEADER: Final = SYSTEM + b"/zoolander"
# Records are spread out so that no list of children outgrows a reply.
_BUCKETS: Final = [HEADER + b"/%02x" % number for number in range(256)]
_CHUNK: Final = 512

_T = TypeVar("_T")
_encode = msgspec.msgpack.Encoder().encode
_decode_record = msgspec.msgpack.Decoder(tuple[bytes, Record]).decode


class _Header(Struct):
    format: int
    whole: bool
    """False from the start of a copy to its end."""
    ledger: Ledger


def record_path(name: bytes) -> bytes:
    digest = hashlib.blake2b(name, digest_size=16).hexdigest().encode()
    return b"%s/%s/%s" % (HEADER, digest[:2], digest[2:])


def encode_record(name: bytes, record: Record) -> bytes:
    return _encode((name, record))


def is_stored(name: bytes, record: Record | None) -> bool:
    return record is not None and record != BUILT_IN.get(name)


class Volume:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._version = 0

    async def open(self) -> tuple[Ledger, Tree]:
        """Formats an empty server. Refuses one that holds anything but Zoolander's own data."""
        if (header := await self._read_header()) is None:
            return await self._format(), Tree()
        # The header's version is the fence: a `multi` from an earlier agent now fails.
        await self._commit(header.ledger, header.whole, [])
        if not header.whole:
            await self.wipe(header.ledger)
            await self._commit(header.ledger, True, [])
        return header.ledger, await self._read_tree()

    async def save(
        self,
        tree: Tree,
        before: Mapping[bytes, Record | None],
        data: Mapping[bytes, bytes | None],
        ledger: Ledger,
        *,
        whole: bool = True,
    ) -> None:
        """Store the difference between `before` and the tree, with the new `data`, atomically."""
        deletes, writes = [], []
        for name in sorted(before):
            old, new = before[name], tree.get(name)
            if isinstance(new, Node) and name in data:
                writes.append((steps.set_data if old else steps.create)(name, data[name]))
            elif isinstance(old, Node) and new is None:
                deletes.append(steps.delete(name))
            if new is not None and is_stored(name, new):
                write = steps.set_data if is_stored(name, old) else steps.create
                writes.append(write(record_path(name), encode_record(name, new)))
            elif is_stored(name, old):
                deletes.append(steps.delete(record_path(name)))
        await self._commit(ledger, whole, [*reversed(deletes), *writes])

    async def wipe(self, blank: Ledger) -> None:
        await self._commit(blank, False, [steps.set_data(ROOT, b"")])
        tops = [join(ROOT, name) for name in await self._children(ROOT) if ROOT + name != SYSTEM]
        for chunk in _chunks((await self._walk(tops))[::-1]):
            await self._commit(blank, False, list(map(steps.delete, chunk)))
        for chunk in _chunks(await self._record_paths()):
            await self._commit(blank, False, list(map(steps.delete, chunk)))

    async def _commit(self, ledger: Ledger, whole: bool, changes: list[bytes]) -> None:
        header = msgspec.json.encode(_Header(RECORD_FORMAT, whole, ledger))
        failure = await self._client.multi(
            [steps.set_data(HEADER, header, self._version), *changes]
        )
        if failure == (0, Code.BAD_VERSION):
            raise StoreError("another agent has written to this ZooKeeper")
        if failure:
            raise BrokenStoreError(
                f"ZooKeeper refused a write with error {failure[1]}: "
                "its znodes were changed by something other than the agent"
            )
        self._version = wire.int32(self._version + 1)

    async def _read_header(self) -> _Header | None:
        code, reader = await self._client.call(Op.GET_DATA, wire.buffer(HEADER) + b"\0")
        if code == Code.NO_NODE:
            return None
        if code != Code.OK:
            raise StoreError(f"ZooKeeper refused to read {HEADER.decode()}: error {code}")
        text = reader.text()
        self._version = wire.STAT.unpack(reader.take(wire.STAT.size))[4]
        try:
            if (found := json.loads(text)["format"]) != RECORD_FORMAT:
                raise StoreError(
                    f"the records have format {found} and this release reads format "
                    f"{RECORD_FORMAT}: run the release that wrote them, or a later one"
                )
            return msgspec.json.decode(text, type=_Header)
        except (ValueError, KeyError, TypeError, msgspec.DecodeError) as error:
            raise BrokenStoreError(f"{HEADER.decode()} is damaged: {error}") from error

    async def _format(self) -> Ledger:
        if await self._children(ROOT) != [SYSTEM[1:]]:
            raise StoreError(
                "this ZooKeeper holds znodes that Zoolander did not write: give it an empty volume"
            )
        ledger = Ledger(new_volume())
        header = msgspec.json.encode(_Header(RECORD_FORMAT, True, ledger))
        buckets = [steps.create(bucket, b"") for bucket in _BUCKETS]
        if await self._client.multi([steps.create(HEADER, header), *buckets]):
            raise StoreError("another agent has written to this ZooKeeper")
        return ledger

    async def _read_tree(self) -> Tree:
        tree = Tree()
        for chunk in _chunks(await self._record_paths()):
            readers = await self._client.read_all(Op.GET_DATA, chunk)
            for path, reader in zip(chunk, readers, strict=True):
                try:
                    tree.put(*_decode_record(reader.text() if reader else b""))
                except (ValueError, msgspec.DecodeError) as error:
                    raise BrokenStoreError(f"the record {path.decode()} is damaged") from error
        if orphan := next((path for path in tree.nodes if split(path)[0] not in tree.nodes), None):
            raise BrokenStoreError(f"the record of the parent of {orphan.decode()!r} is missing")
        return tree

    async def _record_paths(self) -> list[bytes]:
        return await self._below(_BUCKETS)

    async def _walk(self, level: list[bytes]) -> list[bytes]:
        """These znodes and all below them, parents first."""
        found = []
        while level:
            found += level
            level = await self._below(level)
        return found

    async def _below(self, parents: Sequence[bytes]) -> list[bytes]:
        found = []
        for chunk in _chunks(parents):
            readers = await self._client.read_all(Op.GET_CHILDREN, chunk)
            for parent, reader in zip(chunk, readers, strict=True):
                if reader is None:
                    raise StoreError(f"ZooKeeper refused to list {parent.decode()!r}")
                found += [join(parent, name) for name in reader.texts()]
        return found

    async def _children(self, path: bytes) -> list[bytes]:
        return [split(child)[1] for child in await self._below([path])]


def _chunks(items: Sequence[_T]) -> Iterator[Sequence[_T]]:
    return (items[start : start + _CHUNK] for start in range(0, len(items), _CHUNK))
