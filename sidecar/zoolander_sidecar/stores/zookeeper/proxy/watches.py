"""Tracks the watches of one proxy's clients."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from enum import IntFlag
from typing import Final, Generic, TypeVar

from zoolander_sidecar.protocols.zookeeper.paths import ROOT
from zoolander_sidecar.protocols.zookeeper.wire import Code, EventType, RefusedError
from zoolander_sidecar.stores.zookeeper.proxy.limits import ClientLimits

_WATCH_WEIGHT: Final = 200
"""A watch counts as its path and this many bytes."""

Watcher = TypeVar("Watcher", bound=Hashable)


class Mode(IntFlag):
    """The kinds of watch that a client has on one path. DATA and CHILDREN fire only once."""

    NONE = 0
    DATA = 1
    CHILDREN = 2
    PERSISTENT = 4
    RECURSIVE = 8


_ONE_SHOT: Final = Mode.DATA | Mode.CHILDREN
_FIRED_BY: Final = {
    EventType.CREATED: Mode.DATA | Mode.PERSISTENT | Mode.RECURSIVE,
    EventType.DATA_CHANGED: Mode.DATA | Mode.PERSISTENT | Mode.RECURSIVE,
    EventType.DELETED: Mode.DATA | Mode.CHILDREN | Mode.PERSISTENT | Mode.RECURSIVE,
    EventType.CHILDREN_CHANGED: Mode.CHILDREN | Mode.PERSISTENT,
}


class Watches(Generic[Watcher]):
    """The watches, indexed by path and by watcher, within the limits on their size."""

    def __init__(self, limits: ClientLimits) -> None:
        self.limits = limits
        self.by_path: dict[bytes, dict[Watcher, Mode]] = {}
        self.by_watcher: dict[Watcher, set[bytes]] = {}
        self._bytes = 0
        self._bytes_of: Counter[Watcher] = Counter()
        self._recursive_lengths: Counter[int] = Counter()
        """The number of recursive watches for each path length. An event looks up only the
        ancestors whose length is here."""

    def __len__(self) -> int:
        return sum(map(len, self.by_watcher.values()))

    def add(self, watcher: Watcher, path: bytes, mode: Mode) -> None:
        if not self._modes(watcher, path) and (
            self._bytes_of[watcher] >= self.limits.watch_bytes_per_connection
            or self._bytes >= self.limits.watch_bytes
        ):
            raise RefusedError(Code.QUOTA_EXCEEDED)
        self._put(watcher, path, mode)

    def restore(self, watcher: Watcher, path: bytes, mode: Mode) -> Watcher | None:
        """Adds a watch unconditionally. Returns a watcher to evict if a limit is now exceeded."""
        self._put(watcher, path, mode)
        if self._bytes_of[watcher] > self.limits.restored_bytes_per_connection:
            return watcher
        if self._bytes > self.limits.restored_bytes:
            return self._bytes_of.most_common(1)[0][0]
        return None

    def has(self, watcher: Watcher, path: bytes, modes: Mode) -> bool:
        return bool(self._modes(watcher, path) & modes)

    def remove(self, watcher: Watcher, path: bytes, modes: Mode) -> None:
        if not (held := self._modes(watcher, path)):
            return
        if left := held & ~modes:
            self.by_path[path][watcher] = left
            if Mode.RECURSIVE in held and Mode.RECURSIVE in modes:
                self._uncount_recursive(path)
            return
        self._unlist(watcher, path)
        self.by_watcher[watcher].remove(path)
        self._charge(watcher, -_WATCH_WEIGHT - len(path))

    def forget(self, watcher: Watcher) -> None:
        for path in self.by_watcher.pop(watcher, ()):
            self._unlist(watcher, path)
        self._bytes -= self._bytes_of.pop(watcher, 0)

    def fire(self, event_type: EventType, path: bytes) -> Iterable[Watcher]:
        """Returns the watchers to notify, each once, and removes the one-shot watches that
        fired."""
        if not self.by_path:
            return ()
        fired = _FIRED_BY[event_type]
        told = {w: None for w, modes in self.by_path.get(path, {}).items() if modes & fired}
        for watcher in told:
            self.remove(watcher, path, fired & _ONE_SHOT)
        if self._recursive_lengths and Mode.RECURSIVE in fired:
            for above in self._ancestors(path):
                for watcher, modes in self.by_path.get(above, {}).items():
                    if Mode.RECURSIVE in modes:
                        told[watcher] = None
        return told

    def _ancestors(self, path: bytes) -> Iterator[bytes]:
        length = len(path)
        while length > len(ROOT):
            length = max(path.rfind(ROOT, 0, length), len(ROOT))
            if length in self._recursive_lengths:
                yield path[:length]

    def _put(self, watcher: Watcher, path: bytes, mode: Mode) -> None:
        held = self._modes(watcher, path)
        if not held:
            self.by_watcher.setdefault(watcher, set()).add(path)
            self._charge(watcher, _WATCH_WEIGHT + len(path))
        if mode is Mode.RECURSIVE and mode not in held:
            self._recursive_lengths[len(path)] += 1
        self.by_path.setdefault(path, {})[watcher] = held | mode if held else mode

    def _unlist(self, watcher: Watcher, path: bytes) -> None:
        watchers = self.by_path[path]
        if Mode.RECURSIVE in watchers.pop(watcher):
            self._uncount_recursive(path)
        if not watchers:
            del self.by_path[path]

    def _uncount_recursive(self, path: bytes) -> None:
        self._recursive_lengths[len(path)] -= 1
        if not self._recursive_lengths[len(path)]:
            del self._recursive_lengths[len(path)]

    def _charge(self, watcher: Watcher, size: int) -> None:
        self._bytes += size
        self._bytes_of[watcher] += size

    def _modes(self, watcher: Watcher, path: bytes) -> Mode:
        watchers = self.by_path.get(path)
        return watchers.get(watcher, Mode.NONE) if watchers else Mode.NONE
