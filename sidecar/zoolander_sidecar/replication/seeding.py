"""What a partition holds when it is founded, or goes on after an accepted loss."""

from typing import Final

from msgspec.structs import replace

from zoolander_sidecar.contract.layout import Layout
from zoolander_sidecar.replication import moves
from zoolander_sidecar.replication.ownership import ShardOwnership, bits, pack

_VERSIONS_PER_GENERATION: Final = 1 << 32
"""The lost history used versions that the survivor knows nothing of, and none may come again."""


def seeded(layout: Layout, partition: int, survivor: ShardOwnership) -> ShardOwnership:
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
