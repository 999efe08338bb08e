"""A voter's log on disk: a manifest, and segment files that are only ever appended to.

Every call blocks, and has synced all that it wrote when it returns. After an error the log must be
opened again. It then starts a new segment, so nothing is written after bytes that may be torn.
"""

import fcntl
import os
import secrets
import shutil
import time
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from zoolander_sidecar.agent.manifest import (
    LogError,
    Manifest,
    Segment,
    read_manifest,
    sync_path,
    write_manifest,
)
from zoolander_sidecar.agent.recovery import Index, entries_in, recover
from zoolander_sidecar.agent.segments import encode_mark, encode_record
from zoolander_sidecar.replication.jobs import LogContents, LogRead, LogWrite, Rewind
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.records import Checkpoint, Entry, Position, VoterState

_MIN_SEGMENT_BYTES: Final = 16 << 10
_MAX_SEGMENT_BYTES: Final = 4 << 20
_READ_BYTES: Final = 256 << 10
_RESERVE_BYTES: Final = 256 << 10
"""The size of a file that is deleted when the volume fills, so the log can still be trimmed."""
_ZEROS: Final = bytes(256 << 10)


@dataclass(frozen=True, slots=True)
class Retention:
    """How much log is kept for an absent duplicate. Past any of these limits it will need a
    copy."""

    max_bytes: int = 2 << 30
    share_of_volume: float = 0.25
    share_of_room: float = 0.5
    """The max share of the volume's free space plus the log's own size."""
    max_seconds: float = 3 * 3600


class DiskLog:
    def __init__(self, directory: Path, limits: Limits, retention: Retention) -> None:
        self.size = 0
        """In bytes."""
        self._directory = directory
        self._limits = limits
        self._retention = retention
        self._state = VoterState("")
        self._segments: list[Segment] = []
        self._indexes: dict[int, Index] = {}
        self._end = Checkpoint()
        self._bound_bytes = retention.max_bytes
        self._has_room = True
        self._lock: int | None = None
        self._file: int | None = None
        self._allocated = self._zeroed = 0
        """The offsets up to which the last segment is preallocated, and filled with zeros."""

    def open(self) -> LogContents | None:
        """Recovers the log, or returns None if there is none. Raises LostLogError if it cannot be
        recovered, and only `create` can help."""
        self._take_directory()
        if (manifest := read_manifest(self._directory)) is None:
            return None
        self._delete_all_but(manifest.segments)
        # If only the process died, its last writes may still be only in the page cache.
        if (last := self._directory / manifest.segments[-1].name).exists():
            sync_path(last)
        contents, self._segments, self._indexes = recover(self._directory, manifest)
        self._state = contents.state
        self.size = sum(index.size for index in self._indexes.values())
        self._start_segment(Rewind(contents.tail_base.after(contents.tail), keeps_earlier=True))
        return contents

    def create(self, state: VoterState, base: Checkpoint, entries: list[Entry]) -> LogContents:
        """Creates a log, replacing any that exists. All of `entries` must be committed."""
        self._take_directory()
        self._state = state
        self._start_segment(Rewind(base, keeps_earlier=False))
        self._append(entries, base.ticket.number + len(entries))
        contents = self.open()
        assert contents is not None
        return contents

    def write(self, job: LogWrite) -> int:
        """Returns the number after which the log now begins."""
        self._state = job.state or self._state
        if job.rewind:
            self._start_segment(job.rewind)
        elif job.state:
            self._save()
        self._trim(job.trimmable_through, job.acknowledged)
        self._append(job.entries, job.committed)
        return self._segments[0].base.ticket.number

    def read(self, job: LogRead) -> list[Entry]:
        bases = [segment.base.ticket.number for segment in self._segments]
        at = bisect_right(bases, job.after) - 1
        assert at >= 0, "a read is of entries that the log holds"
        segment = self._segments[at]
        through = min(job.through, job.after + self._limits.batch_entries, *bases[at + 1 : at + 2])
        start, end = self._indexes[segment.salt].span(job.after + 1, _READ_BYTES)
        with (self._directory / segment.name).open("rb") as file:
            data = os.pread(file.fileno(), end - start, start)
        if not (entries := entries_in(data, segment, job.after, through, offset=0)):
            raise LogError(f"entry {job.after + 1} in {segment.name} is damaged")
        return entries

    def close(self) -> None:
        for descriptor in (self._file, self._lock):
            if descriptor is not None:
                os.close(descriptor)
        self._file = self._lock = None

    def _take_directory(self) -> None:
        self.close()
        if not self._directory.exists():
            self._directory.mkdir(mode=0o700, parents=True)
            sync_path(self._directory.parent)
            sync_path(self._directory.parent.parent)
        self._lock = os.open(self._directory, os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise LogError("another process is using it") from None

    def _append(self, entries: Sequence[Entry], committed: int) -> None:
        for run in _runs(entries):
            if self._indexes[self._segments[-1].salt].size >= self._segment_bytes:
                self._start_segment(Rewind(self._end, keeps_earlier=True))
            salt, file = self._segments[-1].salt, self._file
            assert file is not None
            assert run[0].ticket.number == self._end.ticket.number + 1, "a log has no gap"
            end, index = self._end.after(run), self._indexes[salt]
            first = Position(end.position.generation, *run[0].ticket)
            record = memoryview(encode_record(salt, first, run, committed))
            written = 0
            while written < len(record):
                written += os.pwrite(file, record[written:], index.size + written)
            self._zero_ahead(file, index.size + written)
            _sync_data(file)
            if not os.fstat(file).st_nlink:
                raise LogError("its files have been deleted")
            os.pwrite(file, encode_mark(salt, end.ticket), 0)
            index.add(first.number, len(record))
            self.size += len(record)
            self._end = end

    def _zero_ahead(self, file: int, end: int) -> None:
        """Writes zeros after the last record, to make later syncs cheaper.

        The first write to a block makes its sync wait for the file system's journal. This way one
        sync pays that for many blocks, and the following ones only overwrite them.
        """
        if self._zeroed < end < self._allocated:
            self._zeroed = end + os.pwrite(file, _ZEROS[: self._allocated - end], end)

    def _start_segment(self, rewind: Rewind) -> None:
        number = rewind.end.ticket.number
        earlier = [s for s in self._segments if s.base.ticket.number < number]
        segment = Segment(secrets.randbits(32), rewind.end)
        self._measure_room()
        if self._file is not None:
            os.close(self._file)
            self._file = None
        self._file = os.open(self._directory / segment.name, os.O_WRONLY | os.O_CREAT, 0o600)
        self._allocated = self._zeroed = 0
        if hasattr(os, "posix_fallocate") and self._has_room:
            os.posix_fallocate(self._file, 0, self._segment_bytes)
            self._allocated = self._segment_bytes
        os.pwrite(self._file, encode_mark(segment.salt, rewind.end.ticket), 0)
        os.fsync(self._file)
        sync_path(self._directory)
        self._segments = [*earlier, segment] if rewind.keeps_earlier else [segment]
        self._indexes[segment.salt], self._end = Index(), rewind.end
        self._save()
        for sealed in self._segments[-2:-1]:
            os.truncate(self._directory / sealed.name, self._indexes[sealed.salt].size)

    def _trim(self, trimmable_through: int, acknowledged: int) -> None:
        """Deletes the oldest segments through `trimmable_through`, or through `acknowledged` while
        the log is over its retention. The last two segments always stay."""
        segments, size, count = self._segments, self.size, 0
        long_ago = time.monotonic() - self._retention.max_seconds
        while count < len(segments) - 2:
            following = segments[count + 1]
            over = size > self._bound_bytes or self._indexes[following.salt].opened_at < long_ago
            if following.base.ticket.number > (acknowledged if over else trimmable_through):
                break
            size -= self._indexes[segments[count].salt].size
            count += 1
        if count:
            self._segments = segments[count:]
            self._save()

    def _save(self) -> None:
        write_manifest(self._directory, Manifest(self._state, tuple(self._segments)))
        self._indexes = {segment.salt: self._indexes[segment.salt] for segment in self._segments}
        self.size = sum(index.size for index in self._indexes.values())
        self._delete_all_but(self._segments)

    def _delete_all_but(self, segments: Sequence[Segment]) -> None:
        listed = {segment.name for segment in segments}
        for path in self._directory.glob("*.segment"):
            if path.name not in listed:
                path.unlink()

    def _measure_room(self) -> None:
        volume, retention = shutil.disk_usage(self._directory), self._retention
        self._bound_bytes = min(
            retention.max_bytes,
            int(volume.total * retention.share_of_volume),
            int((volume.free + self.size) * retention.share_of_room),
        )
        self._has_room = volume.free > 2 * (self._segment_bytes + _RESERVE_BYTES)
        reserve = self._directory / "reserve"
        if volume.free < _RESERVE_BYTES:
            reserve.unlink(missing_ok=True)
        elif self._has_room and not reserve.exists():
            reserve.write_bytes(bytes(_RESERVE_BYTES))

    @property
    def _segment_bytes(self) -> int:
        return max(_MIN_SEGMENT_BYTES, min(_MAX_SEGMENT_BYTES, self._bound_bytes // 8))


def _runs(entries: Sequence[Entry]) -> Iterator[list[Entry]]:
    """Splits entries into records, each of one epoch and at most about a segment's size."""
    run: list[Entry] = []
    size = 0
    for entry in entries:
        if run and (entry.ticket.epoch != run[0].ticket.epoch or size >= _MAX_SEGMENT_BYTES):
            yield run
            run, size = [], 0
        run.append(entry)
        size += len(entry.payload)
    if run:
        yield run


_sync_data: Final = getattr(os, "fdatasync", os.fsync)
