"""The records in a log's segment files. docs/formats.md describes them for people.

One record is one sync. So a crash can tear only the last record of a log, and a bad record with a
good one after it is damage.
"""

import struct
from collections.abc import Iterator, Sequence
from typing import Final, NamedTuple
from zlib import crc32

import msgspec

from zoolander_sidecar.replication.records import Entry, Position

_MAGIC: Final = b"ZLOG"
_CHECKSUM: Final = struct.Struct(">4sI")
_FIELDS: Final = struct.Struct(">IIQQQQ")
"""The body's length, the count, the generation, the epoch, the first number, and `committed`."""
_HEADER_BYTES: Final = _CHECKSUM.size + _FIELDS.size

_encode: Final = msgspec.msgpack.Encoder().encode
_decode: Final = msgspec.msgpack.Decoder(list[Entry]).decode


class Record(NamedTuple):
    """Entries of one epoch."""

    first: Position
    last: int
    committed: int
    """The last number that was known to be committed when it was written."""
    start: int
    end: int
    """Its offsets in the bytes that it was found in."""

    def entries(self, data: bytes) -> list[Entry]:
        return _decode(memoryview(data)[self.start + _HEADER_BYTES : self.end])


def encode_record(salt: int, first: Position, entries: Sequence[Entry], committed: int) -> bytes:
    """The salt is the segment's own, so that no user's data can pass for a record."""
    body = _encode(entries)
    known = min(committed, entries[-1].ticket.number)
    fields = _FIELDS.pack(len(body), len(entries), *first, known)
    return _CHECKSUM.pack(_MAGIC, crc32(body, crc32(fields, salt))) + fields + body


def records(data: bytes, salt: int) -> Iterator[Record]:
    """Those that follow one another from the start, up to the first that is not whole."""
    offset = 0
    while record := _record_at(data, salt, offset):
        yield record
        offset = record.end


def last_record_after(data: bytes, salt: int, offset: int) -> Record | None:
    """The last whole one from that offset on, whatever lies between."""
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
