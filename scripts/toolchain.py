"""Decides whether to compile the sidecars, and with what. It imports only the standard library."""

import hashlib
import os
import platform
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Final

COMPILE_VARIABLE: Final = "ZOOLANDER_COMPILE"
LIBRARIES: Final = (
    "aiohttp",
    "bcrypt",
    "msgspec",
    "mypy",
    "sortedcontainers-stubs",
    "uvloop",
)
"""The packages whose versions affect the generated C: mypyc, and those whose types are imported."""

_COMPILER_VARIABLES: Final = ("ARCHFLAGS", "CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED")


class CompileError(Exception):
    """The sidecars should have been compiled, and were not."""


def reason_to_interpret() -> str | None:
    """Why the sidecars stay interpreted, or None if they are to be compiled."""
    setting = os.environ.get(COMPILE_VARIABLE, "")
    if setting not in ("", "0", "1"):
        raise CompileError(f"{COMPILE_VARIABLE} is {setting!r}: set it to 0 or 1, or unset it")
    if setting == "0":
        return f"{COMPILE_VARIABLE} was 0"
    missing = _missing_tool()
    if missing and setting == "1":
        raise CompileError(f"{COMPILE_VARIABLE}=1 requires compiled sidecars, but {missing}")
    return missing


def fingerprint() -> str:
    """A digest that differs between toolchains that may make different binaries of one source."""
    return digest(
        sys.version,
        sysconfig.get_config_vars("EXT_SUFFIX", "CFLAGS", "LDSHARED"),
        platform.libc_ver(),
        subprocess.run([*_compiler(), "--version"], capture_output=True, check=False).stdout,
        [os.environ.get(name) for name in _COMPILER_VARIABLES],
        [version(name) for name in LIBRARIES],
    )


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def _compiler() -> list[str]:
    return shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")


def _missing_tool() -> str | None:
    if not _builds("#include <stdlib.h>"):
        name = shlex.join(_compiler())
        return f"no working C compiler was found as `{name}`; install one, or name it in CC"
    if not _builds("#include <Python.h>"):
        return "Python's C headers were not found; install them, as with the package python3-dev"
    return None


def _builds(program: str) -> bool:
    includes = [f"-I{sysconfig.get_path(name)}" for name in ("include", "platinclude")]
    command = [*_compiler(), *includes, "-shared", "-fPIC", "probe.c", "-o", "probe.so"]
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "probe.c").write_text(f"{program}\nint probe;\n")
        try:
            subprocess.run(command, cwd=scratch, capture_output=True, check=True)
        except (OSError, subprocess.CalledProcessError):
            return False
    return True
