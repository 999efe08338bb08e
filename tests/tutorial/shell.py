"""A reader's terminal: one bash, which keeps its variables and its jobs between commands."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Final, Self

from tests.tutorial.page import Step

_REPEAT_LIMIT_SECONDS: Final = 150
_REPEAT_INTERVAL_SECONDS: Final = 0.5


class Shell:
    """Its PATH begins with this Python's environment, as if that had been activated."""

    def __init__(self, directory: Path, environment: Mapping[str, str]) -> None:
        path = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
        self._bash = subprocess.Popen(
            ["bash", "--norc", "--noprofile"],
            cwd=directory,
            env={**environment, "PATH": path},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Kills the shell's own process group. A killed `zoolander run` takes its processes too."""
        with self._bash, suppress(ProcessLookupError):
            os.killpg(self._bash.pid, signal.SIGKILL)

    def run(self, command: str) -> tuple[int, str]:
        """The command's exit status, and all that it printed."""
        assert self._bash.stdin
        assert self._bash.stdout
        with NamedTemporaryFile("r") as printed:
            self._bash.stdin.write(f"{{ {command}\n}} </dev/null >{printed.name} 2>&1; echo $?\n")
            self._bash.stdin.flush()
            status = self._bash.stdout.readline()
            assert status, f"the shell ended at: {command}"
            return int(status), printed.read()

    def follow(self, step: Step) -> None:
        """Runs the step's command, and fails unless it prints what the page shows."""
        deadline = time.monotonic() + (_REPEAT_LIMIT_SECONDS if step.is_repeated else 0)
        status, output = self.run(step.command)
        while not step.accepts(status, output) and time.monotonic() < deadline:
            time.sleep(_REPEAT_INTERVAL_SECONDS)
            status, output = self.run(step.command)
        print(f"$ {step.command}\n{output}", end="", flush=True)
        assert step.accepts(status, output), (
            f"$ {step.command}\nexited with {status} and printed:\n{output}\n"
            f"but the page shows:\n{step.output}"
        )
