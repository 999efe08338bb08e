"""Validates and manipulates znode paths, as the UTF-8 bytes that clients send."""

import re
from collections.abc import Iterator
from typing import Final

from zoolander_sidecar.protocols.zookeeper.wire import Code, RefusedError

ROOT: Final = b"/"
SYSTEM: Final = b"/zookeeper"
MAX_PATH_DEPTH: Final = 16_384

_FORBIDDEN: Final = re.compile(
    r"[\x00-\x1f\x7f-\x9f\ud800-\uf8ff\ufff0-\U0010ffff]|/\.{0,2}(?:/|\Z)"
)


def check_path(path: bytes) -> None:
    """Raises RefusedError unless the path obeys ZooKeeper's rules and our limit on depth."""
    if path == ROOT:
        return
    if (
        not path.startswith(ROOT)
        or path.count(ROOT) > MAX_PATH_DEPTH
        or _FORBIDDEN.search(path.decode(errors="replace"))
    ):
        raise RefusedError(Code.BAD_ARGUMENTS)


def split(path: bytes) -> tuple[bytes, bytes]:
    """The parent's path, and the name."""
    parent, _, name = path.rpartition(ROOT)
    return parent or ROOT, name


def ancestors(path: bytes) -> Iterator[bytes]:
    while path != ROOT:
        path = split(path)[0]
        yield path


def join(parent: bytes, name: bytes) -> bytes:
    return parent + name if parent == ROOT else parent + ROOT + name


def is_system(path: bytes) -> bool:
    return path == SYSTEM or path.startswith(SYSTEM + ROOT)


def looks_like_quota(path: bytes) -> bool:
    """Whether the real server would take the znode for a quota, and throw when it is deleted.

    The server tests only a prefix, so this holds even under `/zookeeper-2`.
    """
    return path.startswith(SYSTEM) and path.endswith(b"/zookeeper_limits")
