"""Describes a call for the log of slow requests."""

from zoolander_sidecar.protocols.zookeeper.commands import Request
from zoolander_sidecar.protocols.zookeeper.wire import Op, Reader, RefusedError


def describe(request: Request) -> tuple[str, str]:
    """Returns the call's name, as in Java's API, and its path. A multi gives its first path."""
    first, *rest = Op(request.op).name.lower().split("_")
    try:
        path = _path(request)
    except RefusedError:
        path = b""
    return first + "".join(map(str.capitalize, rest)), path.decode(errors="replace")


def _path(request: Request) -> bytes:
    reader = Reader(request.body)
    if request.op in (Op.MULTI, Op.MULTI_READ) and reader.next_op() is None:
        return b""
    return reader.text()
