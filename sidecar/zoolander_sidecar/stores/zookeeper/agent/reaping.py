"""Deletes ended sessions' ephemerals, emptied containers and expired TTL znodes."""

from typing import Final

from zoolander_sidecar.protocols.zookeeper.commands import Effect, Reap, Swept, encode
from zoolander_sidecar.protocols.zookeeper.footprint import Step, footprint
from zoolander_sidecar.protocols.zookeeper.operations import Lifetime
from zoolander_sidecar.protocols.zookeeper.records import Node
from zoolander_sidecar.protocols.zookeeper.wire import Op
from zoolander_sidecar.stores.zookeeper.agent import locks, shard_roots_v1
from zoolander_sidecar.stores.zookeeper.agent.transaction import Transaction

_DUE_WEIGHT: Final = 512
"""The weight charged for each shard root that a sweep lists, which bounds the list's length."""


def sweep(txn: Transaction, revision: int) -> Effect:
    tree, elsewhere = txn.tree, []
    pinned = shard_roots_v1.pinned(tree)
    for path in sorted(p for p in tree.reapable if p in tree.nodes and p not in tree.children):
        node = tree.nodes[path]
        if not _is_due(txn, node) or txn.full or not txn.may_change(path) or path in pinned:
            continue
        if node.linked and revision >= 2:
            elsewhere.append(path)
            txn.weight += _DUE_WEIGHT + len(path)
        elif not locks.guard_deletion(tree, path):
            txn.delete(path)
    if revision < 2:
        return Effect(events=tuple(txn.events))
    held = sorted((path, lock) for path, lock in tree.locks.items() if txn.may_change(path))
    obstacles = {lock.stamp: locks.obstacle_at(path, lock) for path, lock in held}
    swept = Swept(elsewhere, list(obstacles.values()))
    return Effect(body=encode(swept), events=tuple(txn.events))


async def reap_here(txn: Transaction, command: Reap) -> Effect:
    """Runs a Reap whose znodes and their parents are all in this partition."""
    touched = footprint([Step(Op.DELETE, path) for path in command.paths], txn.tree.creates)
    if obstacle := locks.first_conflict(txn.tree, touched):
        return locks.obstructed(obstacle)
    return await reap(txn, command)


async def reap(txn: Transaction, command: Reap) -> Effect:
    """Deletes the eligible znodes. The effect has `again` if it stopped at the max weight."""
    tree = txn.tree
    for path in command.paths:
        if txn.full:
            return Effect(events=tuple(txn.events), again=True)
        node = tree.nodes.get(path)
        if node is None or tree.child_count(path):
            continue
        if node.session == command.session and (node.session or _is_due(txn, node)):
            txn.delete(path)
            txn.unlink(path)
            await txn.step()
    return Effect(events=tuple(txn.events))


def _is_due(txn: Transaction, node: Node) -> bool:
    if node.lifetime is Lifetime.CONTAINER:
        return node.creates != 0
    return node.lifetime is Lifetime.TTL and txn.time_ms - node.mtime > node.ttl_ms
