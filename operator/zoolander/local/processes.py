"""This module runs child processes that are restarted when they die, and that do not outlive this
process."""

import asyncio
import contextlib
import logging
import os
import signal
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Final, Self

MAX_LOG_BYTES: Final = 4 << 20
"""When a log exceeds this size, its last this many bytes replace NAME.log.1 and the log is
emptied."""
_FIRST_DELAY_SECONDS: Final = 0.25
_LONGEST_DELAY_SECONDS: Final = 10.0
_STABLE_SECONDS: Final = 10.0
_GRACE_SECONDS: Final = 5.0

_log: Final = logging.getLogger(__name__)


class ProcessGroup:
    """A process group whose members are killed when it is closed, or when this process ends in any
    way.

    The leader is a shell that waits for end-of-file on a pipe that only this process holds. A
    separate group also keeps the terminal's Ctrl-C from reaching the members, so they can be
    stopped in order.
    """

    def __init__(self, inherit: Sequence[int] = ()) -> None:
        """Members hold the file descriptors in `inherit` for as long as they live."""
        self._inherit = tuple(inherit)
        self._leader = subprocess.Popen(
            ["/bin/sh", "-c", "trap '' HUP INT TERM; read -r _; kill -s KILL 0"],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # The leader is reaped only here, so its id cannot yet have been reused.
        os.killpg(self.id, signal.SIGKILL)
        self._leader.communicate()

    @property
    def id(self) -> int:
        return self._leader.pid

    def spawn(self, command: Sequence[str], output: IO[bytes]) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            process_group=self.id,
            pass_fds=self._inherit,
        )


class Child:
    """A command that `tend` keeps running, with growing delays while it keeps dying."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        log: Path,
        group: ProcessGroup,
        prepare: Callable[[], object] | None = None,
    ) -> None:
        """`prepare` is called before each restart, to put back files that the command needs."""
        self._prepare = prepare
        self._name = name
        self._command = command
        self._log = log
        self._group = group
        self._process: subprocess.Popen[bytes] | None = None
        self._stopped = False
        self._started_at = self._start_at = 0.0
        self._delay = _FIRST_DELAY_SECONDS
        self._last_failure = "has not started"
        self.tend()

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process and self._process.poll() is None else None

    @property
    def problem(self) -> str | None:
        return None if self._process else f"{self._name} {self._last_failure}"

    def tend(self) -> None:
        if self._stopped:
            return
        now = time.monotonic()
        if self._process and (code := self._process.poll()) is not None:
            how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
            if now - self._started_at >= _STABLE_SECONDS:
                self._delay = _FIRST_DELAY_SECONDS
            self._failed(f"{how}; see {self._log}", now)
        if self._process is None and now >= self._start_at:
            if self._prepare and self._started_at:
                with contextlib.suppress(OSError):  # On a full disk, the old files may still do.
                    self._prepare()
            try:
                with self._log.open("ab") as output:
                    self._process = self._group.spawn(self._command, output)
                self._started_at = now
            except OSError as error:
                self._failed(f"could not start: {error}", now)
        self._trim_log()

    async def stop(self) -> None:
        self._stopped = True
        if process := self._process:
            process.terminate()
            process.send_signal(signal.SIGCONT)
            deadline = time.monotonic() + _GRACE_SECONDS
            while process.poll() is None:
                if time.monotonic() > deadline:
                    process.kill()
                await asyncio.sleep(0.02)
        self._process, self._last_failure = None, "is stopped"

    def _failed(self, how: str, now: float) -> None:
        self._process, self._last_failure = None, how
        _log.warning("%s %s; starting it again in %g s", self._name, how, self._delay)
        self._start_at = now + self._delay
        self._delay = min(self._delay * 2, _LONGEST_DELAY_SECONDS)

    def _trim_log(self) -> None:
        """Truncates an oversized log in place, since the child keeps the file open. The child
        appends, so it continues from the new end."""
        try:
            if self._log.stat().st_size <= MAX_LOG_BYTES:
                return
            with self._log.open("r+b") as file:
                file.seek(-MAX_LOG_BYTES, os.SEEK_END)
                end = file.read(MAX_LOG_BYTES)
                file.truncate(0)
            self._log.with_suffix(".log.1").write_bytes(end)
        except OSError as error:
            _log.debug("cannot trim %s: %s", self._log, error)
