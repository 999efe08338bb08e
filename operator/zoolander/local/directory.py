"""This module manages the directory in which `zoolander run` keeps one store."""

import contextlib
import fcntl
import json
import os
import re
import shutil
import signal
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, Final

import msgspec

from zoolander.errors import UserError
from zoolander.local.files import sync_directory, write_atomically
from zoolander.local.processes import ProcessGroup
from zoolander_sidecar.contract.admin import MIN_SECRET_BYTES, generate_secret
from zoolander_sidecar.contract.launch import TlsFiles
from zoolander_sidecar.contract.layout import (
    WITNESS,
    Layout,
    LayoutError,
    decode_layout,
    encode_layout,
)

FORMAT: Final = 1
_ORPHAN_WAIT_SECONDS: Final = 10.0
_NODE_NAME: Final = re.compile(r"([0-9]+)-([0-9]+|witness)")


class Record(msgspec.Struct, kw_only=True):
    """The content of store.json: what must persist between runs, besides the layout and the
    data."""

    format: int = FORMAT
    name: str
    generation: int = 0
    """The spec's generation. It rises whenever `spec_digest` changes."""
    spec_digest: str = ""
    ports: dict[str, int] = {}
    """The assigned ports, by keys such as `proxy-0.client`."""
    peer_tls: TlsFiles | None = None
    """The peers' TLS files, for the commands that call a sidecar."""


class StoreDirectory:
    """One store's files: its layout, secret, volumes, logs, status and locks."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.layout_file = self.path / "layout.json"
        self.secret_file = self.path / "secret"
        self.logs = self.path / "logs"
        self._stores = self.path / "stores"
        self._record_file = self.path / "store.json"
        self._status_file = self.path / "status.json"
        self._run_lock = self.path / "run.lock"
        self._children_lock = self.path / "children.lock"

    @contextlib.contextmanager
    def claim(self, name: str) -> Iterator[ProcessGroup]:
        """Locks the directory for the store `name`. Every process that uses the directory must be
        started in the group that this yields."""
        with contextlib.ExitStack() as stack:
            try:
                self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
                # A moment's wait, because `status` takes the lock to see whether it is free.
                if not _lock(stack.enter_context(self._run_lock.open("a")), wait_seconds=1):
                    raise UserError(
                        f"another `zoolander run` is using {self.path}: stop it, or choose "
                        "another --dir"
                    )
                self._create_missing_files(name)
                children = stack.enter_context(self._children_lock.open("a+"))
                self._end_orphans(children)
                group = stack.enter_context(ProcessGroup(inherit=[children.fileno()]))
                children.truncate(0)
                print(group.id, file=children, flush=True)
            except OSError as error:
                raise UserError(
                    f"cannot use {self.path}: {error.strerror}. Give --dir a directory that you "
                    "can write"
                ) from error
            stack.callback(self._status_file.unlink, missing_ok=True)
            yield group

    def load_record(self) -> Record:
        try:
            return msgspec.convert(_read_versioned(self._record_file), Record)
        except msgspec.ValidationError as error:
            raise _damaged(self._record_file, error) from error

    def save_record(self, record: Record) -> None:
        write_atomically(self._record_file, msgspec.json.format(msgspec.json.encode(record)))

    def load_secret(self) -> bytes:
        secret = self.secret_file.read_bytes().strip()
        if len(secret) < MIN_SECRET_BYTES:
            raise UserError(f"{self.secret_file} is too short: delete it to have a new one made")
        return secret

    def load_layout(self) -> Layout | None:
        try:
            return decode_layout(self.layout_file.read_bytes())
        except FileNotFoundError:
            return None
        except LayoutError as error:
            raise UserError(
                f"{self.layout_file}: {error}. The data is untouched. If no good copy of this file "
                "exists, move it away, and `zoolander run` will say how to go on"
            ) from error

    def save_layout(self, layout: Layout) -> None:
        write_atomically(self.layout_file, encode_layout(layout))

    def volume(self, partition: int, duplicate: int) -> Path:
        return self._stores / f"{partition}-{'witness' if duplicate == WITNESS else duplicate}"

    def agent_directory(self, partition: int, duplicate: int) -> Path:
        """The directory for the log of an agent or a witness, which creates it."""
        return self.volume(partition, duplicate) / "agent"

    def create_volume(self, partition: int, duplicate: int, members: int = 1) -> list[Path]:
        """Returns each member's directory."""
        volume = self.volume(partition, duplicate)
        if (volume / ("data" if members > 1 else "member-0")).exists():
            raise UserError(
                f"{volume} was made with another store.nodesPerDuplicate: set that back"
            )
        places = [volume / f"member-{m}" for m in range(members)] if members > 1 else [volume]
        for place in places:
            place.mkdir(parents=True, exist_ok=True)
        sync_directory(volume)
        sync_directory(self._stores)
        return places

    def volumes(self) -> set[tuple[int, int]]:
        matches = (_NODE_NAME.fullmatch(entry.name) for entry in self._stores.iterdir())
        return {(int(m[1]), WITNESS if m[2] == "witness" else int(m[2])) for m in matches if m}

    def delete_volume(self, partition: int, duplicate: int) -> None:
        volume = self.volume(partition, duplicate)
        if volume.is_symlink():
            volume.unlink()
        elif volume.exists():
            shutil.rmtree(volume)
        sync_directory(self._stores)

    def publish_status(self, document: dict[str, Any]) -> None:
        data = json.dumps({"format": FORMAT, "document": document}).encode()
        write_atomically(self._status_file, data, durable=False)

    def read_status(self) -> dict[str, Any]:
        """What the `zoolander run` that holds the directory last published."""
        try:
            if not self._record_file.exists():
                raise UserError(
                    f"nothing is running in {self.path}, and it holds no store: give the --dir "
                    "of a `zoolander run`"
                )
            with self._run_lock.open() as lock:
                if _lock(lock, fcntl.LOCK_SH):
                    raise UserError(
                        f"nothing is running in {self.path}; its data is kept, and `zoolander run` "
                        "with this --dir resumes it"
                    )
            document: dict[str, Any] = _read_versioned(self._status_file)["document"]
        except FileNotFoundError:
            raise UserError(f"nothing is running in {self.path} yet: try again") from None
        except OSError as error:
            raise UserError(f"cannot read {self.path}: {error.strerror}") from error
        return document

    def _create_missing_files(self, name: str) -> None:
        """Creates the files that are missing. Raises UserError if the directory holds something
        other than the store `name`."""
        if not self._record_file.exists():
            ours = (self.layout_file, self.secret_file, self.logs, self._stores, self._status_file)
            is_store = self.layout_file.exists() and self._stores.is_dir()
            if (taken := [path.name for path in ours if path.exists()]) and not is_store:
                raise UserError(
                    f"{self.path} is not a store's directory, yet has {', '.join(taken)}, which a "
                    "store would overwrite: choose a new or empty --dir"
                )
            self.save_record(Record(name=name))
        if (holder := self.load_record().name) != name:
            raise UserError(
                f"{self.path} holds the store {holder}, not {name}: choose another --dir, or set "
                f"metadata.name to {holder}"
            )
        self._status_file.unlink(missing_ok=True)
        self.logs.mkdir(exist_ok=True)
        self._stores.mkdir(exist_ok=True)
        if not self.secret_file.exists():
            write_atomically(self.secret_file, generate_secret())

    def _end_orphans(self, children: IO[str]) -> None:
        """Kills any processes left by an earlier run, and takes the children's lock.

        Every child inherits that lock, so no two stores ever share a volume. While it is held, the
        recorded process group has a member, so the group's id cannot have been reused.
        """
        if _lock(children, wait_seconds=1):
            return
        children.seek(0)
        group = children.read(20).strip()
        if group.isdecimal() and int(group) > 1:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(int(group), signal.SIGKILL)
        if not _lock(children, wait_seconds=_ORPHAN_WAIT_SECONDS):
            raise UserError(
                f"processes of an earlier run still use {self.path}: end those that "
                f"`fuser {self._children_lock}` lists"
            )


def _lock(file: IO[str], kind: int = fcntl.LOCK_EX, *, wait_seconds: float = 0) -> bool:
    deadline = time.monotonic() + wait_seconds
    while True:
        try:
            fcntl.flock(file, kind | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                return False
            time.sleep(0.02)
        else:
            return True


def _read_versioned(path: Path) -> dict[str, Any]:
    try:
        document = msgspec.json.decode(path.read_bytes(), type=dict[str, Any])
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise _damaged(path, error) from error
    if document.get("format") != FORMAT:
        raise UserError(
            f"{path} has format {document.get('format')} and this release reads format {FORMAT}: "
            "run the release that wrote it, or a later one"
        )
    return document


def _damaged(path: Path, error: Exception) -> UserError:
    return UserError(f"{path} is damaged ({error}): delete it; it holds none of the store's data")
