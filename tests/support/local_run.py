"""A real `zoolander run` for tests."""

import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import yaml
from kazoo.client import KazooClient

from tests.support.ports import free_port
from tests.support.resources import document
from tests.support.waiting import wait_until
from zoolander.errors import UserError
from zoolander.local.directory import StoreDirectory
from zoolander.local.files import write_atomically

ZOOLANDER = (sys.executable, "-m", "zoolander")


def process_state(pid: int) -> str:
    """The letter that ps shows, or nothing for a process that has ended."""
    ps = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return ps.stdout.strip()[:1].replace("Z", "")


def zoolander(*arguments: object) -> subprocess.CompletedProcess[str]:
    command = [*ZOOLANDER, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240)


def conditions(state: dict[str, Any]) -> dict[str, str]:
    return {c["type"]: c["status"] for c in state["status"]["conditions"]}


class LocalRun:
    def __init__(self, root: Path, *, options: Sequence[str] = (), **spec: Any) -> None:
        self._options = options
        self.file = root / "slo.yaml"
        self.directory = root / "data"
        self.log = root / "run.log"
        self.port = free_port()
        self._process: subprocess.Popen[bytes] | None = None
        self.edit(**spec)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(signal.SIGKILL)

    @property
    def pid(self) -> int:
        assert self._process
        return self._process.pid

    def edit(self, **spec: Any) -> None:
        write_atomically(self.file, yaml.safe_dump(document(**spec)).encode(), durable=False)

    def start(self) -> None:
        arguments = ["run", self.file, "--dir", self.directory, "--port", str(self.port)]
        arguments += self._options
        with self.log.open("ab") as log:
            self._process = subprocess.Popen([*ZOOLANDER, *arguments], stdout=log, stderr=log)

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int:
        assert self._process
        self._process.send_signal(how)
        return self._process.wait(60)

    def wait_for(
        self, condition: Callable[[dict[str, Any]], object], limit_seconds: float = 90
    ) -> dict[str, Any]:
        """The first document of `zoolander status -o json` that satisfies `condition`."""

        def check() -> dict[str, Any] | None:
            assert self._process
            assert self._process.poll() is None, self.log.read_text()
            try:
                state = StoreDirectory(self.directory).read_status()
            except UserError:
                return None
            return state if state["pid"] == self._process.pid and condition(state) else None

        try:
            return wait_until(check, limit_seconds)
        except AssertionError as error:
            error.add_note(self._explain())
            raise

    def settled(self, duplicates: int, generation: int = 0) -> dict[str, Any]:
        """Waits until the store is healthy and steady at that size."""
        steady = {"Ready": "True", "Progressing": "False", "Degraded": "False"}
        return self.wait_for(
            lambda state: (
                steady.items() <= conditions(state).items()
                and state["status"]["duplicates"] == state["status"]["nodes"] == duplicates
                and state["status"]["observedGeneration"] >= generation
            )
        )

    def pids(self, role: str) -> dict[int | None, int]:
        processes = self.wait_for(lambda state: True)["processes"]
        return {p["duplicate"]: p["pid"] for p in processes if p["role"] == role}

    def kill_store(self, duplicate: int) -> int:
        pid = self.pids("store")[duplicate]
        os.kill(pid, signal.SIGKILL)
        return pid

    @contextmanager
    def client(self) -> Iterator[KazooClient]:
        client = KazooClient(f"127.0.0.1:{self.port}", timeout=30)
        client.start(60)
        try:
            yield client
        finally:
            client.stop()
            client.close()

    def _explain(self) -> str:
        files = [self.log, *sorted(self.directory.glob("logs/*.log"))]
        tails = [f"--- {file.name}\n{file.read_text()[-2000:]}" for file in files]
        return "\n".join([zoolander("status", "--dir", self.directory).stdout, *tails])
