"""This machine: its commands, its Debian packages and the cache."""

import fcntl
import hashlib
import os
import resource
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final, TypeVar

HERE: Final = Path(__file__).parent
CHECKOUT: Final = HERE.parents[2]
_USER_CACHE: Final = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
CACHE: Final = (
    Path(os.environ.get("ZOOLANDER_CACHE") or _USER_CACHE / "zoolander").resolve() / "e2e"
)

T = TypeVar("T")


class ClusterError(Exception):
    """A command failed, or the cluster cannot be had."""


def say(message: str) -> None:
    print(f"cluster: {message}", file=sys.stderr, flush=True)


def run(*command: str | Path, **options: Any) -> str:
    """The command's output. A failure raises, with what the command said."""
    words = [str(word) for word in command]
    if options.get("input") is None:
        options["stdin"] = subprocess.DEVNULL
    try:
        result = subprocess.run(words, capture_output=True, text=True, check=False, **options)
    except FileNotFoundError as error:
        raise ClusterError(f"{words[0]} is needed, and is not on PATH") from error
    if result.returncode != 0:
        said = (result.stdout + result.stderr)[-4000:]
        raise ClusterError(f"`{shlex.join(words)}` exited with {result.returncode}:\n{said}")
    return result.stdout


def wait_for(what: str, condition: Callable[[], T | None], seconds: float = 180) -> T:
    """The first true value of `condition`. A ClusterError from it means "not yet"."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            if value := condition():
                return value
            last = repr(value)
        except ClusterError as error:
            last = str(error)
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds:g} s for {what}; last saw {last}")
        time.sleep(0.5)


def cached(name: str, inputs: object, fill: Callable[[Path], object]) -> Path:
    """A directory that `fill` has filled, once for each value of `inputs`."""
    directory = CACHE / f"{name}-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]}"
    CACHE.mkdir(parents=True, exist_ok=True)
    with (CACHE / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not directory.exists():
            say(f"making {name}")
            began, used = time.monotonic(), _cpu_seconds()
            scratch = CACHE / f"{name}.partial"
            shutil.rmtree(scratch, ignore_errors=True)
            scratch.mkdir()
            fill(scratch)
            scratch.rename(directory)
            took, cpu = time.monotonic() - began, _cpu_seconds() - used
            say(f"made {name} in {took:.0f} s, with {cpu:.0f} s of CPU")
    return directory


def install(packages: dict[str, str]) -> None:
    """Installs the Debian package of each command that is missing."""
    if missing := [package for name, package in packages.items() if not shutil.which(name)]:
        say(f"installing {', '.join(missing)}")
        run("apt-get", "update")
        quiet = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
        run("apt-get", "install", "--yes", "--no-install-recommends", *missing, env=quiet)


def unpacked(*packages: str) -> Path:
    """The files of Debian packages. Installing these would start their services on the host."""

    def fill(directory: Path) -> None:
        run("apt-get", "update")
        run("apt-get", "download", *packages, cwd=directory)
        for archive in list(directory.glob("*.deb")):
            run("dpkg-deb", "--extract", archive, directory)
            archive.unlink()

    return cached(packages[0], packages, fill)


def _cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
