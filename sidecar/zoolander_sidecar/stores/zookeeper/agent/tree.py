"""Holds all of a partition's records in memory, with their indexes, but not the znodes' data."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Final, TypeVar

from sortedcontainers import SortedList

from zoolander_sidecar.contract.layout import Sharding
from zoolander_sidecar.protocols.zookeeper import records
from zoolander_sidecar.protocols.zookeeper.operations import Lifetime
from zoolander_sidecar.protocols.zookeeper.paths import ROOT, split
from zoolander_sidecar.protocols.zookeeper.records import (
    BUILT_IN,
    LINK,
    LOCK,
    Decided,
    Fence,
    Halt,
    Intent,
    Link,
    Lock,
    Node,
    Note,
    Record,
    Session,
)
from zoolander_sidecar.protocols.zookeeper.shards import shard_of
from zoolander_sidecar.protocols.zookeeper.wire import STAT, Code, RefusedError, int32

KEPT_SORTED_FROM: Final = 1024
"""A znode with this many children keeps them sorted. Sorting many more for each listing would stall
every other request."""

_K = TypeVar("_K")
_V = TypeVar("_V")


@dataclass(slots=True)
class Shard:
    """The names of one shard's records, and running totals over them."""

    names: SortedList[bytes] = field(default_factory=SortedList)
    """Sorted, which puts each parent before its children."""
    digest: int = 0
    """The XOR of the records' digests, which audits compare between duplicates."""
    weight: int = 0
    znodes: int = 0
    ephemerals: int = 0
    data_bytes: int = 0
    """The total length of the znodes' paths and data."""


class Tree:
    """The state of the state machine: records by name, and the indexes derived from them."""

    def __init__(self, sharding: Sharding | None = None) -> None:
        self.sharding = sharding
        self.nodes: dict[bytes, Node] = {}
        self.links: dict[bytes, Link] = {}
        self.intents: dict[bytes, Intent] = {}
        self.sessions: dict[int, Session] = {}
        self.locks: dict[bytes, Lock] = {}
        """The locks by path. `links` and `intents` are keyed by path too."""
        self.notes: dict[bytes, Note] = {}
        """The Decided, Halt and Fence records, by name."""
        self.heap_bytes = 0
        self.size = 0
        """How many rows the records count as in the pages."""
        self.unlisted: dict[bytes, int] = {}
        """Only in an excerpt of the tree: how many children of each znode it leaves out."""
        self.shards: dict[int, Shard] = {}
        self.children: dict[bytes, set[bytes]] = {}
        self._sorted_children: dict[bytes, SortedList[bytes]] = {}
        self.ephemerals: dict[int, set[bytes]] = {}
        """By session: the names of its Nodes and Links."""
        self.reapable: set[bytes] = set()
        """The names of the container and TTL Nodes and Links."""
        for path, node in BUILT_IN.items():
            self.put(path, node)

    def node(self, path: bytes) -> Node:
        node = self.nodes.get(path)
        if node is None:
            raise RefusedError(Code.NO_NODE)
        return node

    def child_count(self, path: bytes) -> int:
        return len(self.children.get(path, ())) + self.unlisted.get(path, 0)

    def creates(self, path: bytes) -> int:
        """Returns the number of the znode's next sequential child."""
        node = self.nodes.get(path)
        return node.creates if node else 0

    def concerned(self, path: bytes, lock: Lock) -> list[int]:
        """Returns the sessions whose ephemerals the lock's transaction may change at this path."""
        node = self.nodes.get(path)
        return [session for session in (lock.session, node.session if node else 0) if session]

    def stat(self, path: bytes) -> bytes:
        node, children = self.nodes[path], self.child_count(path)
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

    def listing(self, path: bytes) -> Iterable[bytes]:
        """Returns the children's names, sorted, since a set's order differs between processes."""
        return self._sorted_children.get(path) or sorted(self.children.get(path, ()))

    def shard_of(self, name: bytes) -> int:
        return shard_of(name.removeprefix(LOCK), self.sharding)

    def get(self, name: bytes) -> Record | None:
        match name[:1]:
            case b"/":
                return self.nodes.get(name)
            case records.LOCK:
                return self.locks.get(name[1:])
            case records.SESSION:
                return self.sessions.get(int(name[1:], 16))
            case records.LINK:
                return self.links.get(name[1:])
            case records.INTENT:
                return self.intents.get(name[1:])
        return self.notes.get(name)

    def put(self, name: bytes, new: Record | None) -> None:
        """Sets or deletes a record, unchecked, and updates the indexes. All changes go through
        it."""
        old = self.get(name)
        match new or old:
            case Node():
                _assign(self.nodes, name, new if isinstance(new, Node) else None)
            case Link():
                _assign(self.links, name[1:], new if isinstance(new, Link) else None)
            case Intent():
                _assign(self.intents, name[1:], new if isinstance(new, Intent) else None)
            case Session():
                _assign(self.sessions, int(name[1:], 16), new if isinstance(new, Session) else None)
            case Lock():
                _assign(self.locks, name[1:], new if isinstance(new, Lock) else None)
            case None:
                return
            case _:
                _assign(self.notes, name, new if isinstance(new, Decided | Halt | Fence) else None)
        self._count(name, old, new)
        if isinstance(new or old, Node | Link):
            self._index(name, old, new)

    def reshard(self, sharding: Sharding | None) -> None:
        if sharding != self.sharding:
            names = [name for shard in self.shards.values() for name in shard.names]
            self.sharding, self.shards, self.size, self.heap_bytes = sharding, {}, 0, 0
            for name in names:
                self._count(name, None, self.get(name))

    def _count(self, name: bytes, old: Record | None, new: Record | None) -> None:
        number = self.shard_of(name)
        shard = self.shards.get(number) or self.shards.setdefault(number, Shard())
        shard.digest ^= records.digest(name, old) ^ records.digest(name, new)
        if old:
            self._add(shard, name, old, -1)
        else:
            shard.names.add(name)
        if new:
            self._add(shard, name, new, 1)
        else:
            shard.names.remove(name)
            if not shard.names:
                del self.shards[number]

    def _add(self, shard: Shard, name: bytes, record: Record, sign: int) -> None:
        shard.weight += sign * records.weight(name, record)
        self.size += sign * (1 + records.extra_rows(name, record))
        if isinstance(record, Node):
            shard.znodes += sign
            shard.ephemerals += sign * (record.lifetime is Lifetime.EPHEMERAL)
            shard.data_bytes += sign * (len(name) + max(record.length, 0))
            self.heap_bytes += sign * records.heap_bytes(name, record)

    def _index(self, name: bytes, old: Record | None, new: Record | None) -> None:
        for record, present in ((old, False), (new, True)):
            if isinstance(record, Node | Link):
                if record.lifetime is Lifetime.EPHEMERAL:
                    _set_membership(self.ephemerals, record.session, name, present)
                elif record.lifetime is not Lifetime.PERSISTENT:
                    (self.reapable.add if present else self.reapable.discard)(name)
        if (path := name.removeprefix(LINK)) != ROOT:
            node = self.nodes.get(path)
            listed = path in self.links or (node is not None and not node.linked)
            parent, child = split(path)
            if listed != (child in self.children.get(parent, ())):
                self._list(parent, child, listed)

    def _list(self, parent: bytes, child: bytes, listed: bool) -> None:
        _set_membership(self.children, parent, child, listed)
        if (ordered := self._sorted_children.get(parent)) is None:
            if len(siblings := self.children.get(parent, ())) >= KEPT_SORTED_FROM:
                self._sorted_children[parent] = SortedList(siblings)
        elif listed:
            ordered.add(child)
        elif len(ordered) > KEPT_SORTED_FROM // 2:
            ordered.remove(child)
        else:
            del self._sorted_children[parent]


def _assign(table: dict[_K, _V], key: _K, value: _V | None) -> None:
    if value is None:
        del table[key]
    else:
        table[key] = value


def _set_membership(groups: dict[_K, set[bytes]], key: _K, member: bytes, present: bool) -> None:
    if present:
        groups.setdefault(key, set()).add(member)
    elif (group := groups.get(key)) is not None:
        group.discard(member)
        if not group:
            del groups[key]
