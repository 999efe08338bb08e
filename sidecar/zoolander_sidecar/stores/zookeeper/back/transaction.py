"""One entry's changes to the tree, which can be taken back whole."""

from typing import Final
from zlib import crc32

from msgspec.structs import replace

from zoolander_sidecar.replication.changes import key_of
from zoolander_sidecar.stores.zookeeper.back.tree import Lifetime, Node, Record, Session, Tree
from zoolander_sidecar.stores.zookeeper.commands import SESSIONS_KEY, Event, ephemerals_key
from zoolander_sidecar.stores.zookeeper.paths import split
from zoolander_sidecar.stores.zookeeper.wire import EventType, int32

MAX_WEIGHT: Final = 16 << 20
"""About the most that one entry may add to the store's own transaction, in bytes."""

_RECORD_WEIGHT: Final = 256


class Transaction:
    def __init__(self, tree: Tree, stamp: int) -> None:
        self.tree = tree
        self.zxid = stamp
        self.time_ms = stamp // 1000
        self.before: dict[bytes, Record | None] = {}
        self.data: dict[bytes, bytes | None] = {}
        self.events: list[Event] = []
        self.weight = 0

    @property
    def full(self) -> bool:
        return self.weight > MAX_WEIGHT

    def put(self, name: bytes, record: Record | None) -> None:
        self.before.setdefault(name, self.tree.get(name))
        self.tree.put(name, record)
        self.weight += _RECORD_WEIGHT + 2 * len(name)
        if isinstance(record, Node):
            self.weight += len(record.acl)

    def create(self, path: bytes, data: bytes | None, node: Node) -> None:
        zxid, parent_path = self.zxid, split(path)[0]
        parent = self.tree.nodes[parent_path]
        self._write(path, data, replace(node, czxid=zxid, pzxid=zxid, ctime=self.time_ms))
        self.put(parent_path, replace(parent, creates=int32(parent.creates + 1), pzxid=zxid))
        self._tell(EventType.CREATED, path, node)
        self._tell(EventType.CHILDREN_CHANGED, parent_path, parent)

    def set_data(self, path: bytes, data: bytes | None) -> None:
        node = self.tree.nodes[path]
        self._write(path, data, replace(node, version=int32(node.version + 1)))
        self._tell(EventType.DATA_CHANGED, path, node)

    def delete(self, path: bytes) -> None:
        parent_path = split(path)[0]
        node, parent = self.tree.nodes[path], self.tree.nodes[parent_path]
        self.put(path, None)
        self.put(parent_path, replace(parent, pzxid=self.zxid))
        self._tell(EventType.DELETED, path, node)
        self._tell(EventType.CHILDREN_CHANGED, parent_path, parent)

    def roll_back(self) -> None:
        for name, record in self.before.items():
            self.tree.put(name, record)
        self.before.clear()
        self.data.clear()
        self.events.clear()
        self.weight = 0

    def keys(self) -> tuple[int, ...]:
        keys: dict[int, None] = {}
        for name, old in self.before.items():
            for record in (old, self.tree.get(name)):
                if isinstance(record, Session):
                    keys[SESSIONS_KEY] = None
                elif record:
                    keys[key_of(name)] = None
                    if record.lifetime is Lifetime.EPHEMERAL:
                        keys[ephemerals_key(record.session)] = None
        return tuple(keys)

    def _write(self, path: bytes, data: bytes | None, node: Node) -> None:
        length, checksum = fingerprint(data)
        self.put(
            path,
            replace(node, mzxid=self.zxid, mtime=self.time_ms, length=length, checksum=checksum),
        )
        self.data[path] = data
        self.weight += length

    def _tell(self, event_type: EventType, path: bytes, node: Node) -> None:
        self.events.append(Event(event_type, path, node.acl))
        self.weight += len(node.acl)


def fingerprint(data: bytes | None) -> tuple[int, int]:
    """A Node's length and checksum."""
    return (-1, 0) if data is None else (len(data), crc32(data))
