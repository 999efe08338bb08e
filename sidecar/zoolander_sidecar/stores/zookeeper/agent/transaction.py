"""Tracks one entry's changes to the tree, so that they can be saved or rolled back together."""

from collections.abc import Awaitable, Callable, Iterable
from typing import Final
from zlib import crc32

from msgspec.structs import replace

from zoolander_sidecar.contract.layout import ROOT_SHARD
from zoolander_sidecar.contract.shard_sets import bit
from zoolander_sidecar.protocols.change_keys import key_of
from zoolander_sidecar.protocols.zookeeper import records
from zoolander_sidecar.protocols.zookeeper.commands import SESSIONS_KEY, Event, ephemerals_key
from zoolander_sidecar.protocols.zookeeper.operations import Lifetime
from zoolander_sidecar.protocols.zookeeper.paths import split
from zoolander_sidecar.protocols.zookeeper.records import LINK, Link, Lock, Node, Record, Session
from zoolander_sidecar.protocols.zookeeper.wire import EventType, int32
from zoolander_sidecar.stores.zookeeper.agent.tree import Tree

MAX_WEIGHT: Final = 16 << 20
"""About the max bytes that one entry may add to the server's transaction.

A client's request may add twice this plus twice the max request size, which no multi of 1 MiB
reaches.
"""
SLICE_STEPS: Final = 64
"""How many steps a long entry runs before it yields to the event loop."""

GiveWay = Callable[[tuple[int, ...]], Awaitable[None]]
"""Yields to the event loop. Reads of the given keys must wait, since they may be rolled back."""


class Transaction:
    """One entry's changes. They are made to the tree at once, and `before` can undo them."""

    def __init__(
        self,
        tree: Tree,
        stamp: int,
        writable: int = -1,
        stamp_lead: int = 0,
        give_way: GiveWay | None = None,
    ) -> None:
        self.tree = tree
        self.zxid = stamp
        self.time_ms = (stamp - stamp_lead) // 1000
        self.writable = writable
        """The bit set of shards that the entry may change. The tree may also hold shards that are
        frozen, arriving or being dropped."""
        self.before: dict[bytes, Record | None] = {}
        """The earlier record of each changed name, or None if there was none."""
        self.data: dict[bytes, bytes | None] = {}
        """The znodes' new data, by path."""
        self.events: list[Event] = []
        self.weight = 0
        """An estimate in bytes of the changes and events so far."""
        self.max_weight = MAX_WEIGHT
        self.shards_without_room = 0
        """The bit set of shards in which no znode may be added or grow."""
        self.kept = b""
        """The name of a record whose change outlasts a roll-back."""
        self._stamp_lead = stamp_lead
        self._give_way = give_way
        self._steps = 0
        self._in_slice: list[bytes] = []

    @property
    def full(self) -> bool:
        return self.weight > self.max_weight

    @property
    def at_root_shard(self) -> bool:
        return bool(self.writable & bit(ROOT_SHARD))

    def allow_for(self, request_bytes: int) -> None:
        """Raises the limit on weight to that of a client's request."""
        self.max_weight = 2 * (MAX_WEIGHT + request_bytes)

    def may_change(self, name: bytes) -> bool:
        return bool(self.writable & bit(self.tree.shard_of(name)))

    def has_room(self, capacity_bytes: int) -> bool:
        return not capacity_bytes or self.tree.heap_bytes < capacity_bytes

    def draft(self, excerpt: Tree) -> "Transaction":
        """Returns a transaction for the same entry on a separate tree, which no read sees."""

        async def give_way(_: tuple[int, ...]) -> None:
            if self._give_way:
                await self._give_way(())

        return Transaction(excerpt, self.zxid, -1, self._stamp_lead, give_way)

    async def step(self) -> None:
        """Yields now and then. A long entry awaits it between operations, to stall no reads."""
        self._steps += 1
        if self._give_way and self._steps % SLICE_STEPS == 0:
            names, self._in_slice = self._in_slice, []
            await self._give_way(self._keys_of(names))

    def put(self, name: bytes, record: Record | None) -> None:
        self.before.setdefault(name, self.tree.get(name))
        self._in_slice.append(name)
        self.tree.put(name, record)
        self.weight += records.weight(name, None)
        if isinstance(record, Node):
            self.weight += len(record.acl)

    def create(self, path: bytes, data: bytes | None, node: Node) -> None:
        self._write(path, data, replace(node, czxid=self.zxid, pzxid=self.zxid, ctime=self.time_ms))
        self.add_event(EventType.CREATED, path, node)
        if not node.linked:
            self._child_changed(path, created=True)

    def set_data(self, path: bytes, data: bytes | None) -> None:
        node = self.tree.nodes[path]
        self._write(path, data, replace(node, version=int32(node.version + 1)))
        self.add_event(EventType.DATA_CHANGED, path, node)

    def delete(self, path: bytes) -> None:
        node = self.tree.nodes[path]
        self.put(path, None)
        self.add_event(EventType.DELETED, path, node)
        if not node.linked:
            self._child_changed(path, created=False)

    def link(self, path: bytes, link: Link) -> None:
        self.unlink(path)
        self.put(LINK + path, link)
        self._child_changed(path, created=True)

    def unlink(self, path: bytes) -> None:
        if path in self.tree.links:
            self.put(LINK + path, None)
            self._child_changed(path, created=False)

    def list_by_link(self, path: bytes) -> None:
        """Gives a shard root a Link, so that its parent lists it even without its own record."""
        if (node := self.tree.nodes.get(path)) and not node.linked:
            self.put(LINK + path, Link(node.czxid, node.lifetime, node.session))
            self.put(path, replace(node, linked=True))

    def drop_session(self, session: int) -> None:
        self.put(records.session_name(session), None)
        if (halt := records.halt_name(session)) in self.tree.notes:
            self.put(halt, None)

    def add_event(self, event_type: EventType, path: bytes, node: Node) -> None:
        """Adds a watch event."""
        self.events.append(Event(event_type, path, node.acl))
        self.weight += len(node.acl)

    def roll_back(self) -> None:
        for name in list(self.before):
            if name != self.kept:
                self.tree.put(name, self.before.pop(name))
        self.data.clear()
        self.events.clear()
        self._in_slice.clear()
        self.weight = 0

    def keys(self) -> tuple[int, ...]:
        """Returns the change keys of everything that changed."""
        return self._keys_of(self.before)

    def _keys_of(self, names: Iterable[bytes]) -> tuple[int, ...]:
        keys: dict[int, None] = {}
        for name in names:
            for record in (self.before[name], self.tree.get(name)):
                if isinstance(record, Lock):
                    keys[key_of(name[1:])] = None
                    keys.update(
                        dict.fromkeys(map(ephemerals_key, self.tree.concerned(name[1:], record)))
                    )
                elif record:
                    keys[SESSIONS_KEY if isinstance(record, Session) else key_of(name)] = None
                if isinstance(record, Node) and record.lifetime is Lifetime.EPHEMERAL:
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

    def _child_changed(self, child: bytes, *, created: bool) -> None:
        path = split(child)[0]
        parent = self.tree.node(path)
        self.put(path, replace(parent, creates=int32(parent.creates + created), pzxid=self.zxid))
        self.add_event(EventType.CHILDREN_CHANGED, path, parent)


def fingerprint(data: bytes | None) -> tuple[int, int]:
    """A Node's length and checksum."""
    return (-1, 0) if data is None else (len(data), crc32(data))
