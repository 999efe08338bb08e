"""Reads a log back after a restart, and decides where it ends.

A torn last record is dropped: it was never synced, so it was never confirmed. Damage before that
also cuts the log, but the old end is kept as the voter's `floor`, since this voter may have helped
to commit the entries after the damage. The sequencer then resends them from another log.
"""

import logging
import time
from bisect import bisect_right
from pathlib import Path
from typing import Final, NamedTuple

from msgspec.structs import replace

from zoolander_sidecar.agent.manifest import LostLogError, Manifest, Segment
from zoolander_sidecar.agent.segments import RECORDS_START, last_record_after, mark_in, records
from zoolander_sidecar.replication.jobs import LogContents
from zoolander_sidecar.replication.records import NO_TICKET, Entry, Position, Ticket

_INDEX_BYTES: Final = 64 << 10

log = logging.getLogger(__name__)


class Index:
    """A sparse index of a segment: the offset of about one record in each 64 KiB."""

    def __init__(self) -> None:
        self.size = RECORDS_START
        """The offset at which the segment's last record ends."""
        self.opened_at = time.monotonic()
        self._numbers: list[int] = []
        self._offsets: list[int] = []

    def add(self, first: int, length: int) -> None:
        if not self._offsets or self.size - self._offsets[-1] >= _INDEX_BYTES:
            self._numbers.append(first)
            self._offsets.append(self.size)
        self.size += length

    def span(self, number: int, about_bytes: int) -> tuple[int, int]:
        """The offsets of a run of whole records that includes the entry."""
        at = bisect_right(self._numbers, number) - 1
        later = bisect_right(self._offsets, self._offsets[at] + about_bytes)
        return self._offsets[at], self._offsets[later] if later < len(self._offsets) else self.size


class Recovered(NamedTuple):
    contents: LogContents
    segments: list[Segment]
    """The segments that remain valid. The last is valid up to the end of `contents.tail`."""
    indexes: dict[int, Index]
    """By salt."""


def recover(directory: Path, manifest: Manifest) -> Recovered:
    listed, state = manifest.segments, manifest.state
    old_end = _old_end(_read(directory, listed[-1]), listed[-1])
    scan = _Scan(listed[0].base.position)
    kept = []
    for segment, following in zip(listed, [*listed[1:], None], strict=True):
        kept.append(segment)
        through = following.base.ticket.number if following else None
        scan.take(_read(directory, segment), segment, through)
        if through is not None and scan.last < through:
            break
    if old_end.number > scan.last:
        log.error("The log is damaged after entry %d. It ended at %s", scan.last, old_end)
        state = replace(state, floor=max(state.floor, old_end))
    # Load from one segment before the last committed entry's, so that a new sequencer can recall
    # recent entries.
    bases = [segment.base.ticket.number for segment in kept]
    recent = kept[max(0, bisect_right(bases, scan.committed) - 2) :]
    tail: list[Entry] = []
    ends = [*(segment.base.ticket.number for segment in recent[1:]), scan.last]
    for segment, through in zip(recent, ends, strict=True):
        after = segment.base.ticket.number
        tail += entries_in(_read(directory, segment), segment, after, through)
    contents = LogContents(state, scan.starts, scan.committed, recent[0].base, tail)
    return Recovered(contents, kept, scan.indexes)


def entries_in(
    data: bytes, segment: Segment, after: int, through: int, offset: int = RECORDS_START
) -> list[Entry]:
    found: list[Entry] = []
    for record in records(data, segment.salt, offset):
        first = record.first.number
        if first > through:
            break
        if record.last > after:
            found += record.entries(data)[max(0, after + 1 - first) : through + 1 - first]
    return found


class _Scan:
    def __init__(self, base: Position) -> None:
        self.starts = [base]
        self.last = self.committed = base.number
        self.indexes: dict[int, Index] = {}

    def take(self, data: bytes, segment: Segment, through: int | None) -> None:
        index = self.indexes[segment.salt] = Index()
        for record in records(data, segment.salt):
            if record.first.number != self.last + 1 or self.last == through:
                break
            if record.first[:2] != self.starts[-1][:2]:
                self.starts.append(record.first)
            self.last = record.last if through is None else min(record.last, through)
            self.committed = max(self.committed, min(record.committed, self.last))
            index.add(record.first.number, record.end - record.start)


def _old_end(data: bytes, final: Segment) -> Ticket:
    """Where the log ended: the last segment's mark, or its last whole record if that is later."""
    mark = mark_in(data, final.salt)
    if record := last_record_after(data, final.salt, RECORDS_START):
        return max(mark or NO_TICKET, Ticket(record.first.epoch, record.last))
    if mark is None:
        raise LostLogError(f"its last segment, {final.name}, is missing or does not say its end")
    return mark


def _read(directory: Path, segment: Segment) -> bytes:
    try:
        return (directory / segment.name).read_bytes()
    except FileNotFoundError:
        return b""
