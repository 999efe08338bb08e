"""Chooses the next step of a move of shards, from the two partitions' ownership.

Invariant: at most one partition takes writes for a shard, and one always holds all its acknowledged
writes. The target's log decides the move: it adopts the shards or abandons them. The source gives
them up only after an adoption, and thaws (takes their writes again) only once the copy for which it
froze can never be adopted.

A move that succeeds goes through these stages:

1. The target becomes RECEIVING, and the rows are copied.
2. The source becomes FROZEN, and the last changes are copied.
3. The target adopts the shards, and is IDLE.
4. The source gives them up, is DROPPING while it deletes them, and then is IDLE.

Every step is conditional on the ownership version from which it was chosen, and relies only on
facts about the other partition that cannot become false. So any proxy may take it, at any time,
from a stale view.

An accepted loss can make such a fact false. The partition then restarts in the state that is safe
whatever it forgot (`source_after_loss`, `target_after_loss`), and the other's log decides.
"""

from dataclasses import dataclass
from enum import Enum, auto

from msgspec.structs import replace

from zoolander_sidecar.contract.admin import MoveStage
from zoolander_sidecar.contract.layout import Move
from zoolander_sidecar.contract.shard_sets import bits, pack
from zoolander_sidecar.replication.ownership import Handover, ShardOwnership, Stage

_NO_MORE_ATTEMPTS = 1 << 62
"""As the source's `attempt`, it marks the move as cancelled: no attempt can freeze it again."""


class Side(Enum):
    SOURCE = auto()
    TARGET = auto()


@dataclass(frozen=True, slots=True)
class Change:
    """A step: make `ownership` that side's ownership."""

    side: Side
    ownership: ShardOwnership


@dataclass(frozen=True, slots=True)
class Drop:
    """A step: delete the moving shards' data on that side, and then make `then` its ownership."""

    side: Side
    then: ShardOwnership


@dataclass(frozen=True, slots=True)
class MoveAttempt:
    """A step: one try at the copy. Make `receiving` the target's ownership, `thaw` the source,
    clear the target, copy, `freeze` and `adopt`."""

    receiving: ShardOwnership


def next_step(
    move: Move, source: ShardOwnership, target: ShardOwnership
) -> Change | Drop | MoveAttempt | None:
    """Returns the next step, or None if the move is over or has to wait."""
    if max(source.move, target.move) > move.id or not (source.sharding and target.sharding):
        return None
    adopted = _has_adopted(move, target)
    abandoned = target.move == move.id and not adopted and target.stage is not Stage.RECEIVING
    if _has_given_up(move, source) and not adopted:
        # Either this view of the target is stale, and the change is bounced; or the target lost its
        # adoption, and holds all that is left of the shards.
        return Change(Side.TARGET, adopt(move, target, 0))
    if source.move == move.id and source.stage is Stage.DROPPING:
        return Drop(Side.SOURCE, _at(source, move, Stage.IDLE))
    if adopted:
        # If the source seems not to be frozen, this view of it is stale. If it is frozen for a
        # later attempt, this adoption was lost.
        frozen = source.move == move.id and source.stage is Stage.FROZEN
        if frozen and source.attempt < target.version:
            return Change(Side.SOURCE, _giving_up(move, source))
        return None
    if abandoned:
        if source.move < move.id or source.attempt != _NO_MORE_ATTEMPTS:
            return Change(Side.SOURCE, _closed(move, source))
        dropping = target.stage is Stage.DROPPING
        return Drop(Side.TARGET, _at(target, move, Stage.IDLE)) if dropping else None
    if move.cancel:
        return Change(Side.TARGET, _at(target, move, Stage.DROPPING))
    return MoveAttempt(_at(target, move, Stage.RECEIVING))


def can_supply(move: Move, source: ShardOwnership) -> bool:
    """Whether the source still has the shards. If not, the target's rows are all there are."""
    return source.move <= move.id and bool(source.readable & bits(move.shards))


def thaw(move: Move, source: ShardOwnership, receiving: ShardOwnership) -> ShardOwnership | None:
    """The ownership that ends an earlier attempt's freeze, or None if there is no such freeze.

    Without it, writes would wait for a whole new copy.
    """
    stale = source.move == move.id and source.attempt < receiving.version
    return _at(source, move, Stage.IDLE) if stale and source.stage is Stage.FROZEN else None


def freeze(move: Move, source: ShardOwnership, receiving: ShardOwnership) -> ShardOwnership | None:
    """The source's frozen ownership, or None if a later attempt or the end of the move came
    first."""
    if not can_supply(move, source):
        return None
    if source.move == move.id and source.attempt >= receiving.version:
        return None
    return replace(_at(source, move, Stage.FROZEN), attempt=receiving.version)


def adopt(move: Move, receiving: ShardOwnership, frozen_stamp: int) -> ShardOwnership:
    return replace(
        _at(receiving, move, Stage.IDLE),
        owned=pack(receiving.readable | bits(move.shards)),
        handover=Handover(move.source, frozen_stamp),
    )


def source_after_loss(
    move: Move, seeded: ShardOwnership, survivor: ShardOwnership
) -> ShardOwnership:
    """The source's ownership after an accepted loss.

    It is FROZEN unless the surviving data shows how the move ended, since the lost history may have
    frozen for a copy that the target adopted.
    """
    if _has_given_up(move, survivor):
        return _giving_up(move, seeded)
    if survivor.move == move.id and survivor.attempt == _NO_MORE_ATTEMPTS:
        return _closed(move, seeded)
    return _at(seeded, move, Stage.FROZEN)


def target_after_loss(
    move: Move, seeded: ShardOwnership, survivor: ShardOwnership
) -> ShardOwnership:
    """The target's ownership after an accepted loss.

    It keeps an adoption that survived. Otherwise it abandons a cancelled move, since the lost
    history may have abandoned it and the source may then have thawed for good.
    """
    if _has_adopted(move, survivor):
        return adopt(move, seeded, 0)
    return _at(seeded, move, Stage.DROPPING if move.cancel else Stage.RECEIVING)


def stage_of(move: Move, source: ShardOwnership, target: ShardOwnership) -> MoveStage:
    shards = bits(move.shards)
    if target.move != move.id or target.stage is Stage.RECEIVING:
        holding = source.move == move.id and source.stage is Stage.FROZEN
        return MoveStage.HOLDING if holding else MoveStage.COPYING
    if (source.move, source.stage, target.stage) != (move.id, Stage.IDLE, Stage.IDLE):
        return MoveStage.CLEANING
    if target.readable & shards:
        return MoveStage.CLEANING if source.readable & shards else MoveStage.DONE
    return MoveStage.CANCELLED if source.attempt == _NO_MORE_ATTEMPTS else MoveStage.CLEANING


def _has_adopted(move: Move, target: ShardOwnership) -> bool:
    return target.move == move.id and bool(target.readable & bits(move.shards))


def _has_given_up(move: Move, source: ShardOwnership) -> bool:
    return source.move == move.id and not source.readable & bits(move.shards)


def _giving_up(move: Move, source: ShardOwnership) -> ShardOwnership:
    kept = pack(source.readable & ~bits(move.shards))
    return replace(_at(source, move, Stage.DROPPING), owned=kept)


def _closed(move: Move, source: ShardOwnership) -> ShardOwnership:
    return replace(_at(source, move, Stage.IDLE), attempt=_NO_MORE_ATTEMPTS)


def _at(ownership: ShardOwnership, move: Move, stage: Stage) -> ShardOwnership:
    return replace(
        ownership.successor(),
        move=move.id,
        stage=stage,
        moving=b"" if stage is Stage.IDLE else pack(bits(move.shards)),
        attempt=ownership.attempt if ownership.move == move.id else 0,
    )
