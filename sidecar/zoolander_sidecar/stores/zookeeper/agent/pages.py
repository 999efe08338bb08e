"""Stores the tree's records in the server, as a circular log of compressed pages.

A *row* is a name with its record, or with None if that was deleted. There are three layers, oldest
first, and a name's last row is its record:

1. the *loose* records of format 1, which have a znode each; 2. the *pages*, oldest first, each a
znode with up to PAGE_ROWS rows; 3. the *recent* rows, which are kept in the header until there are
enough for a page.

Invariant: only the oldest layer is ever deleted from, and whatever is still current there moves to
a new page in the same transaction. So a deletion's row is dropped only when it hides no older row.
"""

import asyncio
import hashlib
import zlib
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Final, NamedTuple

import msgspec
from msgspec import Struct

from zoolander_sidecar.protocols.errors import BrokenStoreError
from zoolander_sidecar.protocols.zookeeper import client as steps
from zoolander_sidecar.protocols.zookeeper.client import Calls, chunks
from zoolander_sidecar.protocols.zookeeper.paths import SYSTEM
from zoolander_sidecar.protocols.zookeeper.records import (
    Record,
    decode_record,
    encode_record,
    extra_rows,
    is_stored,
)
from zoolander_sidecar.protocols.zookeeper.wire import Op
from zoolander_sidecar.stores.zookeeper.agent.tree import Tree

HEADER: Final = SYSTEM + b"/zoolander"
BUCKETS: Final = [HEADER + b"/%02x" % number for number in range(256)]
"""Records and pages are spread over these, so that no list of children outgrows a reply."""
PAGE_ROWS: Final = 256
RECENT_ROWS: Final = 32
RECENT_BYTES: Final = 4096
LOOSE_PER_COMMIT: Final = 64
"""How many loose records move into a page with each transaction, until none is left."""
SPARE_ROWS: Final = 1024
"""Old pages are cleaned while the pages' rows exceed 1.5 per record by more than this."""
_CLEANED_PER_ROW: Final = 4
"""How many old rows are cleaned for each new one. At least a third of the rows are outdated when
cleaning runs, so this frees more than the new row takes."""
_PAGE: Final = b"/page-"

Rows = dict[bytes, Record | None]

_encode: Final = msgspec.msgpack.Encoder().encode
_decode: Final = msgspec.msgpack.Decoder(Rows).decode


class Extent(Struct, frozen=True):
    """The header's part of the log: the range of page numbers, and the encoded recent rows."""

    first_page: int = 0
    pages: int = 0
    recent: bytes = _encode({})


class _Page(NamedTuple):
    number: int
    rows: int
    checksum: int


def record_path(name: bytes) -> bytes:
    digest = hashlib.blake2b(name, digest_size=16).hexdigest().encode()
    return b"%s/%s/%s" % (HEADER, digest[:2], digest[2:])


def page_path(number: int) -> bytes:
    return b"%s%s%d" % (BUCKETS[number % len(BUCKETS)], _PAGE, number)


class Pages:
    """The state of the page log, which is updated before the server is.

    If the steps that it returns fail, it must not be used again.
    """

    def __init__(self, client: Calls) -> None:
        self.extent = Extent()
        self._client = client
        self._loose: set[bytes] = set()
        self._pages: deque[_Page] = deque()
        self._next_page = 0
        self._page_rows = 0
        self._recent: Rows = {}

    @property
    def numbers(self) -> range:
        return range(self._next_page - len(self._pages), self._next_page)

    async def load(self, extent: Extent, listed: Sequence[bytes]) -> Rows:
        """Reads the rows of all three layers. `listed` has the paths of the buckets' children."""
        rows: Rows = {}
        for chunk in chunks([path for path in listed if _PAGE not in path]):
            for path, data in zip(chunk, await self._read(chunk), strict=True):
                try:
                    name, record = decode_record(data)
                except msgspec.DecodeError as error:
                    raise BrokenStoreError(f"the record {path.decode()} is damaged") from error
                rows[name] = record
        self._loose = set(rows)
        self.extent, self._next_page = extent, extent.first_page
        for numbers in chunks(range(extent.first_page, extent.first_page + extent.pages), 16):
            for data in await self._read(map(page_path, numbers)):
                page = _unpack(self._next_page, data)
                self._append(_size(page), data)
                rows |= page
        try:
            self._recent = _decode(extent.recent)
        except msgspec.DecodeError as error:
            raise BrokenStoreError(f"{HEADER.decode()} is damaged: {error}") from error
        rows |= self._recent
        return rows

    async def write(self, tree: Tree, changed: Iterable[bytes]) -> list[bytes]:
        """Returns the steps that store the changed records. Commit them with the new `extent`."""
        recent, changes = self._recent, []
        for name in changed:
            recent[name] = _stored(tree, name)
        encoded = _encode(recent) if len(recent) <= RECENT_ROWS else None
        if encoded is None or len(encoded) > RECENT_BYTES or self._loose:
            changes = self._gather(tree) if self._loose else await self._clean(tree)
            for chunk in chunks(list(recent.items()), PAGE_ROWS):
                page = dict(chunk)
                data = zlib.compress(_encode(page), 1)
                changes.append(steps.create(page_path(self._next_page), data))
                self._append(_size(page), data)
                await asyncio.sleep(0)  # Reads of other znodes go on meanwhile.
            recent.clear()
            encoded = _encode(recent)
        self.extent = Extent(self.numbers.start, len(self._pages), encoded)
        return changes

    async def write_format_1(self, tree: Tree, changed: Sequence[bytes]) -> list[bytes]:
        """As `write`, in format 1."""
        assert self.extent == Extent(), "a volume never returns to format 1"
        changes = []
        for chunk in chunks(changed):
            for name in chunk:
                if (record := _stored(tree, name)) is not None:
                    write = steps.set_data if name in self._loose else steps.create
                    changes.append(write(record_path(name), encode_record(name, record)))
                    self._loose.add(name)
                elif name in self._loose:
                    changes.append(steps.delete(record_path(name)))
                    self._loose.remove(name)
            await asyncio.sleep(0)
        return changes

    async def is_intact(self, number: int) -> bool:
        """Whether the server holds the page as it was written, or the page has since been
        cleaned."""
        [data] = await self._read([page_path(number)])
        if number not in self.numbers:
            return True
        return zlib.crc32(data) == self._pages[number - self.numbers.start].checksum

    def _gather(self, tree: Tree) -> list[bytes]:
        """Moves some loose records into the recent rows, and returns the steps that delete them."""
        names = [self._loose.pop() for _ in range(min(LOOSE_PER_COMMIT, len(self._loose)))]
        for name in names:
            if (record := _stored(tree, name)) is not None:
                self._recent[name] = record
        return [steps.delete(record_path(name)) for name in names]

    async def _clean(self, tree: Tree) -> list[bytes]:
        """Moves the oldest pages' live rows into the recent rows, and returns the pages'
        deletes."""
        due, changes = _CLEANED_PER_ROW * _size(self._recent), []
        while due > 0 and self._is_wasteful(tree.size):
            page = self._pages.popleft()
            self._page_rows -= page.rows
            [data] = await self._read([page_path(page.number)])
            for name, record in _unpack(page.number, data).items():
                if record is not None and record == tree.get(name):
                    self._recent[name] = record
            changes.append(steps.delete(page_path(page.number)))
            due -= page.rows
        return changes

    def _is_wasteful(self, records: int) -> bool:
        return self._page_rows > records * 3 // 2 + SPARE_ROWS

    def _append(self, rows: int, data: bytes) -> None:
        self._pages.append(_Page(self._next_page, rows, zlib.crc32(data)))
        self._next_page += 1
        self._page_rows += rows

    async def _read(self, paths: Iterable[bytes]) -> list[bytes]:
        """Returns each znode's data, or empty bytes for a missing one."""
        readers = await self._client.read_all(Op.GET_DATA, paths)
        return [reader.text() if reader else b"" for reader in readers]


def _size(rows: Rows) -> int:
    return len(rows) + sum(extra_rows(name, record) for name, record in rows.items())


def _stored(tree: Tree, name: bytes) -> Record | None:
    record = tree.get(name)
    return record if is_stored(name, record) else None


def _unpack(number: int, data: bytes) -> Rows:
    try:
        return _decode(zlib.decompress(data))
    except (zlib.error, msgspec.DecodeError) as error:
        raise BrokenStoreError(f"{page_path(number).decode()} is missing or damaged") from error
