"""The file that says which segments make up a log, and what its voter has promised.

It is replaced atomically, and a segment that it does not list is garbage. So starting a segment,
trimming, truncating and resetting the log are each one step that a crash cannot cut in half.
"""

import os
import struct
from pathlib import Path
from typing import Final
from zlib import crc32

import msgspec
from msgspec import Struct

from zoolander_sidecar.replication.records import Checkpoint, VoterState

LOG_FORMAT: Final = 1
_NAME: Final = "manifest"
_MAGIC: Final = b"zoolander log\n"
_HEADER: Final = struct.Struct(">II")
"""The CRC-32 of all that follows it, and the format."""


class LogError(Exception):
    """The log cannot be used now. It is left as it is, and opened again later."""


class LostLogError(LogError):
    """The log's promise or its end can no longer be known, so a new log must replace it."""


class Segment(Struct, frozen=True, array_like=True):
    """One file of the log. Its entries count from `base` up to the next segment's base, and
    anything later in the file is ignored."""

    salt: int
    """A random number that names the file and seeds its checksums."""
    base: Checkpoint

    @property
    def name(self) -> str:
        return f"{self.base.ticket.number + 1:016d}-{self.salt:08x}.segment"


class Manifest(Struct, frozen=True, array_like=True):
    state: VoterState
    segments: tuple[Segment, ...]


def read_manifest(directory: Path) -> Manifest | None:
    try:
        data = (directory / _NAME).read_bytes()
    except FileNotFoundError:
        return None
    body = len(_MAGIC) + _HEADER.size
    if len(data) < body or not data.startswith(_MAGIC):
        raise LostLogError("its manifest is damaged")
    checksum, found = _HEADER.unpack_from(data, len(_MAGIC))
    if crc32(data[len(_MAGIC) + 4 :]) != checksum:
        raise LostLogError("its manifest is damaged")
    if found != LOG_FORMAT:
        raise LogError(
            f"it has format {found} and this release reads format {LOG_FORMAT}: run the release "
            "that wrote it, or a later one"
        )
    return msgspec.msgpack.decode(data[body:], type=Manifest)


def write_manifest(directory: Path, manifest: Manifest) -> None:
    checked = LOG_FORMAT.to_bytes(4) + msgspec.msgpack.encode(manifest)
    draft = directory / f"{_NAME}.new"
    with draft.open("wb") as file:
        file.write(_MAGIC + crc32(checked).to_bytes(4) + checked)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(directory / _NAME)
    sync_path(directory)


def sync_path(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
