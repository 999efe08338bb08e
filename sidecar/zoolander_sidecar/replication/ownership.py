"""Which shards a partition holds. It changes only by an entry in that partition's own log.

A set of shards is an int with a bit for each, HOME's first. A negative one has every higher bit
set, which is how partition 0 holds all shards before their number is known.
"""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from zoolander_sidecar.contract.layout import HOME, Sharding


def bit(shard: int) -> int:
    return 1 << (shard - HOME)


def bits(shards: Iterable[int]) -> int:
    return sum(map(bit, set(shards)))


def all_bits(sharding: Sharding | None) -> int:
    return bit(sharding.shards if sharding else 0) - 1


def pack(shards: int) -> bytes:
    return shards.to_bytes(shards.bit_length() // 8 + 1, signed=True)


def unpack(packed: bytes) -> int:
    return int.from_bytes(packed, signed=True)


class Stage(IntEnum):
    """A partition's part in its latest move."""

    IDLE = 0
    RECEIVING = 1
    FROZEN = 2
    """It still holds the moving shards, but takes no write for them."""
    DROPPING = 3


class Handover(NamedTuple):
    """Where adopted shards came from, and the stamp of their freezing there."""

    partition: int
    stamp: int


class ShardOwnership(Struct, frozen=True, array_like=True):
    version: int = 0
    """A write is submitted under a version, and is bounced if that is no longer the latest."""
    sharding: Sharding | None = None
    owned: bytes = b""
    move: int = 0
    stage: Stage = Stage.IDLE
    moving: bytes = b""
    attempt: int = 0
    """At the source: the target's version under which the copy that it last froze for began."""
    handover: Handover | None = None
    """Only in the version that adopts shards."""

    @property
    def readable(self) -> int:
        return unpack(self.owned)

    @property
    def writable(self) -> int:
        return self.readable & ~unpack(self.moving) if self.stage is Stage.FROZEN else self.readable

    @property
    def shards(self) -> tuple[int, ...]:
        """Those that are readable, HOME aside."""
        held, count = self.readable, self.sharding.shards if self.sharding else 0
        return tuple(shard for shard in range(count) if held & bit(shard))

    def successor(self) -> "ShardOwnership":
        return replace(self, version=self.version + 1, handover=None)
