"""When each piece of data last changed, in fixed memory."""

from collections.abc import Iterable
from typing import Final
from zlib import crc32

_SLOTS: Final = 1 << 14

ANYTHING: Final = _SLOTS
"""The key of a read that any change may affect."""


def key_of(name: bytes) -> int:
    """Names that share a key only make a read wait, or repeat, when it need not."""
    return crc32(name) % _SLOTS


class Changes:
    def __init__(self, unknown_through: int) -> None:
        self.floor = unknown_through
        self._numbers = [unknown_through] * (_SLOTS + 1)

    def record(self, keys: tuple[int, ...], number: int) -> None:
        numbers = self._numbers
        for key in keys:
            numbers[key] = numbers[ANYTHING] = number

    def last(self, keys: Iterable[int]) -> int:
        """No write after this number changed any of the keys."""
        return max(map(self._numbers.__getitem__, keys), default=self.floor)
