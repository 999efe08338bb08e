"""Where a request goes, and whether it keeps to one shard key.

This depends on the sharding alone, so that what is accepted at one partition is accepted at all.
"""

from collections.abc import Sequence
from typing import NamedTuple

from zoolander_sidecar.contract.layout import HOME, Sharding
from zoolander_sidecar.stores.zookeeper.operations import CREATES, Operation
from zoolander_sidecar.stores.zookeeper.paths import check_path
from zoolander_sidecar.stores.zookeeper.shards import is_top, shard_key, shard_of
from zoolander_sidecar.stores.zookeeper.wire import Op, RefusedError

_ANY_NUMBER = b"0" * 10


class AcrossKeysError(Exception):
    def __init__(self, position: int) -> None:
        self.position = position


class Target(NamedTuple):
    shard: int
    top: Operation | None = None
    """The operation that creates or deletes a top."""
    may_be_obstructed: bool = False


def read_target(paths: Sequence[bytes], sharding: Sharding | None) -> int:
    _require_one_key([shard_key(path, sharding) for path in paths])
    return shard_of(paths[0], sharding) if paths else HOME


def write_target(operations: Sequence[Operation], sharding: Sharding) -> Target:
    paths = [o.path + _ANY_NUMBER if o.sequential else o.path for o in operations]
    tops = [
        operation
        for operation, path in zip(operations, paths, strict=True)
        if (operation.op in CREATES or operation.op == Op.DELETE) and is_top(path, sharding)
    ]
    # A sequential top's key is a new one, unlike any other in the request.
    _require_one_key(
        [
            position
            if operation.sequential and is_top(path, sharding)
            else shard_key(path, sharding)
            for position, (operation, path) in enumerate(zip(operations, paths, strict=True))
        ]
    )
    if not paths:
        return Target(HOME)
    shard = shard_of(paths[0], sharding)
    if not tops:
        return Target(shard, None, shard == HOME and any(o.op == Op.DELETE for o in operations))
    try:
        check_path(tops[0].path + _ANY_NUMBER * tops[0].sequential)
    except RefusedError:
        return Target(HOME)  # It is refused there, by the checks of the parent or of the path.
    return Target(shard, tops[0], True)


def _require_one_key(keys: Sequence[object]) -> None:
    for position, key in enumerate(keys):
        if key != keys[0]:
            raise AcrossKeysError(position)
