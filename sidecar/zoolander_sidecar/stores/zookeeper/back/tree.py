"""Everything about the znodes and sessions except the znodes' bytes, in memory."""

from enum import IntEnum
from typing import Final

from msgspec import Struct

from zoolander_sidecar.stores.zookeeper import acl
from zoolander_sidecar.stores.zookeeper.commands import Owner
from zoolander_sidecar.stores.zookeeper.paths import ROOT, SYSTEM, split
from zoolander_sidecar.stores.zookeeper.wire import STAT, Code, RefusedError, int32


class Lifetime(IntEnum):
    PERSISTENT = 0
    EPHEMERAL = 1
    CONTAINER = 2
    TTL = 3


class Node(Struct, frozen=True, array_like=True, gc=False, tag=0):
    """Part of the stored format: fields are only ever added, at the end, with a default."""

    czxid: int = 0
    mzxid: int = 0
    pzxid: int = 0
    ctime: int = 0
    mtime: int = 0
    version: int = 0
    creates: int = 0
    """Children ever created: the next sequence number."""
    aversion: int = 0
    acl: bytes = acl.OPEN
    length: int = 0
    """-1 for null data."""
    checksum: int = 0
    lifetime: Lifetime = Lifetime.PERSISTENT
    session: int = 0
    ttl_ms: int = 0


class Session(Struct, frozen=True, array_like=True, gc=False, tag=1):
    """Part of the stored format, as Node is."""

    owner: Owner
    timeout_ms: int
    password_hash: bytes


Record = Node | Session

BUILT_IN: Final = {
    ROOT: Node(),
    SYSTEM: Node(),
    SYSTEM + b"/config": Node(acl=acl.READ_ONLY),
    SYSTEM + b"/quota": Node(),
}
"""Need no record. /zookeeper/config stays empty, or Curator would connect to what it names."""


def session_name(session: int) -> bytes:
    """Records go by name: a znode's is its path, and a session's is this."""
    return b"#%x" % session


class Tree:
    def __init__(self) -> None:
        self.nodes: dict[bytes, Node] = {}
        self.children: dict[bytes, set[bytes]] = {}
        self.sessions: dict[int, Session] = {}
        self.ephemerals: dict[int, set[bytes]] = {}
        self.reapable: set[bytes] = set()
        for path, node in BUILT_IN.items():
            self.put(path, node)

    def node(self, path: bytes) -> Node:
        node = self.nodes.get(path)
        if node is None:
            raise RefusedError(Code.NO_NODE)
        return node

    def stat(self, path: bytes) -> bytes:
        node, children = self.nodes[path], len(self.children.get(path, ()))
        return STAT.pack(
            node.czxid,
            node.mzxid,
            node.ctime,
            node.mtime,
            node.version,
            int32(2 * node.creates - children),
            node.aversion,
            node.session,
            max(node.length, 0),
            children,
            node.pzxid,
        )

    def names(self) -> list[bytes]:
        return [*map(session_name, self.sessions), *self.nodes]

    def get(self, name: bytes) -> Record | None:
        return self.nodes.get(name) if name[:1] == ROOT else self.sessions.get(int(name[1:], 16))

    def put(self, name: bytes, record: Record | None) -> None:
        """The one way to change the tree. It keeps the indexes, and checks nothing."""
        if name[:1] != ROOT:
            if isinstance(record, Session):
                self.sessions[int(name[1:], 16)] = record
            else:
                self.sessions.pop(int(name[1:], 16), None)
            return
        old = self.nodes.get(name)
        new = record if isinstance(record, Node) else None
        if old and new and (old.lifetime, old.session) == (new.lifetime, new.session):
            self.nodes[name] = new
            return
        if old:
            self._unlist(name, old)
        if new:
            self._list(name, new)

    def _list(self, path: bytes, node: Node) -> None:
        self.nodes[path] = node
        if path != ROOT:
            parent, name = split(path)
            self.children.setdefault(parent, set()).add(name)
        if node.lifetime is Lifetime.EPHEMERAL:
            self.ephemerals.setdefault(node.session, set()).add(path)
        elif node.lifetime is not Lifetime.PERSISTENT:
            self.reapable.add(path)

    def _unlist(self, path: bytes, node: Node) -> None:
        del self.nodes[path]
        parent, name = split(path)
        self.children[parent].remove(name)
        if not self.children[parent]:
            del self.children[parent]
        self.reapable.discard(path)
        if node.lifetime is Lifetime.EPHEMERAL:
            self.ephemerals[node.session].remove(path)
            if not self.ephemerals[node.session]:
                del self.ephemerals[node.session]
