"""Reads and writes the backup file. docs/reference/formats.md describes its format."""

import hashlib
import os
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Final, Generic

import msgspec

from zoolander.errors import UserError
from zoolander.local.files import sync_directory
from zoolander.transfer.progress import Progress
from zoolander.transfer.spool import Item, Spool
from zoolander_sidecar.contract.layout import StoreKind

FORMAT: Final = 1
MAGIC: Final = b"zoolander backup\n"

_NUMBER: Final = struct.Struct(">I")
_DIGEST_BYTES: Final = 32
_CHUNK_BYTES: Final = 1 << 20


class _Header(msgspec.Struct, frozen=True):
    store: str
    taken: datetime
    items: int


class Archive(Generic[Item]):
    """A backup file. Its checksum is verified before any item is read."""

    def __init__(self, path: Path, store: StoreKind, progress: Progress) -> None:
        self._path = path
        self._store = store
        self._progress = progress

    def check_writable(self, *, overwrite: bool) -> None:
        """Fails early if the file cannot be written, so that a long read is not wasted."""
        path = self._path
        with self._failing_to("write"):
            if path.exists() and not path.is_file():
                raise UserError(f"{path} is not a regular file: give --to the name of one")
            if os.path.lexists(path) and not overwrite:
                raise self._exists()
            tempfile.TemporaryFile(dir=path.parent).close()

    def write(self, spool: Spool[Item], *, overwrite: bool) -> None:
        """Writes the backup, which gets its name only once it is on disk and has been read back."""
        path = self._path
        with self._failing_to("write"):
            descriptor, name = tempfile.mkstemp(".partial", ".zoolander-", path.parent)
            try:
                with os.fdopen(descriptor, "w+b") as file:
                    digest = hashlib.sha256()
                    for piece in self._pieces(spool):
                        digest.update(piece)
                        file.write(piece)
                    file.write(digest.digest())
                    file.flush()
                    os.fsync(descriptor)
                    self._check(file)
                self._publish(Path(name), overwrite=overwrite)
            finally:
                Path(name).unlink(missing_ok=True)
            sync_directory(path.parent)

    async def read(self, into: Spool[Item]) -> list[str]:
        with self._failing_to("read"):
            if self._path.exists() and not self._path.is_file():
                raise UserError(f"{self._path} is not a regular file: give --from a backup")
            with self._path.open("rb") as file:
                end = self._check(file)
                try:
                    header = self._read_items(file, end, into)
                except (msgspec.DecodeError, ValueError) as error:
                    raise self._damaged(str(error)) from error
        return [f"The backup was written at {header.taken:%Y-%m-%d %H:%M:%S %Z}."]

    def _pieces(self, spool: Spool[Item]) -> Iterator[bytes]:
        header = _Header(self._store, datetime.now(UTC), len(spool))
        yield MAGIC + _NUMBER.pack(FORMAT) + _framed(msgspec.json.encode(header))
        for key, item in spool.items():
            yield _framed(key) + _framed(msgspec.msgpack.encode(item))
            self._progress.advance()

    def _publish(self, scratch: Path, *, overwrite: bool) -> None:
        if not overwrite:
            try:
                # Unlike a rename, this fails if another process has taken the name meanwhile.
                self._path.hardlink_to(scratch)
                return
            except OSError:  # The name is taken, or the file system has no hard links.
                if os.path.lexists(self._path):
                    raise self._exists() from None
        scratch.replace(self._path)

    def _check(self, file: IO[bytes]) -> int:
        """Verifies the format and checksum, seeks to the header, and returns where the items
        end."""
        end = file.seek(0, os.SEEK_END) - _DIGEST_BYTES
        file.seek(0)
        opening = file.read(start := len(MAGIC) + _NUMBER.size)
        if not opening.startswith(MAGIC):
            raise UserError(f"{self._path} is not a backup: give one that `zoolander backup` wrote")
        if end < start:
            raise self._damaged("it is cut short")
        if (found := int.from_bytes(opening[len(MAGIC) :])) != FORMAT:
            raise UserError(
                f"{self._path} has format {found} and this release reads format {FORMAT}: "
                "run the release that wrote it, or a later one"
            )
        digest = hashlib.sha256(opening)
        while chunk := file.read(min(_CHUNK_BYTES, end - file.tell())):
            digest.update(chunk)
        if file.read(_DIGEST_BYTES) != digest.digest():
            raise self._damaged("its checksum is wrong, so it was changed or cut short")
        file.seek(start)
        return end

    def _read_items(self, file: IO[bytes], end: int, into: Spool[Item]) -> _Header:
        def frame() -> bytes:
            size = int.from_bytes(file.read(_NUMBER.size))
            if size > end - file.tell():
                raise ValueError("an item runs past the end")
            return file.read(size)

        header = msgspec.json.decode(frame(), type=_Header)
        if header.store != self._store:
            raise UserError(
                f"{self._path} is a backup of a {header.store!r:.40} store, and this is "
                f"{self._store}: restore it into one of its own kind"
            )
        for _ in range(header.items):
            into.put(frame(), into.decode(frame()))
            self._progress.advance()
        if file.tell() != end:
            raise ValueError("it has more items than it says")
        return header

    @contextmanager
    def _failing_to(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise UserError(f"cannot {verb} {self._path}: {error.strerror}") from error

    def _exists(self) -> UserError:
        return UserError(f"{self._path} exists: choose another name, or add --overwrite")

    def _damaged(self, reason: str) -> UserError:
        return UserError(f"{self._path} is damaged: {reason}. Nothing was changed: use another")


def _framed(data: bytes) -> bytes:
    return _NUMBER.pack(len(data)) + data
