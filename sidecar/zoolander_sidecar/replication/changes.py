"""Records the number of the last entry that changed each key, in fixed memory.

A key is one of a fixed number of slots. Data that shares a slot may seem to have changed later than
it did, but never earlier.
"""

from zoolander_sidecar.protocols.change_keys import ANYTHING, KEY_SLOTS


class Changes:
    def __init__(self, unknown_through: int) -> None:
        self.floor = unknown_through
        """Changes up to this number are unknown, so every key counts as changed at it."""
        self._numbers = [unknown_through] * (KEY_SLOTS + 1)

    def record(self, keys: tuple[int, ...], number: int) -> None:
        numbers = self._numbers
        for key in keys:
            numbers[key] = numbers[ANYTHING] = number

    def last(self, keys: tuple[int, ...]) -> int:
        """Returns a number after which no entry changed any of the keys."""
        last = self.floor
        for key in keys:
            if self._numbers[key] > last:
                last = self._numbers[key]
        return last
