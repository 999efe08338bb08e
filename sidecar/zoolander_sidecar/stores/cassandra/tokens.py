"""Partition keys, their tokens, and the shards: equal ranges of tokens, in order."""

import struct
from collections.abc import Iterator, Sequence
from typing import Final

from zoolander_sidecar.contract.layout import HOME, Sharding
from zoolander_sidecar.replication.ownership import bit
from zoolander_sidecar.stores.cassandra.protocol.wire import Reader, short_bytes

FIRST_TOKEN: Final = -(1 << 63)
LAST_TOKEN: Final = (1 << 63) - 1
MAX_KEY_BYTES: Final = 0xFFFF

_MASK: Final = (1 << 64) - 1
_C1: Final = 0x87C37B91114253D5
_C2: Final = 0x4CF5AD432745937F


def join_key(parts: Sequence[bytes]) -> bytes:
    return parts[0] if len(parts) == 1 else b"".join(short_bytes(part) + b"\0" for part in parts)


def split_key(key: bytes, width: int) -> tuple[bytes, ...]:
    if width == 1:
        return (key,)
    reader = Reader(key)
    return tuple(reader.take(reader.short() + 1)[:-1] for _ in range(width))


def token_of(key: bytes) -> int:
    """The first half of MurmurHash3 x64_128, but for the last bytes, which Cassandra takes as
    signed. No library's agrees with it."""
    whole = len(key) & ~15
    low = high = 0
    for first, second in struct.iter_unpack("<QQ", key[:whole]):
        low = (_rotate(low ^ _scramble(first, _C1, 31, _C2), 27) + high) * 5 + 0x52DCE729 & _MASK
        high = (_rotate(high ^ _scramble(second, _C2, 33, _C1), 31) + low) * 5 + 0x38495AB5 & _MASK
    tail = [0, 0]
    for place, byte in enumerate(memoryview(key[whole:]).cast("b")):
        tail[place >> 3] ^= byte << 8 * (place & 7) & _MASK
    low ^= _scramble(tail[0], _C1, 31, _C2) ^ len(key)
    high ^= _scramble(tail[1], _C2, 33, _C1) ^ len(key)
    low = low + high & _MASK
    unsigned = _avalanche(low) + _avalanche(high + low & _MASK) & _MASK
    token = unsigned - (unsigned >> 63 << 64)
    return LAST_TOKEN if token == FIRST_TOKEN else token


def shard_of(key: bytes, sharding: Sharding | None) -> int:
    return shard_at(token_of(key), sharding) if sharding else HOME


def shard_at(token: int, sharding: Sharding) -> int:
    return (token - FIRST_TOKEN) * sharding.shards >> 64


def run_end(shard: int, held: int, sharding: Sharding) -> int:
    """The last token of the unbroken run of `held` shards that begins with `shard`."""
    lacking = ~held // bit(shard) & ~1
    length = (lacking & -lacking).bit_length() - 1 if lacking else sharding.shards
    return _start(min(shard + length, sharding.shards), sharding) - 1


def ranges(held: int, sharding: Sharding | None) -> Iterator[tuple[int, int]]:
    """The first and last token of each run of `held` shards."""
    if sharding is None:
        if held & bit(HOME):
            yield FIRST_TOKEN, LAST_TOKEN
        return
    for shard in range(sharding.shards):
        if held & bit(shard) and (shard == 0 or not held & bit(shard - 1)):
            yield _start(shard, sharding), run_end(shard, held, sharding)


def _start(shard: int, sharding: Sharding) -> int:
    return FIRST_TOKEN - (-shard << 64) // sharding.shards


def _rotate(word: int, by: int) -> int:
    return (word << by | word >> 64 - by) & _MASK


def _scramble(word: int, before: int, by: int, after: int) -> int:
    return _rotate(word * before & _MASK, by) * after & _MASK


def _avalanche(word: int) -> int:
    word = (word ^ word >> 33) * 0xFF51AFD7ED558CCD & _MASK
    word = (word ^ word >> 33) * 0xC4CEB9FE1A85EC53 & _MASK
    return word ^ word >> 33
