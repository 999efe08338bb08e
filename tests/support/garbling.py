"""Seeded damage to bytes."""

import struct
from itertools import pairwise

_TELLING_NUMBERS = (-(1 << 31), -2, -1, 0, 1, 2, 5, 14, 1 << 20, (1 << 31) - 1)


def split(data, chance):
    """The same bytes, in pieces."""
    cuts = sorted(chance.randint(0, len(data)) for _ in range(chance.randint(1, 12)))
    return [data[start:end] for start, end in pairwise([0, *cuts, len(data)])]


def garble(data, chance):
    """With a few bytes changed, dropped, added or repeated, or with its end cut off."""
    for _ in range(chance.choice([1, 1, 1, 2, 4])):
        at, size = chance.randint(0, len(data)), chance.randint(1, 8)
        inserted, removed = chance.choice(
            [
                (chance.randbytes(1), 1),
                (chance.choice([b"/", b".", b":", b"\0", b"\xff"]), 1),
                (struct.pack(">i", chance.choice(_TELLING_NUMBERS)), 4),
                (chance.randbytes(size), 0),
                (data[at : at + size], 0),
                (b"", size),
                (b"", len(data)),
            ]
        )
        data = data[:at] + inserted + data[at + removed :]
    return data
