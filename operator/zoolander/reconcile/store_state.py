"""This module holds what the sidecars and the platform report about a whole store, and the facts
derived from those reports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

from zoolander.reconcile.partition_state import PartitionState
from zoolander.sizing.placement import Placement, Size
from zoolander_sidecar.contract.admin import AgentStatus, MoveStage, ProxyStatus
from zoolander_sidecar.contract.layout import WITNESS, Layout, Move, Phase


@dataclass(frozen=True)
class StoreState:
    """The store as observed in one step of the loop."""

    layout: Layout
    proxies: Sequence[ProxyStatus]
    """The statuses of the proxies that answered."""
    partitions: Mapping[int, PartitionState]
    """The state of each partition in the layout, by index."""
    unlisted: frozenset[int] = frozenset()
    """Partitions that have something on the platform but are not in the layout."""

    @cached_property
    def active(self) -> dict[int, PartitionState]:
        return {i: each for i, each in self.partitions.items() if not each.partition.retired}

    @cached_property
    def in_use(self) -> dict[int, PartitionState]:
        """The partitions that some request needs: partition 0, and any that holds a shard."""
        return {index: self.partitions[index] for index in sorted({0, *self.layout.shards})}

    @property
    def serving(self) -> bool:
        return all(each.serving for each in self.in_use.values())

    @property
    def agents(self) -> list[AgentStatus]:
        return [agent for each in self.partitions.values() for agent in each.survivors]

    @cached_property
    def fullness(self) -> dict[int, float]:
        """The share of its heap capacity that each ZooKeeper partition uses, where an in-sync agent
        reports it."""
        capacity = self.layout.zookeeper.capacity_bytes
        return {
            index: max(sizes) / capacity
            for index, each in self.active.items()
            if capacity and (sizes := [a.heap_bytes for a in each.survivors if a.in_sync])
        }

    @property
    def latest_version(self) -> int:
        """The highest layout version that the loop or any sidecar has. It exceeds the saved
        layout's only if the layout was lost, or an older one was restored."""
        sidecars: list[AgentStatus | ProxyStatus] = [*self.proxies, *self.agents]
        return max([self.layout.version, *(each.layout_version for each in sidecars)])

    @cached_property
    def placement(self) -> Placement:
        return Placement(
            shards=self.layout.shards,
            partitions={index: _size(each) for index, each in self.active.items()},
            moves=self.layout.moves,
            retiring={
                index: len(each.existing - {WITNESS})
                for index, each in self.partitions.items()
                if index not in self.active
            },
        )

    @cached_property
    def moving(self) -> frozenset[int]:
        """The partitions that are in a move."""
        return frozenset(i for move in self.layout.moves for i in (move.source, move.target))

    def stage(self, move: Move) -> MoveStage | None:
        """The furthest stage of the move that any proxy reports."""
        seen = {each.stage for proxy in self.proxies for each in proxy.moves if each.id == move.id}
        return next((stage for stage in reversed(MoveStage) if stage in seen), None)

    def outcome(self, move: Move) -> frozenset[int] | None:
        """The shards that the move left at its target, or None if it is not known to be over."""
        stage = self.stage(move)
        if stage in (MoveStage.DONE, MoveStage.CANCELLED):
            return frozenset(move.shards if stage is MoveStage.DONE else ())
        # If an old layout was restored, only the data can say how the move ended.
        target = self._current_agent(move.target)
        if target is None or target.moving:
            return None
        arrived = frozenset(move.shards).intersection(target.shards)
        source_removed = bool(arrived) and self.partitions[move.source].is_blank
        return arrived if stage is MoveStage.SUPERSEDED or source_removed else None

    def agrees(self, index: int) -> bool | None:
        """Whether the partition's data has the shards that the layout says. None if unknown."""
        layout, agent = self.layout, self._current_agent(index)
        if agent is None or self.partitions[index].partition.seed is None:
            return None
        if agent.moving and index not in self.moving:
            return False
        moves = (move for move in layout.moves if index in (move.source, move.target))
        either_way = {shard for move in moves for shard in move.shards}
        return set(agent.shards) ^ self._shards_of.get(index, set()) <= either_way

    @cached_property
    def differing(self) -> list[int]:
        """The partitions whose data disagrees with the layout, which shows that an old layout was
        restored."""
        return [index for index in self.active if self.agrees(index) is False]

    def _current_agent(self, index: int) -> AgentStatus | None:
        """An agent whose log has recorded exactly this layout version. Only such an agent is sure
        to reflect every finished move."""
        wanted, agents = (
            (self.layout.version, self.layout.sharding),
            self.partitions[index].survivors,
        )
        return next((a for a in agents if (a.layout_version, a.sharding) == wanted), None)

    @cached_property
    def _shards_of(self) -> dict[int, set[int]]:
        held: dict[int, set[int]] = {}
        for shard, index in enumerate(self.layout.shards if self.layout.sharding else ()):
            held.setdefault(index, set()).add(shard)
        return held


def _size(seen: PartitionState) -> Size:
    serving, placed = seen.in_phase(Phase.SERVING), seen.existing - seen.unplaced
    unplaced = list(takewhile(lambda i: i not in placed, reversed(serving)))
    in_sync = [index for index in serving if index not in seen.behind]
    return Size(
        sharing=len(in_sync) - len({seen.machines.get(index, index) for index in in_sync}),
        duplicates=len(serving),
        in_sync=len(in_sync),
        ready=seen.serving_at_all_proxies,
        unplaced=len(unplaced),
        unplaced_because=seen.fault(unplaced[-1]) if unplaced else None,
    )
