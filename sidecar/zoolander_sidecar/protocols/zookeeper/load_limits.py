"""Defines what a proxy accepts in a batch of an import or a restore."""

from typing import Final

from zoolander_sidecar.contract.zookeeper import MAX_REQUEST_BYTES
from zoolander_sidecar.protocols.zookeeper import acl
from zoolander_sidecar.protocols.zookeeper.commands import (
    Znode,
)
from zoolander_sidecar.protocols.zookeeper.operations import Lifetime
from zoolander_sidecar.protocols.zookeeper.paths import (
    MAX_PATH_DEPTH,
    check_path,
    is_system,
    looks_like_quota,
)
from zoolander_sidecar.protocols.zookeeper.wire import Reader, RefusedError

MAX_ZNODES: Final = 256
"""The max number of znodes in one batch."""


def objection(znode: Znode, request_bytes: int = MAX_REQUEST_BYTES) -> str | None:
    """Returns why the znode cannot be loaded, or None.

    It must be a znode that a client could have written here, and not an ephemeral one.
    """
    try:
        check_path(znode.path)
    except RefusedError:
        return f"its path is not valid, or has over {MAX_PATH_DEPTH:,} levels"
    try:
        acl.resolve(acl.read_rules(Reader(znode.acl)), (), request_bytes)
    except RefusedError:
        return "its ACL is too long, or has a scheme other than world, digest, ip, sasl and x509"
    if is_system(znode.path) or looks_like_quota(znode.path):
        return "its name is reserved"
    if len(znode.data or b"") > request_bytes:
        return f"its data has over {request_bytes:,} bytes, the limit of jute.maxbuffer"
    return "it is ephemeral" if znode.lifetime is Lifetime.EPHEMERAL else None
