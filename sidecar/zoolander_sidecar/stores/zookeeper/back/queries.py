"""Answers to reads. A result is a four-byte error code and then the reply's body."""

from collections.abc import Callable
from typing import Final

from zoolander_sidecar.stores.zookeeper import acl, wire
from zoolander_sidecar.stores.zookeeper.acl import Permission
from zoolander_sidecar.stores.zookeeper.back.tree import Node, Tree
from zoolander_sidecar.stores.zookeeper.commands import Lease, ListSessions, Request, encode
from zoolander_sidecar.stores.zookeeper.paths import ROOT, join
from zoolander_sidecar.stores.zookeeper.wire import INT, Code, EventType, Op, Reader, RefusedError

MAX_REPLY_BYTES: Final = 8 << 20

DataOf = Callable[[bytes, Node], bytes | None]
"""A znode's bytes, which only the real server has."""


def answer(tree: Tree, query: Request | ListSessions, data_of: DataOf) -> bytes:
    if isinstance(query, ListSessions):
        leases = [
            Lease(id_, session.owner, session.timeout_ms)
            for id_, session in tree.sessions.items()
            if session.owner.origin not in query.except_origins
        ]
        return INT.pack(Code.OK) + encode(leases)
    try:
        return INT.pack(Code.OK) + _Query(tree, query, data_of).run()
    except RefusedError as error:
        return INT.pack(error.code)


class _Query:
    def __init__(self, tree: Tree, request: Request, data_of: DataOf) -> None:
        self._tree = tree
        self._request = request
        self._data_of = data_of
        self._reader = Reader(request.body)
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
            return self._counted(wire.texts(sorted(p for p in own if p.startswith(prefix))))
        return self._about(op, reader.text() or ROOT)

    def _about(self, op: int, path: bytes) -> bytes:
        tree, identities = self._tree, self._request.identities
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
        if op == Op.GET_ALL_CHILDREN_NUMBER:
            return INT.pack(self._descendants(path))
        # Sorted, since a set's order differs from one process to the next.
        names = self._counted(wire.texts(sorted(tree.children.get(path, ()))))
        return names + tree.stat(path) if op == Op.GET_CHILDREN2 else names

    def _multi(self) -> bytes:
        results = []
        while (op := self._reader.next_op()) is not None:
            path, _watch = self._reader.text() or ROOT, self._reader.boolean()
            if op not in (Op.GET_DATA, Op.GET_CHILDREN):
                raise RefusedError(Code.MARSHALLING_ERROR)
            try:
                results.append(wire.MULTI_HEADER.pack(op, False, Code.OK) + self._about(op, path))
            except RefusedError as error:
                if error.code is Code.MARSHALLING_ERROR:
                    raise
                results.append(wire.multi_error(error.code))
        return b"".join(results) + wire.MULTI_END

    def _missed_events(self) -> bytes:
        """A byte for each one-shot watch of a setWatches: the event that it missed, or 0."""
        reader, nodes = self._reader, self._tree.nodes
        seen = reader.int64()
        events = []
        for node in map(nodes.get, reader.texts()):
            changed = node is not None and node.mzxid > seen
            events.append(EventType.DELETED if node is None else EventType.DATA_CHANGED * changed)
        events += [EventType.CREATED * (path in nodes) for path in reader.texts()]
        for node in map(nodes.get, reader.texts()):
            changed = node is not None and node.pzxid > seen
            events.append(
                EventType.DELETED if node is None else EventType.CHILDREN_CHANGED * changed
            )
        return bytes(events)

    def _descendants(self, path: bytes) -> int:
        if path == ROOT:
            return len(self._tree.nodes) - 1
        children, count, pending = self._tree.children, 0, [path]
        while pending:
            parent = pending.pop()
            names = children.get(parent, ())
            count += len(names)
            pending += [child for name in names if (child := join(parent, name)) in children]
        return count

    def _counted(self, part: bytes) -> bytes:
        self._count(len(part))
        return part

    def _count(self, size: int) -> None:
        self._size += size
        if self._size > MAX_REPLY_BYTES:
            raise RefusedError(Code.MARSHALLING_ERROR)
