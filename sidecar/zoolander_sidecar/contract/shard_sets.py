"""Sets of shards, as the sidecars and the admin API pass them.

A set of shards is an int with a bit for each shard: bit 0 is ROOT_SHARD, and bit n + 1 is shard n.
A negative int has every higher bit set, which is how partition 0 holds all shards before their
number is known.
"""

from collections.abc import Iterable

from zoolander_sidecar.contract.layout import ROOT_SHARD, Sharding


def bit(shard: int) -> int:
    return 1 << (shard - ROOT_SHARD)


def bits(shards: Iterable[int]) -> int:
    return sum(map(bit, set(shards)))


def all_bits(sharding: Sharding | None) -> int:
    return bit(sharding.shards if sharding else 0) - 1


def pack(shards: int) -> bytes:
    return shards.to_bytes(shards.bit_length() // 8 + 1, signed=True)


def unpack(packed: bytes) -> int:
    return int.from_bytes(packed, signed=True)
