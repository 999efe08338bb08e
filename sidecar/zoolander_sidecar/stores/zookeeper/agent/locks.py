"""Finds the locks that keep a write away from the znodes of a cross-partition transaction."""

from collections.abc import Iterable

from zoolander_sidecar.protocols.zookeeper.commands import OBSTRUCTED, Effect, LockConflict
from zoolander_sidecar.protocols.zookeeper.paths import split
from zoolander_sidecar.protocols.zookeeper.records import Lock
from zoolander_sidecar.stores.zookeeper.agent import shard_roots_v1
from zoolander_sidecar.stores.zookeeper.agent.tree import Tree


def first_conflict(
    tree: Tree, paths: Iterable[bytes], own: int = 0, *, heeds_intents: bool = False
) -> LockConflict | None:
    """Returns the first lock on the paths that the transaction `own` does not hold, or None.

    With `heeds_intents`, a reservation of revision 1 is a conflict too.
    """
    reserved = shard_roots_v1.pinned(tree) if heeds_intents else ()
    for path in paths:
        if (lock := tree.locks.get(path)) and lock.transaction != own:
            return obstacle_at(path, lock)
        if path in reserved:
            return LockConflict()
    return None


def guard_deletion(tree: Tree, path: bytes) -> bool:
    """Whether a lock on the znode or its parent forbids deleting it."""
    return path in tree.locks or split(path)[0] in tree.locks


def obstacle_at(path: bytes, lock: Lock) -> LockConflict:
    return LockConflict(path, lock.transaction, lock.stamp, lock.timeout_ms)


def obstructed(obstacle: LockConflict) -> Effect:
    return Effect(OBSTRUCTED, obstacle=obstacle)
