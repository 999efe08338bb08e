"""The file that holds a copy between its arrival and its installation. Every call blocks.

Invariant: only a file that is complete and synced has the name `copy.whole` or `copy.installing`.

    file  = "ZLSPOOL" version:u8 frame...
    frame = kind:u8 length:u32 checksum:u32 payload

Integers are big-endian. Each ROWS frame has the rows of one CopyPart, and the last frame has the
SpoolManifest in msgpack. A checksum is the CRC-32 of the kind and the payload, continued from that
of the frame before, so a frame that is missing or out of place is noticed.
"""

import errno
import os
import shutil
import struct
from collections.abc import Generator
from enum import Enum, IntEnum
from pathlib import Path
from typing import BinaryIO, Final
from zlib import crc32

import msgspec
from msgspec import Struct

from zoolander_sidecar.replication.records import DurableState

FORMAT: Final = 1
RESERVE_SHARE: Final = 0.1
MAX_RESERVE_BYTES: Final = 1 << 30
"""The store and the log are left a tenth of the volume, or this much if that is less."""
SYNC_BYTES: Final = 8 << 20
"""The most that is written between syncs, so that the log's own syncs never wait for much."""
_MAGIC: Final = b"ZLSPOOL" + bytes([FORMAT])
_FRAME: Final = struct.Struct(">BII")


class SpoolStage(Enum):
    """A spool's progress. Each value is the file's name at that stage."""

    PARTIAL = "copy.partial"
    WHOLE = "copy.whole"
    INSTALLING = "copy.installing"
    """The store has been wiped, so if it holds the sealed state then it holds this copy."""


class _Kind(IntEnum):
    ROWS = 1
    MANIFEST = 2


class SpoolManifest(Struct, frozen=True):
    blank: DurableState
    """The store's state during the installation."""
    sealed: DurableState
    """The store's state once the installation is complete."""


class DamagedSpoolError(Exception):
    """The file does not hold what was written."""


class Spool:
    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._file: BinaryIO | None = None
        self._checksum = 0
        self._unsynced_bytes = 0

    def begin(self) -> None:
        """Starts a new file. An earlier whole copy stays until `finish`: it may be the only
        data."""
        self._directory.mkdir(parents=True, exist_ok=True)
        self._file = self._path(SpoolStage.PARTIAL).open("wb")
        self._file.write(_MAGIC)
        self._checksum = self._unsynced_bytes = 0

    def append(self, rows: bytes) -> None:
        self._write(_Kind.ROWS, rows)
        if self._unsynced_bytes >= SYNC_BYTES:
            self._sync()

    def finish(self, manifest: SpoolManifest) -> None:
        self._write(_Kind.MANIFEST, msgspec.msgpack.encode(manifest))
        self._sync()
        self._path(SpoolStage.PARTIAL).replace(self._path(SpoolStage.WHOLE))
        self._sync_directory()

    def drop_partial(self) -> None:
        file, self._file = self._file, None
        try:
            self._path(SpoolStage.PARTIAL).unlink(missing_ok=True)
        finally:
            if file:
                file.close()

    def stage(self) -> SpoolStage | None:
        """The stage of the newest whole copy, if there is one."""
        stages = (SpoolStage.WHOLE, SpoolStage.INSTALLING)
        return next((stage for stage in stages if self._path(stage).exists()), None)

    def verify(self) -> SpoolManifest:
        """Checks every frame's checksum, and returns the manifest."""
        for kind, payload in self._frames():
            if kind == _Kind.MANIFEST:
                try:
                    return msgspec.msgpack.decode(payload, type=SpoolManifest)
                except msgspec.DecodeError as error:
                    raise DamagedSpoolError(f"its manifest cannot be read: {error}") from error
        raise AssertionError("the frames end with the manifest")

    def parts(self) -> Generator[bytes, None, None]:
        return (payload for kind, payload in self._frames() if kind == _Kind.ROWS)

    def mark_installing(self) -> None:
        if self.stage() is SpoolStage.WHOLE:
            self._path(SpoolStage.WHOLE).replace(self._path(SpoolStage.INSTALLING))
            self._sync_directory()

    def delete(self) -> None:
        """Deletes the copy durably, since a spool that reappeared would undo later writes."""
        for stage in (SpoolStage.INSTALLING, SpoolStage.WHOLE):
            self._path(stage).unlink(missing_ok=True)
        self._sync_directory()

    def _path(self, stage: SpoolStage) -> Path:
        return self._directory / stage.value

    def _write(self, kind: _Kind, payload: bytes) -> None:
        assert self._file
        self._check_room(self._file.tell(), len(payload))
        self._checksum = _checksum(kind, payload, self._checksum)
        self._file.write(_FRAME.pack(kind, len(payload), self._checksum))
        self._file.write(payload)
        self._unsynced_bytes += len(payload)

    def _check_room(self, written_bytes: int, new_bytes: int) -> None:
        """Raises OSError unless the volume has room for the copy twice, plus a reserve. The store
        takes in the whole copy before the spool is deleted."""
        volume = shutil.disk_usage(self._directory)
        reserve = min(volume.total * RESERVE_SHARE, MAX_RESERVE_BYTES)
        size = written_bytes + new_bytes
        if volume.free - new_bytes < reserve or 2 * size > volume.total - reserve:
            raise OSError(
                errno.ENOSPC,
                f"the volume is too full, with {volume.free >> 20} of {volume.total >> 20} MiB "
                f"free after {written_bytes >> 20} MiB of the copy: enlarge it",
            )

    def _sync(self) -> None:
        assert self._file
        self._file.flush()
        os.fsync(self._file.fileno())
        self._unsynced_bytes = 0

    def _sync_directory(self) -> None:
        descriptor = os.open(self._directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)

    def _frames(self) -> Generator[tuple[int, bytes], None, None]:
        with self._path(self.stage() or SpoolStage.WHOLE).open("rb") as file:
            size = os.fstat(file.fileno()).st_size

            def read(length: int) -> bytes:
                if file.tell() + length > size:
                    raise DamagedSpoolError(f"it ends early, after byte {file.tell()}")
                return file.read(length)

            if read(len(_MAGIC)) != _MAGIC:
                raise DamagedSpoolError(f"it is not a spool of format {FORMAT}")
            kind, checksum = _Kind.ROWS, 0
            while kind != _Kind.MANIFEST:
                kind, length, expected = _FRAME.unpack(read(_FRAME.size))
                payload = read(length)
                if (checksum := _checksum(kind, payload, checksum)) != expected:
                    raise DamagedSpoolError(f"a checksum is wrong before byte {file.tell()}")
                yield kind, payload


def _checksum(kind: int, payload: bytes, previous: int) -> int:
    return crc32(payload, crc32(bytes([kind]), previous))
