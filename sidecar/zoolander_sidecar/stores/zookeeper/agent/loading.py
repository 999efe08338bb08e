"""Stores the znodes of an import or a restore, with their Stats. Watches fire as for any write."""

from msgspec.structs import replace

from zoolander_sidecar.protocols.zookeeper.commands import (
    Effect,
    ListRoots,
    Load,
    Loaded,
    Znode,
    encode,
)
from zoolander_sidecar.protocols.zookeeper.operations import Lifetime
from zoolander_sidecar.protocols.zookeeper.paths import ROOT, split
from zoolander_sidecar.protocols.zookeeper.records import LINK, Link, Node
from zoolander_sidecar.protocols.zookeeper.shards import is_shard_root
from zoolander_sidecar.protocols.zookeeper.wire import Code, EventType, RefusedError, int32
from zoolander_sidecar.stores.zookeeper.agent import shard_roots_v1
from zoolander_sidecar.stores.zookeeper.agent.transaction import Transaction, fingerprint


def load(txn: Transaction, command: Load) -> Effect:
    """Creates or updates each znode.

    A znode that conflicts with a client's write is skipped. The transfer's verification finds it.
    """
    tree, loaded = txn.tree, []
    for znode, parent_pzxid, replaces in command.arrivals:
        path, shard_root = znode.path, is_shard_root(znode.path, tree.sharding)
        if path not in tree.nodes and not txn.has_room(command.capacity_bytes):
            raise RefusedError(Code.QUOTA_EXCEEDED)
        if path in tree.locks or split(path)[0] in tree.locks:
            continue
        if path in tree.nodes:
            _update(txn, znode, replaces=replaces)
        elif shard_root:
            _create(txn, znode, linked=True)
        elif _can_have_children(txn, split(path)[0]):
            _create(txn, znode, linked=False)
            _count_child(txn, path, parent_pzxid)
        if shard_root:
            loaded.append(Loaded(path, shard_roots_v1.describe(txn, path), parent_pzxid))
    return Effect(body=encode(loaded), events=tuple(txn.events))


def list_roots(txn: Transaction, command: ListRoots) -> Effect:
    tree = txn.tree
    for path, shard_root, parent_pzxid in command.shard_roots:
        parent, name = split(path)
        link = tree.links.get(path)
        # A reaped shard root's link lasts until the next sweep. Left in place, it would make that
        # sweep unlist the new znode.
        stale = link and link.czxid != shard_root.czxid and LINK + path in tree.reapable
        if (stale or name not in tree.children.get(parent, ())) and _can_have_children(txn, parent):
            txn.put(LINK + path, Link(shard_root.czxid, shard_root.lifetime, shard_root.session))
            _count_child(txn, path, parent_pzxid)
    return Effect(events=tuple(txn.events))


def _can_have_children(txn: Transaction, path: bytes) -> bool:
    node = txn.tree.nodes.get(path)
    return node is not None and node.lifetime is not Lifetime.EPHEMERAL


def _create(txn: Transaction, znode: Znode, *, linked: bool) -> None:
    length, checksum = fingerprint(znode.data)
    node = Node(
        # No zxid may be ahead of this store's, or its next write would seem to be an earlier one.
        czxid=min(znode.czxid, txn.zxid),
        mzxid=min(znode.mzxid, txn.zxid),
        pzxid=min(znode.pzxid, txn.zxid),
        ctime=znode.ctime,
        mtime=znode.mtime,
        version=znode.version,
        creates=znode.creates,
        aversion=znode.aversion,
        acl=znode.acl,
        length=length,
        checksum=checksum,
        lifetime=znode.lifetime,
        ttl_ms=znode.ttl_ms,
        linked=linked,
    )
    txn.put(znode.path, node)
    txn.data[znode.path] = znode.data
    txn.weight += length
    txn.add_event(EventType.CREATED, znode.path, node)


def _update(txn: Transaction, znode: Znode, *, replaces: bool) -> None:
    """Updates an existing znode.

    Versions only rise, so that no client's conditional write succeeds on data that it never saw.
    """
    node = txn.tree.nodes[znode.path]
    if node.lifetime is Lifetime.EPHEMERAL:
        return
    if replaces and node.acl != znode.acl:
        node = replace(node, acl=znode.acl, aversion=int32(node.aversion + 1))
    txn.put(znode.path, replace(node, creates=max(node.creates, znode.creates)))
    if replaces:
        txn.set_data(znode.path, znode.data)


def _count_child(txn: Transaction, child: bytes, counted_at: int) -> None:
    """Updates the parent for a new child, unless its pzxid shows that it already counts it."""
    path = split(child)[0]
    parent = txn.tree.nodes[path]
    if parent.pzxid != counted_at:
        # /zookeeper is built in, and does not count as a create.
        created = len(txn.tree.children[path]) - (path == ROOT)
        parent = replace(parent, creates=max(parent.creates, created), pzxid=txn.zxid)
    txn.put(path, parent)  # Even if unchanged, since a listing depends on the parent's key.
    txn.add_event(EventType.CHILDREN_CHANGED, path, parent)
