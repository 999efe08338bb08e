"""Creates and deletes shard roots by revision 1 of the commands.

Logs and old proxies still use this protocol. Later proxies use cross_partition.py.

It takes three writes. The root shard reserves the name, the znode's own shard runs the request, and
the root shard *settles* by listing what that shard now holds. If the proxy dies in between, the
proxy that next moves or ends the session probes the shard and settles instead.
"""

from collections.abc import Sequence

from zoolander_sidecar.protocols.zookeeper.commands import (
    Effect,
    Parent,
    Reservation,
    Reserve,
    Settle,
    ShardRoot,
    Unlink,
)
from zoolander_sidecar.protocols.zookeeper.operations import CREATES, Operation
from zoolander_sidecar.protocols.zookeeper.paths import split
from zoolander_sidecar.protocols.zookeeper.records import INTENT, Decided, Intent, Link
from zoolander_sidecar.protocols.zookeeper.wire import EventType, Op
from zoolander_sidecar.stores.zookeeper.agent.transaction import Transaction
from zoolander_sidecar.stores.zookeeper.agent.tree import Tree


def parent_of(tree: Tree, path: bytes) -> Parent | None:
    node = tree.nodes.get(split(path)[0])
    return Parent(node.acl, node.lifetime, node.creates) if node else None


def numbered(prefix: bytes, parent: Parent | None) -> bytes:
    return prefix + b"%010d" % (parent.creates if parent else 0)


def pinned(tree: Tree) -> set[bytes]:
    """Returns the paths of the reserved shard roots and of their parents."""
    return {name for path in tree.intents for name in (path, split(path)[0])}


def obstructed(tree: Tree, operations: Sequence[Operation]) -> bool:
    """Whether the operations create or delete a reserved shard root, or delete its parent."""
    if not tree.intents:
        return False
    reserved = pinned(tree)
    return any(
        (o.op == Op.DELETE and o.path in reserved)
        or (o.op in CREATES and not o.sequential and o.path in tree.intents)
        for o in operations
    )


def reserve(txn: Transaction, command: Reserve) -> Effect:
    tree, path = txn.tree, command.path
    parent = parent_of(tree, path)
    if command.sequential:
        # One at a time under a parent, so that they are listed in the order of their numbers.
        beside = (intent for p, intent in tree.intents.items() if split(p)[0] == split(path)[0])
        if any(intent.sequential for intent in beside):
            return Effect(again=True)
        path = numbered(path, parent)
    # Until a verdict on the shard root is applied, a probe would return its earlier state.
    verdicts = (note.rows for note in tree.notes.values() if isinstance(note, Decided))
    if path in tree.intents or any(path in rows for rows in verdicts):
        return Effect(again=True)
    txn.put(INTENT + path, Intent(txn.zxid, command.session, command.sequential))
    return Effect(reservations=(Reservation(path, txn.zxid, parent),))


def unsettled(tree: Tree, session: int) -> tuple[Reservation, ...]:
    own = [Reservation(path, i.id) for path, i in tree.intents.items() if i.session == session]
    return tuple(sorted(own))


def describe(txn: Transaction, path: bytes) -> ShardRoot:
    creates = sum(event[:2] == (EventType.CREATED, path) for event in txn.events)
    node = txn.tree.nodes.get(path)
    return (
        ShardRoot(node.czxid, node.lifetime, node.session, creates)
        if node
        else ShardRoot(creates=creates)
    )


def settle(txn: Transaction, command: Settle) -> Effect:
    path, id_, shard_root = command.reservation.path, command.reservation.id, command.shard_root
    intent = txn.tree.intents.get(path)
    if intent is None or intent.id != id_:
        return Effect()
    txn.put(INTENT + path, None)
    if shard_root is None:
        return Effect()
    txn.list_by_link(path)
    # A probe reports no creates. But a czxid later than the reservation implies one, since only the
    # reservation's holder could have made it.
    for _ in range(max(shard_root.creates, shard_root.czxid > id_)):
        txn.link(path, Link(shard_root.czxid, shard_root.lifetime, shard_root.session))
    if not shard_root.czxid:
        txn.unlink(path)
    return Effect(events=tuple(txn.events))


def unlink(txn: Transaction, command: Unlink) -> Effect:
    for path, czxid in command.shard_roots:
        if (link := txn.tree.links.get(path)) and link.czxid == czxid:
            txn.unlink(path)
    return Effect(events=tuple(txn.events))
