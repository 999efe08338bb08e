"""Encodes and decodes the records in a log's segment files. docs/reference/formats.md describes the
format.

Each record is written with one sync. So a crash can tear only a log's last record, and a bad record
before a good one means damage. A log that ends before its *mark* is damaged too. The mark is the
last synced ticket. It is written to the segment's first block after each sync, and reaches the disk
with the next sync or when the kernel flushes it.
"""

import struct
from collections.abc import Iterator, Sequence
from typing import Final, NamedTuple
from zlib import crc32

import msgspec

from zoolander_sidecar.replication.records import Entry, Position, Ticket

_MAGIC: Final = b"ZLOG"
_CHECKSUM: Final = struct.Struct(">4sI")
_FIELDS: Final = struct.Struct(">IIQQQQ")
"""The body's length, the count, the generation, the epoch, the first number, and `committed`."""
_HEADER_BYTES: Final = _CHECKSUM.size + _FIELDS.size

RECORDS_START: Final = 4096
"""The mark has a block to itself, so that one bad block does not take both it and the records."""
_MARK: Final = struct.Struct(">QQ")

_encode: Final = msgspec.msgpack.Encoder().encode
_decode: Final = msgspec.msgpack.Decoder(list[Entry]).decode


class Record(NamedTuple):
    """A record's header and location. Its entries are all of one epoch."""

    first: Position
    last: int
    committed: int
    """The last number that was known to be committed when the record was written."""
    start: int
    end: int
    """`start` and `end` are the record's offsets in the bytes that were searched."""

    def entries(self, data: bytes) -> list[Entry]:
        return _decode(memoryview(data)[self.start + _HEADER_BYTES : self.end])


def encode_record(salt: int, first: Position, entries: Sequence[Entry], committed: int) -> bytes:
    """Encodes a record. The segment's salt seeds the checksum, so user data cannot pass for one."""
    body = _encode(entries)
    known = min(committed, entries[-1].ticket.number)
    fields = _FIELDS.pack(len(body), len(entries), *first, known)
    return _CHECKSUM.pack(_MAGIC, crc32(body, crc32(fields, salt))) + fields + body


def encode_mark(salt: int, synced: Ticket) -> bytes:
    fields = _MARK.pack(*synced)
    return crc32(fields, salt).to_bytes(4) + fields


def mark_in(data: bytes, salt: int) -> Ticket | None:
    fields = data[4 : 4 + _MARK.size]
    whole = len(fields) == _MARK.size and crc32(fields, salt).to_bytes(4) == data[:4]
    return Ticket(*_MARK.unpack(fields)) if whole else None


def records(data: bytes, salt: int, offset: int = RECORDS_START) -> Iterator[Record]:
    """Yields consecutive records from `offset`, and stops at the first that is not intact."""
    while record := _record_at(data, salt, offset):
        yield record
        offset = record.end


def last_record_after(data: bytes, salt: int, offset: int) -> Record | None:
    """Returns the last intact record from `offset` on, skipping any damage."""
    last = None
    while (offset := data.find(_MAGIC, offset)) >= 0:
        if record := _record_at(data, salt, offset):
            last, offset = record, record.end
        else:
            offset += 1
    return last


def _record_at(data: bytes, salt: int, start: int) -> Record | None:
    if start + _HEADER_BYTES > len(data):
        return None
    magic, checksum = _CHECKSUM.unpack_from(data, start)
    checked = start + _CHECKSUM.size
    length, count, generation, epoch, first, committed = _FIELDS.unpack_from(data, checked)
    end = start + _HEADER_BYTES + length
    if magic != _MAGIC or end > len(data) or crc32(memoryview(data)[checked:end], salt) != checksum:
        return None
    return Record(Position(generation, epoch, first), first + count - 1, committed, start, end)
