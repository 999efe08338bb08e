"""Maps partition keys to tokens and tokens to shards. Shards are equal token ranges, in order."""

from collections.abc import Iterator, Sequence
from typing import Final

from cassandra.murmur3 import murmur3

from zoolander_sidecar.contract.layout import ROOT_SHARD, Sharding
from zoolander_sidecar.contract.shard_sets import bit
from zoolander_sidecar.protocols.cassandra.wire import Reader, short_bytes

FIRST_TOKEN: Final = -(1 << 63)
LAST_TOKEN: Final = (1 << 63) - 1
MAX_KEY_BYTES: Final = 0xFFFF


def join_key(parts: Sequence[bytes]) -> bytes:
    """Serializes the parts of a partition key as Cassandra does before it hashes them."""
    return parts[0] if len(parts) == 1 else b"".join(short_bytes(part) + b"\0" for part in parts)


def split_key(key: bytes, width: int) -> tuple[bytes, ...]:
    if width == 1:
        return (key,)
    reader = Reader(key)
    return tuple(reader.take(reader.short() + 1)[:-1] for _ in range(width))


def token_of(key: bytes) -> int:
    """The key's token, by the driver's copy of Cassandra's MurmurHash3.

    That variant treats a key's last bytes as signed, unlike the standard one.
    """
    token = int(murmur3(key))
    return LAST_TOKEN if token == FIRST_TOKEN else token


def shard_of(key: bytes, sharding: Sharding | None) -> int:
    return shard_at(token_of(key), sharding) if sharding else ROOT_SHARD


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
        if held & bit(ROOT_SHARD):
            yield FIRST_TOKEN, LAST_TOKEN
        return
    for shard in range(sharding.shards):
        if held & bit(shard) and (shard == 0 or not held & bit(shard - 1)):
            yield _start(shard, sharding), run_end(shard, held, sharding)


def _start(shard: int, sharding: Sharding) -> int:
    return FIRST_TOKEN - (-shard << 64) // sharding.shards
