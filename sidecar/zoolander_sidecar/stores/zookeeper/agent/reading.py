"""Serves reads while writes are in flight, joining the tree's Stat with the server's data.

A read waits while the tree is ahead of the server on any of its keys. Data from the server is
checked against the length and checksum in the tree.
"""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Final

from zoolander_sidecar.meters import ServiceMeter
from zoolander_sidecar.protocols.change_keys import ANYTHING
from zoolander_sidecar.protocols.zookeeper.commands import Query, Request, decode_query
from zoolander_sidecar.protocols.zookeeper.records import Node
from zoolander_sidecar.protocols.zookeeper.wire import Code, Op, Reader, RefusedError
from zoolander_sidecar.stores.zookeeper.agent.fetching import Fetching
from zoolander_sidecar.stores.zookeeper.agent.queries import answer
from zoolander_sidecar.stores.zookeeper.agent.servers import Fetcher
from zoolander_sidecar.stores.zookeeper.agent.transaction import fingerprint
from zoolander_sidecar.stores.zookeeper.agent.tree import Tree

MAX_DAMAGED: Final = 1000


class _Read:
    __slots__ = ("damaged", "done", "fetched", "keys", "missing", "query")

    def __init__(
        self, query: Query, keys: tuple[int, ...], done: Callable[[bytes | None], None]
    ) -> None:
        self.query, self.keys, self.done = query, keys, done
        self.fetched: dict[bytes, tuple[int, bytes | None]] = {}
        """By path: the znode's mzxid when its data was requested, and the data that came."""
        self.missing: dict[bytes, Node] = {}
        """The znodes whose data must still be fetched."""
        self.damaged = False


class Reading:
    """The reads in progress, and the tree that they are answered from."""

    def __init__(self, client: Fetcher, meter: ServiceMeter) -> None:
        self.tree = Tree()
        self.alone = True
        """Whether no other duplicate could answer in this one's place."""
        self.damaged: dict[bytes, int] = {}
        """Znodes that the server does not hold as they were written, with their mzxid."""
        self._server = Fetching(client)
        self._meter = meter
        self._held_keys: set[int] = set()
        self._fresh: Mapping[bytes, bytes | None] = {}
        self._waiting: list[_Read] = []
        self._fetching: set[_Read] = set()

    @property
    def under_way(self) -> int:
        return len(self._fetching)

    def start(
        self, payload: bytes, keys: tuple[int, ...], done: Callable[[bytes | None], None]
    ) -> None:
        read = _Read(decode_query(payload), keys, done)
        query = read.query
        if isinstance(query, Request) and query.op == Op.GET_DATA:
            # Fetch first for getData, the commonest read, and skip an attempt that would fail.
            path = Reader(query.body).text()
            node = self.tree.nodes.get(path)
            if node is not None and node.length > 0 and self._held_keys.isdisjoint(keys):
                read.missing[path] = node
                self._fetch(read, time.perf_counter())
                return
        self._attempt(read)

    def hold(self, keys: tuple[int, ...]) -> None:
        """Holds reads of these keys until `release`, since the tree is ahead of the server
        there."""
        if keys:
            self._held_keys.update(keys, (ANYTHING,))

    def is_held(self, key: int) -> bool:
        return key in self._held_keys

    def release(self, fresh: Mapping[bytes, bytes | None]) -> None:
        """Runs the held reads.

        They use the data just written, `fresh`, without a fetch, so a busy znode cannot starve
        them.
        """
        self._held_keys.clear()
        waiting, self._waiting, self._fresh = self._waiting, [], fresh
        for read in waiting:
            self._attempt(read)
        self._fresh = {}

    def refuse_all(self) -> None:
        reads, self._waiting, self._fetching = [*self._waiting, *self._fetching], [], set()
        for read in reads:
            read.done(None)

    def note_damage(self, path: bytes, node: Node) -> None:
        if len(self.damaged) < MAX_DAMAGED:
            self.damaged[path] = node.mzxid

    def _attempt(self, read: _Read) -> None:
        if not self._held_keys.isdisjoint(read.keys):
            self._waiting.append(read)
            return
        began = time.perf_counter()
        result = answer(self.tree, read.query, partial(self._data_of, read))
        if read.missing:
            self._fetch(read, began)
            return
        if not read.fetched:
            # The read never queued at the server, so it says nothing about when that was idle.
            self._meter.histogram.observe(time.perf_counter() - began)
        read.done(None if read.damaged and not self.alone else result)

    def _fetch(self, read: _Read, began: float) -> None:
        self._fetching.add(read)
        for path, node in read.missing.items():
            self._server.fetch(path, node.length, partial(self._fetched, read, began))

    def _data_of(self, read: _Read, path: bytes, node: Node) -> bytes | None:
        if node.length <= 0:
            return None if node.length else b""
        if path in self._fresh:
            return self._fresh[path]
        mzxid, data = read.fetched.get(path, (-1, None))
        if mzxid != node.mzxid:
            read.missing[path] = node
        elif fingerprint(data) != (node.length, node.checksum):
            self.note_damage(path, node)
            read.damaged = True
            raise RefusedError(Code.DATA_INCONSISTENCY)
        return data

    def _fetched(self, read: _Read, sent_at: float, path: bytes, data: bytes | None) -> None:
        if read not in self._fetching:
            return
        read.fetched[path] = read.missing.pop(path).mzxid, data
        if not read.missing:
            self._fetching.remove(read)
            self._meter.served(sent_at)
            self._attempt(read)
