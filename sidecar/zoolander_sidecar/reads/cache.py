"""A proxy's cache of recent answers, for all of its partitions.

Invariant: an answer is stored with the commit stream's number at that moment, and is used only
while the stream has played no later change to any of its keys. An answer from a duplicate must pass
the same test, so no client can tell the two apart.
"""

from collections import OrderedDict
from typing import Final

from zoolander_sidecar.replication.commit_stream import CommitStream

ENTRY_BYTES: Final = 320
"""What an entry takes in memory besides its question and its result."""
MAX_SHARE: Final = 16
"""No answer may take more than 1/MAX_SHARE of the cache."""


class _Entry:
    def __init__(self, result: bytes, number: int, size: int) -> None:
        self.result, self.number, self.size = result, number, size


class AnswerCache:
    """An LRU cache, keyed by *question*: the query and the caller's identities, which together
    decide the answer."""

    def __init__(self) -> None:
        self.capacity = 0
        self.size = 0
        """`capacity` and `size` are in bytes."""
        self._entries: OrderedDict[bytes, _Entry] = OrderedDict()
        """The least recently used first."""

    def resize(self, capacity: int) -> None:
        self.capacity = capacity
        self._evict()

    def clear(self) -> None:
        """Call when a shard may have changed partition, or a stream has lost track."""
        self._entries.clear()
        self.size = 0

    def get(self, question: bytes, keys: tuple[int, ...], commits: CommitStream) -> bytes | None:
        """Returns the cached result, if it is still correct at the stream's position."""
        entry = self._entries.get(question)
        if entry is None or commits.last_change(keys) > entry.number:
            return None
        self._entries.move_to_end(question)
        return entry.result

    def put(self, question: bytes, result: bytes, commits: CommitStream) -> None:
        """Stores a result, which must be correct at the stream's position."""
        self.discard(question)
        size = ENTRY_BYTES + len(question) + len(result)
        if size * MAX_SHARE <= self.capacity:
            self._entries[question] = _Entry(result, commits.number, size)
            self.size += size
            self._evict()

    def discard(self, question: bytes) -> None:
        if old := self._entries.pop(question, None):
            self.size -= old.size

    def _evict(self) -> None:
        while self.size > self.capacity:
            self.size -= self._entries.popitem(last=False)[1].size
