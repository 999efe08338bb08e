"""Computes a partition's ownership when it is founded, or restarts after an accepted loss."""

from typing import Final

from msgspec.structs import replace

from zoolander_sidecar.contract.layout import Layout
from zoolander_sidecar.contract.shard_sets import bits, pack
from zoolander_sidecar.replication import moves
from zoolander_sidecar.replication.ownership import ShardOwnership

_VERSIONS_PER_GENERATION: Final = 1 << 32
"""Each generation has its own range of ownership versions. The surviving data does not show which
versions the lost history used, and none may be used twice."""


def seeded(layout: Layout, partition: int, survivor: ShardOwnership) -> ShardOwnership:
    """Returns a generation's first ownership. `survivor` is the last one in the seed's history."""
    own = bits(shard for shard, index in enumerate(layout.shards) if index == partition)
    if partition == 0:
        own = ~bits(shard for shard, index in enumerate(layout.shards) if index != partition)
    seed = next(p.seed for p in layout.partitions if p.index == partition)
    losses = seed.generation - 1 if seed else 0
    version = max(survivor.version, losses * _VERSIONS_PER_GENERATION) + 1
    ownership = ShardOwnership(version, layout.sharding, pack(own))
    if not losses:
        return ownership
    for move in layout.moves:
        if partition == move.source:
            return moves.source_after_loss(move, ownership, survivor)
        if partition == move.target:
            return moves.target_after_loss(move, ownership, survivor)
    # Every move up to this layout is over, whatever a proxy with an older one believes.
    return replace(ownership, move=layout.version)
