"""Runs a throw-away store under its own `zoolander run`, and drives it as a user would."""

import contextlib
import json
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Final

from zoolander.api.resource import StoreSLO
from zoolander.api.status import ConditionType, Status
from zoolander.errors import UserError
from zoolander.local.directory import StoreDirectory
from zoolander.local.files import write_atomically
from zoolander.local.ports import free_port
from zoolander.local.processes import ProcessGroup
from zoolander_sidecar.contract.layout import Layout

_START_SECONDS: Final = 120
_STOP_SECONDS: Final = 20
_LOG_LINES_SHOWN: Final = 15


class ScratchStore:
    """A store in a temporary directory. It is changed by rewriting its resource file."""

    def __init__(self, root: Path, resource: StoreSLO) -> None:
        self._file = root / "resource.json"
        self._log = root / "run.log"
        self._directory = StoreDirectory(root / "data")
        self._process: subprocess.Popen[bytes] | None = None
        self.apply(resource)

    @classmethod
    @contextlib.contextmanager
    def running(cls, resource: StoreSLO, zookeeper_home: Path | None) -> Iterator["ScratchStore"]:
        """Yields once the store serves. Leaves neither a process nor a file behind."""
        with tempfile.TemporaryDirectory(prefix="zoolander-") as root, ProcessGroup() as group:
            store = cls(Path(root), resource)
            try:
                store._start(group, zookeeper_home)
                yield store
            finally:
                store._stop()

    @property
    def directory(self) -> StoreDirectory:
        return self._directory

    def apply(self, resource: StoreSLO) -> None:
        self.resource = resource
        write_atomically(self._file, json.dumps(resource.to_document()).encode(), durable=False)

    def observe(self) -> tuple[Status, dict[int, int]]:
        """The status, and the process id of each duplicate's store."""
        document = self._document()
        stores = {p["duplicate"]: p["pid"] for p in document["processes"] if p["role"] == "store"}
        return Status.model_validate(document["status"]), stores

    def processes(self) -> list[dict[str, Any]]:
        return list(self._document()["processes"])

    def stop_loop(self) -> None:
        """Suspends the loop. The store serves on, but nothing is measured, decided or restarted."""
        assert self._process
        self._process.send_signal(signal.SIGSTOP)

    def continue_loop(self) -> None:
        assert self._process
        self._process.send_signal(signal.SIGCONT)

    def layout(self) -> Layout:
        if (layout := self._directory.load_layout()) is None:
            raise self._failure("the store's layout is gone")
        return layout

    def _document(self) -> dict[str, Any]:
        if self._process is None or self._process.poll() is not None:
            raise self._failure("`zoolander run` ended")
        return self._directory.read_status()

    def _start(self, group: ProcessGroup, zookeeper_home: Path | None) -> None:
        command = [sys.executable, "-P", "-m", "zoolander", "run", str(self._file)]
        command += [f"--dir={self._directory.path}", f"--port={free_port()}"]
        if zookeeper_home:
            command.append(f"--zookeeper-home={zookeeper_home}")
        with self._log.open("wb") as output:
            self._process = group.spawn(command, output)
        deadline = time.monotonic() + _START_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(UserError):  # It has published nothing yet.
                status, _ = self.observe()
                if status.holds(ConditionType.READY):
                    return
            time.sleep(0.1)
        raise self._failure("the store did not start")

    def _stop(self) -> None:
        if self._process:
            self.continue_loop()
            self._process.terminate()
            try:
                self._process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                self._process.kill()
                self._process.wait()

    def _failure(self, what: str) -> UserError:
        """An error that quotes the logs' last lines, since the logs are about to be deleted."""
        parts = [what]
        for log in (self._log, *sorted(self._directory.logs.glob("*.log"))):
            if lines := log.read_text(errors="replace").splitlines()[-_LOG_LINES_SHOWN:]:
                parts += [f"--- {log.name}", *lines]
        return UserError("\n".join(parts))
