"""Answers reads from the tree. A result is a four-byte error code and then the reply's body."""

from collections.abc import Callable

from zoolander_sidecar.contract.shard_sets import bit, unpack
from zoolander_sidecar.protocols.zookeeper import acl, wire
from zoolander_sidecar.protocols.zookeeper.acl import Permission
from zoolander_sidecar.protocols.zookeeper.commands import (
    OBSTRUCTED,
    SKIPPED,
    GetStats,
    Lease,
    ListDecided,
    ListedRoot,
    ListReapable,
    ListReaped,
    ListSessions,
    LockConflict,
    Query,
    Request,
    StoreStats,
    encode,
)
from zoolander_sidecar.protocols.zookeeper.paths import ROOT
from zoolander_sidecar.protocols.zookeeper.records import LINK, VERDICT, Node
from zoolander_sidecar.protocols.zookeeper.shards import shard_of
from zoolander_sidecar.protocols.zookeeper.wire import (
    INT,
    Code,
    EventType,
    Op,
    Reader,
    RefusedError,
)
from zoolander_sidecar.stores.zookeeper.agent import locks
from zoolander_sidecar.stores.zookeeper.agent.tree import Tree

DataOf = Callable[[bytes, Node], bytes | None]
"""Returns a znode's data, which the tree does not hold."""


def answer(tree: Tree, query: Query, data_of: DataOf) -> bytes:
    if isinstance(query, ListSessions):
        leases = [
            Lease(id_, session.owner, session.timeout_ms)
            for id_, session in tree.sessions.items()
            if session.owner.origin not in query.except_origins
        ]
        return INT.pack(Code.OK) + encode(leases)
    if isinstance(query, ListReapable):
        paths = sorted(name.removeprefix(LINK) for name in tree.reapable if name.startswith(LINK))
        return INT.pack(Code.OK) + encode(
            [ListedRoot(path, tree.links[path].czxid) for path in paths]
        )
    if isinstance(query, ListReaped):
        asked = unpack(query.shards)
        reaped = [
            shard_root
            for shard_root in query.shard_roots
            if asked & bit(tree.shard_of(shard_root.path))
            and shard_root.path not in tree.locks
            and (
                (node := tree.nodes.get(shard_root.path)) is None or node.czxid != shard_root.czxid
            )
        ]
        return INT.pack(Code.OK) + encode(reaped)
    if isinstance(query, ListDecided):
        ids = sorted([int(name[1:], 16) for name in tree.notes if name.startswith(VERDICT)])
        return INT.pack(Code.OK) + encode(ids)
    if isinstance(query, GetStats):
        return INT.pack(Code.OK) + encode(_stats(tree, query))
    running = _Query(tree, query, data_of)
    try:
        return INT.pack(Code.OK) + running.run()
    except RefusedError as error:
        obstacle = running.obstacle
        return INT.pack(error.code) + (encode(obstacle) if obstacle else b"")


def _stats(tree: Tree, query: GetStats) -> StoreStats:
    asked = unpack(query.shards)
    shards = [shard for number, shard in tree.shards.items() if asked & bit(number)]
    owned = [
        (session, name)
        for session, names in (tree.ephemerals.items() if query.lists_ephemerals else ())
        for name in names
        if name in tree.nodes and asked & bit(tree.shard_of(name))
    ]
    return StoreStats(
        sum([shard.znodes for shard in shards]),
        sum([shard.ephemerals for shard in shards]),
        sum([shard.data_bytes for shard in shards]),
        sorted(owned),
    )


class _Query:
    """One attempt to answer a client's read."""

    def __init__(self, tree: Tree, request: Request, data_of: DataOf) -> None:
        self.obstacle: LockConflict | None = None
        self._tree = tree
        self._request = request
        self._data_of = data_of
        self._reader = Reader(request.body)
        self._shards = unpack(request.shards)
        self._size = 0

    def run(self) -> bytes:
        op, reader = self._request.op, self._reader
        if op == Op.MULTI_READ:
            return self._multi()
        if op in (Op.SET_WATCHES, Op.SET_WATCHES2):
            return self._missed_events()
        if op == Op.GET_EPHEMERALS:
            prefix = reader.text()
            prefix = b"" if prefix.strip() in (b"", ROOT) else prefix
            own = self._tree.ephemerals.get(self._request.session, ())
            for locked, lock in self._tree.locks.items():
                if self._request.session in self._tree.concerned(locked, lock):
                    self._raise_if_locked(locked)
            paths = [p for p in own if p in self._tree.nodes and p.startswith(prefix)]
            return self._counted(wire.texts(filter(self._is_asked, paths)))
        path = reader.text() or ROOT
        if op == Op.GET_ALL_CHILDREN_NUMBER:
            self._raise_if_any_locked(path)
            if self._is_asked(path):
                acl.require(self._tree.node(path).acl, Permission.READ, self._request.identities)
            return INT.pack(self._descendants(path))
        return self._about(op, path)

    def _is_asked(self, path: bytes) -> bool:
        return bool(self._shards & bit(shard_of(path, self._tree.sharding)))

    def _raise_if_locked(self, path: bytes) -> None:
        """Raises OBSTRUCTED if a lock blocks reading the path. The proxy does the waiting."""
        lock, known = self._tree.locks.get(path), self._request.known_stamp
        if lock and lock.blocks_reads and not 0 < known < lock.stamp and self._is_asked(path):
            self.obstacle = locks.obstacle_at(path, lock)
            raise RefusedError(OBSTRUCTED)

    def _raise_if_any_locked(self, prefix: bytes) -> None:
        for path in self._tree.locks:
            if path.startswith(prefix):
                self._raise_if_locked(path)

    def _about(self, op: int, path: bytes) -> bytes:
        tree, identities = self._tree, self._request.identities
        self._raise_if_locked(path)
        if op == Op.EXISTS and b"\0" in path:
            raise RefusedError(Code.BAD_ARGUMENTS)
        node = tree.node(path)
        if op == Op.GET_ACL:
            acl.require(node.acl, Permission.READ | Permission.ADMIN, identities)
            whole = acl.allows(node.acl, Permission.ADMIN, identities)
            return (node.acl if whole else acl.without_digests(node.acl)) + tree.stat(path)
        acl.require(node.acl, Permission.READ, identities)
        if op == Op.GET_DATA:
            self._count(node.length)
            return wire.buffer(self._data_of(path, node)) + tree.stat(path)
        if op == Op.EXISTS:
            return tree.stat(path)
        names = self._counted(wire.texts(tree.listing(path)))
        return names + tree.stat(path) if op == Op.GET_CHILDREN2 else names

    def _multi(self) -> bytes:
        """Answers a multiRead.

        If only some shards are asked about, it returns an encoded list of results, in which the
        other shards' paths have empty ones.
        """
        results = []
        while (op := self._reader.next_op()) is not None:
            path, _watch = self._reader.text() or ROOT, self._reader.boolean()
            if op not in (Op.GET_DATA, Op.GET_CHILDREN):
                raise RefusedError(Code.MARSHALLING_ERROR)
            if not self._is_asked(path):
                results.append(b"")
                continue
            try:
                results.append(wire.MULTI_HEADER.pack(op, False, Code.OK) + self._about(op, path))
            except RefusedError as error:
                if error.code in (Code.MARSHALLING_ERROR, OBSTRUCTED):
                    raise
                results.append(wire.multi_error(error.code))
        return encode(results) if self._shards >= 0 else b"".join(results) + wire.MULTI_END

    def _missed_events(self) -> bytes:
        """Returns a byte for each one-shot watch of a setWatches: its missed event, 0 or
        SKIPPED."""
        seen, identities, events = self._reader.int64(), self._request.identities, []
        for watched in (EventType.DATA_CHANGED, EventType.CREATED, EventType.CHILDREN_CHANGED):
            for path in self._reader.texts():
                self._raise_if_locked(path)
                node = self._tree.nodes.get(path)
                event = _missed(watched, node, seen)
                hidden = event and node and not acl.allows(node.acl, Permission.READ, identities)
                events.append(event if self._is_asked(path) and not hidden else SKIPPED)
        return bytes(events)

    def _descendants(self, path: bytes) -> int:
        # Their names lie between "path/" and "path0", since "0" is the character after "/".
        stem = b"" if path == ROOT else path
        return sum(
            shard.names.bisect_left(stem + b"0") - shard.names.bisect_right(stem + ROOT)
            for number, shard in self._tree.shards.items()
            if self._shards & bit(number)
        )

    def _counted(self, part: bytes) -> bytes:
        self._count(len(part))
        return part

    def _count(self, size: int) -> None:
        self._size += size
        is_multi = self._request.op == Op.MULTI_READ
        if self._size > (wire.MAX_MULTI_READ_BYTES if is_multi else wire.MAX_LISTING_BYTES):
            raise RefusedError(Code.MARSHALLING_ERROR)


def _missed(watched: EventType, node: Node | None, seen: int) -> int:
    if watched is EventType.CREATED:
        return watched if node else 0
    if node is None:
        return EventType.DELETED
    changed = node.mzxid if watched is EventType.DATA_CHANGED else node.pzxid
    return watched if changed > seen else 0
