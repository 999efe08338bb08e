"""This module chooses the next safe step for a whole store: it opens and removes partitions, and
moves shards.

Invariants: a move is added to the layout only between partitions whose data is seen to agree with
the layout, and is removed only once it is seen to be over. A partition is retired only while every
shard is seen to be held by the others. Like a partition's steps, any step may be interrupted.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Final

from msgspec.structs import replace

from zoolander.api.resource import ACCEPT_LOSS_ANNOTATION
from zoolander.reconcile import membership, overrides, steps
from zoolander.reconcile.partition_state import PartitionState
from zoolander.reconcile.store_state import StoreState
from zoolander.sizing.decision import count
from zoolander.sizing.placement import Actions
from zoolander_sidecar.contract.admin import MoveStage
from zoolander_sidecar.contract.layout import Address, Layout, Move, Partition, Phase, Place

_STAGES: Final = {
    None: "about to copy",
    MoveStage.COPYING: "copying",
    MoveStage.HOLDING: "holding their writes for the switch",
    MoveStage.CLEANING: "dropping the copy that is not needed",
    MoveStage.DONE: "done",
    MoveStage.CANCELLED: "cancelled",
    MoveStage.SUPERSEDED: "over before this layout was put back",
}


@dataclass
class StoreStep:
    """The layout to save, and what the platform should do after that."""

    layout: Layout
    """If its version has risen, it must be saved before anything else is done."""
    activities: list[str] = field(default_factory=list)
    """What is under way, as sentences without their full stops. The most urgent is first."""
    delete_volumes: list[Place] = field(default_factory=list)
    replace_volumes: list[Place] = field(default_factory=list)
    restarts: list[Place] = field(default_factory=list)
    halted: bool = False
    """Nothing is under way, and nothing will be until a person replaces an outdated layout."""

    @property
    def running(self) -> dict[int, int]:
        """How many duplicates of each partition the platform should run."""
        return {each.index: membership.running_count(each) for each in self.layout.partitions}

    @property
    def witnessed(self) -> frozenset[int]:
        """The partitions for which the platform should run a witness."""
        return frozenset(
            each.index
            for each in self.layout.partitions
            if each.witness and each.witness.phase is not Phase.RETIRED
        )


def next_step(
    seen: StoreState,
    settings: Layout,
    actions: Actions | None,
    addresses: Mapping[int, Mapping[int, Address]],
    accept_loss: str = "",
) -> StoreStep:
    """The next step for the store.

    `settings` is the saved layout updated with the spec's current settings. `actions` is None while
    the store is paused. `addresses` has, by partition, the address of every duplicate and witness
    that is in the layout or wanted.
    """
    return _Reshaping(seen, settings, actions, addresses).take(accept_loss)


class _Reshaping:
    """The working state from which one `StoreStep` is built."""

    def __init__(
        self,
        seen: StoreState,
        settings: Layout,
        actions: Actions | None,
        addresses: Mapping[int, Mapping[int, Address]],
    ) -> None:
        self.seen, self.actions, self.addresses = seen, actions, addresses
        self.step = StoreStep(settings)
        self.partitions = {each.index: each for each in settings.partitions}
        self.shards = list(settings.shards)
        self.moves: list[Move] = []
        self.activities: dict[int, str] = {}
        """What is under way in each partition, by its index."""
        # Sidecars ignore a layout that is older than theirs, so the new version must be above all
        # of theirs.
        self.version = seen.latest_version + 1

    def take(self, accept_loss: str) -> StoreStep:
        seen = self.seen
        self._step_partitions(accept_loss)
        if not seen.layout.founded and len(seen.partitions) > 1:
            self._recover(accept_loss)
        self._follow_moves()
        if seen.differing:
            self.step.halted = not (self.moves or self.activities)
            self.step.activities.insert(
                0,
                f"Moving nothing: partition {seen.differing[0]} holds other shards than the layout "
                "says; restore the latest layout, or delete this one to be told how to go on",
            )
        elif self.actions and seen.layout.founded:
            self._open(self.actions)
            self._start_moves(self.actions)
            self._retire(self.actions)
        self._clear_retired()
        return self._finish()

    def _step_partitions(self, accept_loss: str) -> None:
        rolling = _next_to_roll(self.seen.active)
        for index, each in self.seen.active.items():
            wanted = None
            if self.actions:
                wanted = self.actions.partitions.get(index, len(each.in_phase(Phase.SERVING)))
            step = steps.next_step(
                each,
                wanted=wanted,
                addresses=self.addresses[index],
                accept_loss=accept_loss,
                may_roll=index == rolling,
            )
            self.partitions[index] = step.partition
            if step.doing:
                self.activities[index] = step.doing
            if step.delete_volume is not None:
                self.step.delete_volumes.append((index, step.delete_volume))
            if step.replace_volume is not None:
                self.step.replace_volumes.append((index, step.replace_volume))
            if step.restart is not None:
                self.step.restarts.append((index, step.restart))

    def _recover(self, accept_loss: str) -> None:
        """Recovers a store of several partitions whose layout was lost.

        The annotation must name a volume for every partition. All then resume together, each with
        the shards that its volume holds.
        """
        each = self.seen.partitions
        seeds = {index: overrides.override(each[index], accept_loss) for index in each}
        missing = "The volumes hold partitions but the layout that describes them is missing"
        if silent := [index for index in each if not each[index].survivors]:
            activity = f"{missing}: waiting for partition {silent[0]} to say what it holds"
        elif not all(seeds.values()):
            value = ",".join(map(overrides.override_value, each.values()))
            activity = (
                f"{missing}: restore the layout or, to go on from the volumes furthest ahead, "
                f'set the annotation {ACCEPT_LOSS_ANNOTATION}: "{value}"'
            )
        else:
            activity = f"Going on from the volumes that {ACCEPT_LOSS_ANNOTATION} names"
            named = [each[index].agents[seed.duplicate] for index, seed in seeds.items() if seed]
            # A source holds its shards until it hears that the target has adopted them.
            for agent in sorted(named, key=lambda agent: not agent.moving):
                for shard in agent.shards:
                    self.shards[shard] = agent.partition
        for index, seed in seeds.items():
            agreed = seed if all(seeds.values()) else None
            self.partitions[index] = replace(self.partitions[index], seed=agreed)
        self.activities.clear()
        self.step.activities.append(activity)

    def _follow_moves(self) -> None:
        for move in self.seen.layout.moves:
            arrived = self.seen.outcome(move)
            if arrived is None:
                cancel = move.cancel or bool(self.actions and move.id in self.actions.cancel)
                self.moves.append(replace(move, cancel=cancel))
            for shard in arrived or ():
                self.shards[shard] = move.target
            self.step.activities.append(_describe(move, self.seen.stage(move)))

    def _open(self, actions: Actions) -> None:
        for index in sorted(actions.partitions.keys() - self.partitions.keys()):
            if index in self.seen.unlisted:
                self.step.activities.append(
                    f"Cannot open partition {index}: a volume that the layout does not list is in "
                    "the way; move or delete it"
                )
            else:
                opened = membership.first_partition(index, self.addresses[index])
                self.partitions[index] = replace(opened, born=self.version)
                self.step.activities.append(f"Opening partition {index}")

    def _start_moves(self, actions: Actions) -> None:
        seen = self.seen
        for transfer in actions.start:
            ends = transfer.source, transfer.target
            if not all(
                seen.agrees(index) and seen.active[index].serving_at_all_proxies for index in ends
            ):
                continue
            # A move's id is a layout version, so each new move needs a version of its own.
            self.version += any(move.id == self.version for move in self.moves)
            move = Move(
                id=self.version,
                source=transfer.source,
                target=transfer.target,
                shards=transfer.shards,
                bytes_per_second=transfer.bytes_per_second,
            )
            self.moves.append(move)
            self.step.activities.append(_describe(move, None))

    def _retire(self, actions: Actions) -> None:
        seen = self.seen
        busy = {*seen.in_use, *seen.moving, *(move.target for move in self.moves)}
        for index in sorted(seen.active.keys() - actions.partitions.keys() - busy):
            if all(map(seen.agrees, seen.in_use)):
                self.partitions[index] = membership.retired(self.partitions[index])
                self.step.restarts = [place for place in self.step.restarts if place[0] != index]
                self.activities[index] = "Stopping it, as it holds no shard"
            else:
                self.activities[index] = "Removing it once every shard is seen to be held elsewhere"

    def _clear_retired(self) -> None:
        for index, each in self.seen.partitions.items():
            if not each.partition.retired:
                continue
            # Check again, since this may be an old layout that someone restored.
            if each.existing and not all(map(self.seen.agrees, self.seen.in_use)):
                self.activities[index] = "Deleting its volumes once every shard is seen elsewhere"
            elif each.existing:
                self.step.delete_volumes += [(index, d) for d in sorted(each.existing)]
                self.activities[index] = "Deleting its volumes"
            else:
                del self.partitions[index]
                self.activities[index] = "Its volumes are gone"

    def _finish(self) -> StoreStep:
        seen, step = self.seen, self.step
        partitions: tuple[Partition, ...] = tuple(p for _, p in sorted(self.partitions.items()))
        layout = replace(
            step.layout, shards=tuple(self.shards), partitions=partitions, moves=tuple(self.moves)
        )
        if not layout.founded:
            self.version = layout.version + 1  # It must not replace one that proxies use.
        if layout != seen.layout or self.version > layout.version + 1:
            layout = replace(layout, version=self.version)
        down = [index for index, each in seen.in_use.items() if not each.serving]
        others = [index for index in self.activities if index not in down]
        step.layout = layout
        step.activities = [*self._sentences(down), *step.activities, *self._sentences(others)]
        return step

    def _sentences(self, indexes: list[int]) -> Iterator[str]:
        for index in indexes:
            if activity := self.activities.get(index):
                alone = len(self.seen.partitions) == 1
                yield (
                    activity if alone else f"Partition {index}: {activity[0].lower()}{activity[1:]}"
                )


def _next_to_roll(partitions: Mapping[int, PartitionState]) -> int | None:
    """The one partition that may do a rolling restart.

    Partitions roll one at a time, so that a bad change stops at one duplicate of the store.
    Partition 0, which holds the root shard, is last.
    """
    unfinished = (i for i, each in partitions.items() if each.outdated or each.blocking_roll)
    return max(unfinished, default=None)


def _describe(move: Move, stage: MoveStage | None) -> str:
    what = f"{count(len(move.shards), 'shard')} from partition {move.source} to {move.target}"
    if move.cancel and stage is not MoveStage.DONE:
        return f"Cancelling the move of {what}"
    return f"Moving {what} ({_STAGES[stage]})"
