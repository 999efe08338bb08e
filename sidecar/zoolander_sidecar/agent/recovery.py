"""Reads a log back after a restart, and decides where it ends.

A torn last record is dropped: it was never synced, so nobody was told of it. Damage before that
cuts the log too, but leaves its old end as the voter's `floor`, since the entries after the damage
may have been committed on its word. The sequencer then sends them again, from another log.
"""

import logging
from bisect import bisect_right
from pathlib import Path
from typing import Final, NamedTuple

from msgspec.structs import replace

from zoolander_sidecar.agent.manifest import LostLogError, Manifest, Segment
from zoolander_sidecar.agent.segments import last_record_after, records
from zoolander_sidecar.replication.jobs import LogContents
from zoolander_sidecar.replication.records import Entry, Position, Ticket

_INDEX_BYTES: Final = 64 << 10

log = logging.getLogger(__name__)


class Index:
    """Where some of a segment's records start: about one in each 64 KiB."""

    def __init__(self) -> None:
        self.size = 0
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
    """Those that count. The last one does up to the end of `contents.tail`."""
    indexes: dict[int, Index]
    """By salt."""


def recover(directory: Path, manifest: Manifest) -> Recovered:
    listed, state = manifest.segments, manifest.state
    if not (directory / listed[-1].name).exists():
        raise LostLogError(f"its last segment, {listed[-1].name}, is missing")
    scan = _Scan(listed[0].base.position)
    kept = []
    for segment, following in zip(listed, [*listed[1:], None], strict=True):
        kept.append(segment)
        through = following.base.ticket.number if following else None
        scan.take(_read(directory, segment), segment, through)
        if through is not None and scan.last < through:
            break
    if (end := _old_end(directory, listed[-1], scan)).number > scan.last:
        log.error("The log is damaged after entry %d. It ended at %s", scan.last, end)
        state = replace(state, floor=max(state.floor, end))
    # The segment before the last committed entry's gives a new sequencer something to recall.
    bases = [segment.base.ticket.number for segment in kept]
    recent = kept[max(0, bisect_right(bases, scan.committed) - 2) :]
    tail: list[Entry] = []
    ends = [*(segment.base.ticket.number for segment in recent[1:]), scan.last]
    for segment, through in zip(recent, ends, strict=True):
        after = segment.base.ticket.number
        tail += entries_in(_read(directory, segment), segment, after, through)
    contents = LogContents(state, scan.starts, scan.committed, recent[0].base, tail)
    return Recovered(contents, kept, scan.indexes)


def entries_in(data: bytes, segment: Segment, after: int, through: int) -> list[Entry]:
    found: list[Entry] = []
    for record in records(data, segment.salt):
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


def _old_end(directory: Path, final: Segment, scan: _Scan) -> Ticket:
    """By the last whole record of the last segment, or else by that segment's base."""
    scanned = scan.indexes[final.salt].size if final.salt in scan.indexes else 0
    record = last_record_after(_read(directory, final), final.salt, scanned)
    return Ticket(record.first.epoch, record.last) if record else final.base.ticket


def _read(directory: Path, segment: Segment) -> bytes:
    try:
        return (directory / segment.name).read_bytes()
    except FileNotFoundError:
        return b""
