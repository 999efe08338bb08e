"""Keeps the behaviour of revision 1 of the commands: its narrower limits, and its retries.

Logs and old proxies still have such commands, and their effects must not change.
"""

from collections.abc import Sequence
from typing import Final

from zoolander_sidecar.contract.layout import Sharding
from zoolander_sidecar.protocols.zookeeper import acl, paths
from zoolander_sidecar.protocols.zookeeper.acl import Identity, Rule
from zoolander_sidecar.protocols.zookeeper.footprint import Step, changes_parent, unnumbered_path
from zoolander_sidecar.protocols.zookeeper.paths import ROOT
from zoolander_sidecar.protocols.zookeeper.shards import is_shard_root
from zoolander_sidecar.protocols.zookeeper.wire import INT, Code, RefusedError

_MAX_PATH_BYTES: Final = 4096
_MAX_PATH_DEPTH: Final = 256
_MAX_ACL_BYTES: Final = 16 << 10


def check_path(path: bytes) -> None:
    if len(path) > _MAX_PATH_BYTES or path.count(ROOT) > _MAX_PATH_DEPTH:
        raise RefusedError(Code.BAD_ARGUMENTS)


def is_retried(steps: list[Step], sharding: Sharding | None) -> bool:
    """Whether a proxy of revision 1 would resend this write if its effect had `again` set.

    It does so only for a write that creates or deletes a shard root with a valid path.
    """
    for step in steps:
        if changes_parent(step) and is_shard_root(path := unnumbered_path(step), sharding):
            try:
                paths.check_path(path)
                check_path(path)
            except RefusedError:
                return False
            return True
    return False


def resolve(rules: Sequence[Rule], identities: Sequence[Identity]) -> bytes:
    if any(rule.identity.scheme in (b"sasl", b"x509") for rule in rules):
        raise RefusedError(Code.INVALID_ACL)
    return acl.resolve(rules, identities, _MAX_ACL_BYTES - INT.size)
