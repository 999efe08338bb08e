"""When each piece of data last changed, in fixed memory."""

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

    def last(self, keys: tuple[int, ...]) -> int:
        """No write after this number changed any of the keys."""
        last = self.floor
        for key in keys:
            if self._numbers[key] > last:
                last = self._numbers[key]
        return last
