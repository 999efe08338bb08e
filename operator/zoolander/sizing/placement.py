"""This module defines the director's view of the current layout, and the goals and actions that it
returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from zoolander.sizing.decision import Decision, Reason, count
from zoolander_sidecar.contract.layout import Move

Indexes = NDArray[np.intp]


@dataclass(frozen=True)
class Size:
    """One partition's current number of duplicates, and their health."""

    duplicates: int
    """How many the layout has and means to keep, in sync or not."""
    in_sync: int
    ready: bool = True
    """Whether it is founded and has a working sequencer."""
    unplaced: int = 0
    """How many of its highest-numbered duplicates have never been given a machine."""
    sharing: int = field(default=0, compare=False, kw_only=True)
    """How many in-sync duplicates are on the same machine as an earlier in-sync one."""
    unplaced_because: str | None = field(default=None, compare=False)


@dataclass(frozen=True, kw_only=True)
class Placement:
    """The current layout, as the director sees it."""

    shards: tuple[int, ...] = (0,)
    """For each shard, the partition that holds it, as in the layout."""
    partitions: Mapping[int, Size]
    """Every partition of the layout that is not retired. Indexes may have gaps."""
    moves: tuple[Move, ...] = ()
    retiring: Mapping[int, int] = field(default_factory=dict)
    """Partitions that are being removed, with the duplicates that each still runs. Their indexes
    are not used again, and they count against `maxNodes`, until they are gone."""
    machines: int | None = None
    """How many machines the store can spread over, if known."""

    def shards_after_moves(self) -> Indexes:
        """`shards`, when the moves that are not cancelled have finished."""
        shards = np.array(self.shards, dtype=np.intp)
        for move in self.moves:
            if not move.cancel:
                shards[list(move.shards)] = move.target
        return shards


@dataclass(frozen=True, kw_only=True)
class Transfer:
    """A move to start. It becomes a `Move` once it is given an id."""

    source: int
    target: int
    shards: tuple[int, ...]
    bytes_per_second: int


@dataclass(frozen=True, kw_only=True)
class Actions:
    """What to do now. An action that is not carried out is requested again."""

    partitions: Mapping[int, int]
    """The duplicates that each partition should have. An index that is new is to be opened. One
    that is left out is to be removed: it is not 0, holds no shard and is in no move."""
    start: tuple[Transfer, ...] = ()
    """The moves to start. Each is between ready partitions that are in no other move."""
    cancel: tuple[int, ...] = ()
    """The ids of the moves to cancel."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Goal:
    """A layout to work towards, over as many decisions as it takes."""

    shards: Indexes
    """For each shard, the partition that should hold it."""
    duplicates: Mapping[int, int]
    """The number of duplicates of each partition, standbys included."""
    decision: Decision | None = None

    @property
    def reason(self) -> Reason:
        return self.decision.reason if self.decision else Reason.STEADY

    @cached_property
    def in_use(self) -> list[int]:
        """The partitions that are not standbys."""
        return [0, *(np.flatnonzero(np.bincount(self.shards)[1:]) + 1).tolist()]

    @property
    def total_duplicates(self) -> int:
        """The total number of duplicates, over all partitions."""
        return sum(self.duplicates.values())

    def is_reached(self, placement: Placement) -> bool:
        return (
            not placement.moves
            and self.duplicates == {i: size.duplicates for i, size in placement.partitions.items()}
            and tuple(self.shards.tolist()) == placement.shards
        )


def projected_goal(placement: Placement) -> Goal:
    """The layout that results if the moves under way finish and nothing else is done."""
    duplicates = {index: size.duplicates for index, size in placement.partitions.items()}
    return Goal(shards=placement.shards_after_moves(), duplicates=duplicates)


def describe_layout(goal: Goal, *, names_one_partition: bool = False) -> str:
    counts = sorted({goal.duplicates[index] for index in goal.in_use})
    text = count(counts[-1], "duplicate")
    if len(counts) > 1:
        text = f"{counts[0]} to {text}"
    if len(goal.duplicates) > 1 or names_one_partition:
        text = f"{count(len(goal.in_use), 'partition')} of {text}"
    idle = len(goal.duplicates) - len(goal.in_use)
    return f"{text} and {idle} on standby" if idle else text
