"""This module chooses the next safe step for one partition.

Invariant: a volume is destroyed in only two cases. Either the saved layout lists it as RETIRED,
which requires the current sequencer to have released it, or two other voters are seen to hold
everything that it holds. History is given up only by a named override. Each step depends only on
the saved layout and on what is observed, so any step may be interrupted.

Duplicates are numbered from 0 with no gap, and only the highest ever leaves, as in a StatefulSet.
The witness joins with the second duplicate, and leaves with it.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

from msgspec.structs import replace

from zoolander.api.resource import ACCEPT_LOSS_ANNOTATION
from zoolander.reconcile import membership, overrides
from zoolander.reconcile.membership import with_phase
from zoolander.reconcile.naming import name_members
from zoolander.reconcile.partition_state import PartitionState
from zoolander.reconcile.voters import MIN_VOTERS
from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.layout import WITNESS, Address, Duplicate, Partition, Phase, Seed


@dataclass(frozen=True)
class Step:
    """The partition's new entry in the layout, and what the platform should do after that.

    `delete_volume`, `replace_volume` and `restart` each hold a duplicate's index or WITNESS.
    """

    partition: Partition
    """It must be saved before anything else is done."""
    doing: str | None = None
    """What is under way, as a sentence without its full stop. None if there is nothing to do or to
    wait for."""
    delete_volume: int | None = None
    replace_volume: int | None = None
    restart: int | None = None


def next_step(
    seen: PartitionState,
    *,
    wanted: int | None,
    addresses: Mapping[int, Address],
    accept_loss: str | None = None,
    may_roll: bool = True,
) -> Step:
    """The next step towards `wanted` duplicates, which is None while the store is paused.

    `addresses` covers every duplicate and witness that is in the layout or wanted.
    """
    current = seen.partition
    if (moved := membership.with_addresses(current, addresses)) != current:
        return Step(moved, "Recording an agent's new address")
    if seed := overrides.override(seen, accept_loss):
        return Step(
            replace(current, seed=seed),
            f"Going on from duplicate {seed.duplicate}: whatever it lacks is given up, "
            f"as {ACCEPT_LOSS_ANNOTATION} allows",
        )
    if wanted is not None and (step := _restart_early(seen)):
        return step
    if current.seed is None:
        return _seed_partition(seen)
    if awaited := seen.waiting_for:
        return Step(current, _explain_wait(seen, awaited))
    if wanted is None:
        return Step(current)
    return (
        _drop_witness(seen)
        or _arrange(seen, addresses)
        or _replace(seen)
        or _resize(seen, wanted, addresses)
        or (_roll(seen) if may_roll else None)
        or _release_witness(seen)
        or _settle(seen)
    )


def _seed_partition(seen: PartitionState) -> Step:
    """The step for a partition with no seed: once every duplicate answers, its history starts on
    the first. If the volumes already hold data, it waits for an override."""
    current, survivors = seen.partition, seen.survivors
    if survivors and overrides.next_generation(seen) > 1:
        return Step(
            current,
            "The volumes hold data but the layout that describes it is missing: restore the "
            f"layout or, to go on from the volume furthest ahead, {overrides.advice(seen)}",
        )
    silent = sorted({d.index for d in current.duplicates} - {a.duplicate for a in survivors})
    if silent:
        return Step(current, f"Starting {_with_cause(seen, silent)}")
    first = survivors[0]
    assert first.volume is not None
    seed = Seed(1, first.duplicate, first.volume)
    what = "it" if current.index else "the store"
    return Step(replace(current, seed=seed), f"Founding {what} on duplicate {first.duplicate}")


def _explain_wait(seen: PartitionState, awaited: list[int]) -> str:
    waiting = (
        f"Waiting for {_with_cause(seen, awaited)}, "
        "which may hold acknowledged writes that no other has"
    )
    if not seen.survivors:
        return waiting
    best = overrides.furthest_ahead(seen)
    source = f"duplicate {best.duplicate}" if best.generation else "an empty volume"
    return f"{waiting}; to give those up and go on from {source}, {overrides.advice(seen)}"


def _arrange(seen: PartitionState, addresses: Mapping[int, Address]) -> Step | None:
    current = seen.partition
    arranged = membership.arranged(current, addresses, seen.machines)
    if arranged == current:
        return None
    if arranged.witness and not current.witness:
        return Step(arranged, "Adding a witness")
    return Step(arranged, f"Leaving the vote to {name_members(membership.voters(arranged))}")


def _replace(seen: PartitionState) -> Step | None:
    for index in filter(seen.is_dispensable, sorted(seen.misplaced, reverse=True)):
        doing = f"Replacing {name_members([index])}: {seen.misplaced[index]}"
        return Step(seen.partition, doing, replace_volume=index)
    return None


def _release_witness(seen: PartitionState) -> Step | None:
    """Retires a leaving witness. This comes after the second duplicate has gone, since until then
    the removal of both can be undone."""
    current = seen.partition
    if not seen.witness_in(Phase.LEAVING):
        return None
    if seen.is_released(WITNESS) and seen.in_sync:
        return Step(
            with_phase(current, WITNESS, Phase.RETIRED), "Removing the witness: stopping it"
        )
    return Step(current, "Removing the witness: waiting until the sequencer releases it")


def _drop_witness(seen: PartitionState) -> Step | None:
    current, removing = seen.partition, "Removing the witness"
    if not seen.witness_in(Phase.RETIRED):
        return None
    if WITNESS not in seen.existing:
        return Step(replace(current, witness=None), f"{removing}: its volume is gone")
    # Check again, since this may be an old layout that someone restored.
    if not seen.in_sync:
        return Step(current, f"{removing}: keeping its volume until a duplicate is in sync")
    return Step(current, f"{removing}: deleting its volume", delete_volume=WITNESS)


def _resize(seen: PartitionState, wanted: int, addresses: Mapping[int, Address]) -> Step | None:
    last = max(seen.partition.duplicates, key=lambda duplicate: duplicate.index)
    if last.phase is not Phase.SERVING:
        step = _continue_removal(seen, last, wanted)
    elif wanted > last.index + 1:
        step = _grow(seen, list(range(last.index + 1, wanted)), addresses)
    elif wanted <= last.index:
        step = _begin_removing(seen, last.index)
    else:
        return None
    arranged = membership.arranged(step.partition, addresses, seen.machines)
    return dataclasses.replace(step, partition=arranged)


def _grow(seen: PartitionState, new: list[int], addresses: Mapping[int, Address]) -> Step:
    current = seen.partition
    if stale := sorted(seen.existing.intersection(new)):
        return Step(
            current,
            f"Cannot add {name_members(stale)}: a volume that the layout does not list is in the "
            "way; move or delete it",
        )
    added = tuple(Duplicate(index, addresses[index], votes=False) for index in new)
    grown = replace(current, duplicates=current.duplicates + added)
    return Step(grown, f"Adding {name_members(new)}")


def _begin_removing(seen: PartitionState, index: int) -> Step:
    current, standing, removing = (
        seen.partition,
        seen.standing(index),
        f"Removing duplicate {index}",
    )
    if standing is Standing.DISPUTED:
        return Step(current, f"Keeping duplicate {index} while its data is disputed")
    behind = [each for each in seen.behind if each != index]
    # The two duplicates that stay have no third voter but the witness.
    if len(seen.in_phase(Phase.SERVING)) == MIN_VOTERS and not seen.witness_ignored:
        behind += seen.witness_behind
    # A duplicate that is known to be out of sync protects no data, so it can leave without waiting
    # for the others.
    if behind and standing in (Standing.IN_SYNC, None):
        return Step(current, f"{removing}: waiting for {name_members(behind)} to be in sync")
    return Step(with_phase(current, index, Phase.LEAVING), removing)


def _continue_removal(seen: PartitionState, last: Duplicate, wanted: int) -> Step:
    current, removing = seen.partition, f"Removing duplicate {last.index}"
    held_elsewhere = not set(seen.in_phase(Phase.SERVING)).isdisjoint(seen.in_sync)
    if last.phase is Phase.RETIRED:
        # Check again, since this may be an old layout that someone restored.
        if last.index in seen.existing and not held_elsewhere:
            return Step(current, f"{removing}: keeping its volume until another is in sync")
        if last.index in seen.existing:
            return Step(current, f"{removing}: deleting its volume", delete_volume=last.index)
        rest = tuple(d for d in current.duplicates if d is not last)
        return Step(replace(current, duplicates=rest), f"{removing}: its volume is gone")
    if wanted > last.index:
        kept = with_phase(current, last.index, Phase.SERVING)
        return Step(kept, f"Keeping duplicate {last.index} after all")
    if seen.is_released(last.index) and held_elsewhere:
        return Step(with_phase(current, last.index, Phase.RETIRED), f"{removing}: stopping it")
    return Step(current, f"{removing}: waiting until the others hold all of its writes")


def _restart_early(seen: PartitionState) -> Step | None:
    """Restarts an outdated duplicate or witness ahead of its turn, if it is broken or the partition
    is waiting for it.

    Restarting a broken one lets a bad configuration be corrected. One that the partition is waiting
    for may run a release that the proxies cannot work with.
    """
    phases = Phase.SERVING, Phase.LEAVING
    for index in [*seen.in_phase(*phases), *seen.witness_in(*phases)]:
        agent = seen.agents.get(index)
        broken = index in seen.problems or (agent is not None and agent.volume is None)
        if index in seen.outdated and (broken or index in seen.waiting_for):
            return _restart(seen, index)
    return None


def _roll(seen: PartitionState) -> Step | None:
    """The next step of a rolling restart: the highest duplicate first, and the witness last."""
    listed = [*seen.witness_in(Phase.SERVING, Phase.LEAVING), *seen.in_phase(Phase.SERVING)]
    outdated = [index for index in listed if index in seen.outdated]
    if not outdated:
        return None
    behind = seen.blocking_roll
    if not behind:
        return _restart(seen, outdated[-1])
    if (index := _fixable_by_restart(seen, behind)) is not None:
        return _restart(seen, index)
    return Step(
        seen.partition,
        f"Changing the configuration: waiting for {name_members(behind)} to be in sync"
        f"{_cause(seen, behind)}",
    )


def _fixable_by_restart(seen: PartitionState, behind: list[int]) -> int | None:
    """An outdated duplicate or witness that is known to be out of sync, and that a restart with the
    new configuration may fix."""
    # A duplicate whose store is behind may still vote, so it is not restarted while another's agent
    # is not answering.
    silent = [index for index in behind if index not in seen.agents]
    outdated = [index for index in silent or behind if index in seen.outdated]
    changed = {seen.standing(index) for index in behind if index not in seen.outdated}
    if not changed:
        return next((i for i in outdated if seen.standing(i) not in (Standing.IN_SYNC, None)), None)
    # One that already has the change is out of sync too, which suggests that the change is bad. But
    # it may only be waiting to regain its vote, which needs a peer that is down because the
    # sequencer cannot work with that peer's release.
    if changed == {Standing.CATCHING_UP}:
        return next((i for i in outdated if seen.standing(i) is Standing.DOWN), None)
    return None


def _restart(seen: PartitionState, index: int) -> Step:
    doing = f"Restarting {name_members([index])} with the new configuration"
    return Step(seen.partition, doing, restart=index)


def _settle(seen: PartitionState) -> Step:
    """A step that changes nothing, and says what the partition is still waiting for."""
    if not seen.serving:
        cause = _cause(seen, seen.in_phase(Phase.SERVING))
        return Step(seen.partition, f"Waiting for a proxy to become the sequencer{cause}")
    if seen.stalled:
        return Step(seen.partition, f"Waiting for writes to commit: {seen.stalled}")
    if disputed := [index for index in seen.behind if seen.standing(index) is Standing.DISPUTED]:
        return Step(
            seen.partition,
            f"Keeping {name_members(disputed)} untouched and out of service: the duplicates' data "
            "differs, with no way to tell which is right",
        )
    if seen.witness_ignored and not seen.behind:
        return Step(seen.partition, "Waiting for proxies of this release, which use the witness")
    if behind := [*seen.behind, *seen.witness_behind]:
        return Step(
            seen.partition, f"Bringing {name_members(behind)} in sync{_cause(seen, behind)}"
        )
    return Step(seen.partition)


def _with_cause(seen: PartitionState, indexes: list[int]) -> str:
    return f"{name_members(indexes)}{_cause(seen, indexes)}"


def _cause(seen: PartitionState, indexes: list[int]) -> str:
    return next((f" ({seen.problems[i]})" for i in indexes if i in seen.problems), "")
