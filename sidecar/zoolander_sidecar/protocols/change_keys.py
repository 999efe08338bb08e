"""A change key is a small hash of the name of a piece of data.

A write reports the keys that it changed, and a read lists the keys that it depends on. A write that
shares no key with a read cannot have changed that read's answer.
"""

from typing import Final
from zlib import crc32

KEY_SLOTS: Final = 1 << 14
ANYTHING: Final = KEY_SLOTS
"""The key of a read that any change may affect."""


def key_of(name: bytes) -> int:
    """Returns a name's key. A collision is harmless: it only makes a read wait or repeat."""
    return crc32(name) % KEY_SLOTS
