"""A proxy's memory of recent answers, for all of its partitions.

Invariant: an answer is kept with the number at which it was true, and is used only while its
partition's commit stream has passed no change to any of its keys since. That is the test which an
answer from a duplicate has to pass, so no client can tell the two apart.
"""

from collections import OrderedDict
from typing import Final

from zoolander_sidecar.replication.commit_stream import CommitStream

ENTRY_BYTES: Final = 320
"""What an entry takes in memory besides its question and its result."""
MAX_SHARE: Final = 16
"""No one answer takes more than this fraction of the cache."""


class _Entry:
    def __init__(self, result: bytes, number: int, size: int) -> None:
        self.result, self.number, self.size = result, number, size


class AnswerCache:
    """A question is all that decides an answer: the query, and the caller's identities."""

    def __init__(self) -> None:
        self.capacity = 0
        self.size = 0
        """Both are in bytes."""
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
        """A result that is true of where the stream stands."""
        entry = self._entries.get(question)
        if entry is None or commits.last_change(keys) > entry.number:
            return None
        self._entries.move_to_end(question)
        return entry.result

    def put(self, question: bytes, result: bytes, commits: CommitStream) -> None:
        """The result must be true of where the stream stands."""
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
