"""The ownership: the shards that a partition holds. Only an entry in its own log changes it."""

from enum import IntEnum
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from zoolander_sidecar.contract.layout import Sharding
from zoolander_sidecar.contract.shard_sets import bit, unpack


class Stage(IntEnum):
    """A partition's part in its latest move."""

    IDLE = 0
    RECEIVING = 1
    FROZEN = 2
    """The source still holds the moving shards, but takes no write for them."""
    DROPPING = 3


class Handover(NamedTuple):
    """The partition that adopted shards came from, and its stamp once it had frozen them."""

    partition: int
    stamp: int


class ShardOwnership(Struct, frozen=True, array_like=True):
    version: int = 0
    """Rises with each change. A write that expects another version is bounced."""
    sharding: Sharding | None = None
    owned: bytes = b""
    """The packed set of shards that the partition holds."""
    move: int = 0
    """The id of the partition's latest move."""
    stage: Stage = Stage.IDLE
    moving: bytes = b""
    """The packed set of that move's shards. It is empty while the stage is IDLE."""
    attempt: int = 0
    """At the source: the attempt for which it last froze. An attempt is named by the target's
    ownership version when its copy began."""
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
        """The readable shards, without ROOT_SHARD."""
        held, count = self.readable, self.sharding.shards if self.sharding else 0
        return tuple(shard for shard in range(count) if held & bit(shard))

    def successor(self) -> "ShardOwnership":
        return replace(self, version=self.version + 1, handover=None)
