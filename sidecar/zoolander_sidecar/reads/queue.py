"""The queue in which an agent's reads wait for the store, and the load figures that it reports."""

from collections import OrderedDict
from collections.abc import Hashable
from typing import Final, Generic, NamedTuple, TypeVar

CHANGE_SECONDS: Final = 0.02

T = TypeVar("T")


class Feedback(NamedTuple):
    """An agent's load, which it sends with each answer."""

    queue: int
    """The agent's unanswered reads from all proxies, not counting spares that are still queued."""
    change: int
    """The change in `queue` over the last whole CHANGE_SECONDS."""
    service_seconds: float
    """The store's time for this read, without the wait behind others."""


class ReadQueue(Generic[T]):
    """First come, first served, except that a spare copy waits for every other read."""

    __slots__ = ("_change", "_firm", "_sampled", "_sampled_at", "_spare")

    def __init__(self) -> None:
        self._firm: OrderedDict[Hashable, T] = OrderedDict()
        self._spare: OrderedDict[Hashable, T] = OrderedDict()
        self._sampled = self._change = 0
        self._sampled_at = 0.0

    def add(self, key: Hashable, read: T, spare: bool) -> None:
        (self._spare if spare else self._firm)[key] = read

    def cancel(self, key: Hashable) -> T | None:
        """Removes and returns the read, if it was still waiting."""
        return self._firm.pop(key, None) or self._spare.pop(key, None)

    def pop(self, spares_too: bool) -> T | None:
        if self._firm:
            return self._firm.popitem(last=False)[1]
        return self._spare.popitem(last=False)[1] if spares_too and self._spare else None

    def feedback(self, unanswered: int, service_seconds: float, now: float) -> Feedback:
        length = unanswered - len(self._spare)
        if (elapsed := now - self._sampled_at) >= CHANGE_SECONDS:
            self._change = round((length - self._sampled) * CHANGE_SECONDS / elapsed)
            self._sampled, self._sampled_at = length, now
        return Feedback(length, self._change, service_seconds)
