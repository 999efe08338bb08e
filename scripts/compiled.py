"""Runs a command on the compiled sidecars: python -m scripts.compiled COMMAND [ARGUMENT...]

A build is a copy of the package with its extension modules, in the cache, named by a digest of the
source and the toolchain. Nothing compiled is ever put in the checkout. Only the command and its
children have the build on their PYTHONPATH, so whatever starts after an edit runs the edit.
"""

import fcntl
import os
import shutil
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Final, NoReturn

from scripts.compile import PACKAGE
from scripts.toolchain import (
    COMPILE_VARIABLE,
    CompileError,
    digest,
    fingerprint,
    reason_to_interpret,
)

CHECKOUT: Final = Path(__file__).resolve().parents[1]
SOURCE: Final = CHECKOUT / "sidecar"
MAX_CACHE_BYTES: Final = 256 << 20


@contextmanager
def build() -> Iterator[Path]:
    """Yields a directory with the compiled package. It is not evicted while the block runs."""
    with _cache() as cache, ExitStack() as in_use:
        with _locked(cache, fcntl.LOCK_EX):
            sources = _read_package(SOURCE)  # Read once, so the digest matches what is compiled.
            recipe = (CHECKOUT / "scripts/compile.py").read_bytes()
            directory = cache / "builds" / digest(sources, recipe, fingerprint())
            # A traceback leads to the copy, so it may have been edited by mistake.
            if _read_package(directory) != sources:
                _compile(sources, directory, cache)
            in_use.enter_context(_locked(directory, fcntl.LOCK_SH))
            os.utime(directory)
            evict(cache, MAX_CACHE_BYTES)
        yield directory


def evict(cache: Path, max_bytes: int) -> None:
    """Removes the least recently used builds and object files, but no build that is in use."""
    total_bytes = 0
    entries = [*cache.glob("builds/*"), *cache.glob("objects/*")]
    for entry in sorted(entries, key=lambda each: each.stat().st_mtime, reverse=True):
        for path in (entry, *entry.rglob("*")):
            with suppress(FileNotFoundError):  # A running Python renames its bytecode files.
                total_bytes += path.stat().st_size
        if total_bytes > max_bytes:
            with suppress(BlockingIOError), _locked(entry, fcntl.LOCK_EX | fcntl.LOCK_NB):
                # Rename it first, since half a build must never be found under its name.
                shutil.rmtree(entry.rename(_scratch(cache) / "evicted").parent)


def environment_for(directory: Path) -> dict[str, str]:
    """This process's environment, for a Python that is to import the package in `directory`."""
    path = filter(None, (str(directory), os.environ.get("PYTHONPATH")))
    return os.environ | {"PYTHONPATH": os.pathsep.join(path)}


def say(message: str) -> None:
    print(f"zoolander: {message}", file=sys.stderr, flush=True)


def _read_package(root: Path) -> dict[str, bytes]:
    """Reads every module, since mypyc builds the others' constants and types into the hot ones."""
    paths = sorted(path for path in (root / PACKAGE).rglob("*.py") if path.is_file())
    return {str(path.relative_to(root)): path.read_bytes() for path in paths}


def _compile(sources: dict[str, bytes], directory: Path, cache: Path) -> None:
    say(f"compiling the sidecars, which can take minutes; {COMPILE_VARIABLE}=0 skips it")
    began, scratch = time.monotonic(), _scratch(cache)
    for name, content in sources.items():
        (scratch / name).parent.mkdir(parents=True, exist_ok=True)
        (scratch / name).write_bytes(content)
    result = subprocess.run(
        [sys.executable, "-m", "scripts.compile", scratch, cache / "objects"],
        cwd=CHECKOUT,
        env=os.environ | {"PYTHONHASHSEED": "0"},  # So that equal sources give equal C.
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    )
    if result.returncode != 0:
        raise CompileError(
            f"the sidecars did not compile; {COMPILE_VARIABLE}=0 leaves them interpreted\n"
            + result.stdout
        )
    shutil.rmtree(directory, ignore_errors=True)
    scratch.rename(directory)
    say(f"compiled the sidecars in {time.monotonic() - began:.0f} s")


def _scratch(cache: Path) -> Path:
    """Makes a scratch directory for the holder of the cache's lock. Its name is new each time,
    since the mypyc of a holder that was killed may still be writing to the old one."""
    shutil.rmtree(cache / "partial", ignore_errors=True)
    scratch = cache / "partial" / uuid.uuid4().hex
    scratch.mkdir(parents=True)
    return scratch


@contextmanager
def _cache() -> Iterator[Path]:
    """Yields the user's cache, or a temporary one if that cannot be written, as in a sandbox."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    cache = Path(os.environ.get("ZOOLANDER_CACHE") or user_cache / "zoolander") / "compiled"
    with suppress(OSError):
        cache.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        if not os.access(cache, os.W_OK):
            say(f"{cache} cannot be written, so this build is not kept; set ZOOLANDER_CACHE")
            cache = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for name in ("builds", "objects"):
            (cache / name).mkdir(exist_ok=True)
        yield cache.resolve()


@contextmanager
def _locked(path: Path, operation: int) -> Iterator[None]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.set_inheritable(descriptor, True)  # The command keeps the lock that `main` took.
        try:
            fcntl.flock(descriptor, operation | fcntl.LOCK_NB)
        except BlockingIOError:
            if operation & fcntl.LOCK_NB:
                raise
            say(f"waiting for another build in {path}")
            fcntl.flock(descriptor, operation)
        yield
    finally:
        os.close(descriptor)


def main(command: list[str]) -> NoReturn:
    if reason := reason_to_interpret():
        say(f"the sidecars are interpreted: {reason}")
        os.execvpe(command[0], command, environment_for(SOURCE))
    with build() as directory:
        os.execvpe(command[0], command, environment_for(directory))


if __name__ == "__main__":
    try:
        main(sys.argv[1:] or sys.exit(__doc__))
    except (CompileError, OSError) as error:
        sys.exit(f"error: {error}")
