"""The next safe step for one partition.

Invariant: a volume is destroyed only while the saved layout lists it as RETIRED, which it becomes
only on the word of the current sequencer; and history is given up only by a named override. Each
step depends on nothing but the saved layout and what is observed, so any may be interrupted.

Duplicates are numbered from 0 with no gap, and only the highest ever leaves, as in a StatefulSet.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from msgspec.structs import replace

from zoolander.api.resource import ACCEPT_LOSS_ANNOTATION
from zoolander.director.partition_state import PartitionState
from zoolander_sidecar.contract.admin import AgentStatus, Standing
from zoolander_sidecar.contract.layout import Address, Duplicate, Partition, Phase, Seed


@dataclass(frozen=True)
class Step:
    partition: Partition
    """To be saved before anything else is done."""
    doing: str | None = None
    """A sentence without its full stop. None once there is nothing to do or to wait for."""
    delete_volume: int | None = None
    restart: int | None = None


def first_partition(index: int, addresses: Mapping[int, Address]) -> Partition:
    return Partition(index, tuple(Duplicate(i, addresses[i]) for i in sorted(addresses)))


def running_count(partition: Partition) -> int:
    """How many duplicates, counting from 0, the platform should run."""
    return sum(duplicate.phase is not Phase.RETIRED for duplicate in partition.duplicates)


def next_step(
    seen: PartitionState,
    *,
    wanted: int | None,
    addresses: Mapping[int, Address],
    accept_loss: str | None = None,
    may_roll: bool = True,
) -> Step:
    """`wanted` is None while paused. `addresses` covers the duplicates listed and wanted."""
    current = seen.partition
    moved = tuple(replace(d, agent=addresses[d.index]) for d in current.duplicates)
    if moved != current.duplicates:
        return Step(replace(current, duplicates=moved), "Recording an agent's new address")
    if seed := override(seen, accept_loss):
        return Step(
            replace(current, seed=seed),
            f"Going on from duplicate {seed.duplicate}: whatever it lacks is given up, "
            f"as {ACCEPT_LOSS_ANNOTATION} allows",
        )
    if wanted is not None and (step := _mend(seen)):
        return step
    if current.seed is None:
        return _found(seen)
    if awaited := seen.waiting_for:
        return Step(current, _explain_wait(seen, awaited))
    if wanted is None:
        return Step(current)
    rolling = _roll(seen) if may_roll else None
    return _resize(seen, wanted, addresses) or rolling or _settle(seen)


def override(seen: PartitionState, annotation: str | None) -> Seed | None:
    """The generation in the annotation makes it good for one use only."""
    generation, named = _next_generation(seen), map(str.strip, (annotation or "").split(","))
    volumes = {value.rpartition("@")[0] for value in named if value.endswith(f"@{generation}")}
    for agent in seen.survivors:
        if agent.volume and agent.volume in volumes:
            return Seed(generation, agent.duplicate, agent.volume)
    return None


def override_value(seen: PartitionState) -> str:
    """Names the survivor furthest ahead. There must be one."""
    return f"{_furthest_ahead(seen).volume}@{_next_generation(seen)}"


def _found(seen: PartitionState) -> Step:
    current, survivors = seen.partition, seen.survivors
    if any(agent.generation > 0 for agent in survivors):
        return Step(
            current,
            "The volumes hold data but the layout that describes it is missing: restore the "
            f"layout or, to go on from the volume furthest ahead, {_annotation_advice(seen)}",
        )
    silent = sorted({d.index for d in current.duplicates} - {a.duplicate for a in survivors})
    if silent:
        return Step(current, f"Starting {_name(silent)}{_cause(seen, silent)}")
    first = survivors[0]
    assert first.volume is not None
    seed = Seed(1, first.duplicate, first.volume)
    what = "it" if current.index else "the store"
    return Step(replace(current, seed=seed), f"Founding {what} on duplicate {first.duplicate}")


def _next_generation(seen: PartitionState) -> int:
    if seen.partition.seed:
        return seen.partition.seed.generation + 1
    return max((agent.generation for agent in seen.survivors), default=0) + 1


def _furthest_ahead(seen: PartitionState) -> AgentStatus:
    return max(seen.survivors, key=lambda a: (a.generation, a.epoch, a.applied, -a.duplicate))


def _annotation_advice(seen: PartitionState) -> str:
    return f'set the annotation {ACCEPT_LOSS_ANNOTATION}: "{override_value(seen)}"'


def _explain_wait(seen: PartitionState, awaited: list[int]) -> str:
    waiting = (
        f"Waiting for {_name(awaited)}{_cause(seen, awaited)}, "
        "which may hold acknowledged writes that no other has"
    )
    if not seen.survivors:
        return waiting
    best = _furthest_ahead(seen)
    source = f"duplicate {best.duplicate}" if best.generation else "an empty volume"
    return f"{waiting}; to give those up and go on from {source}, {_annotation_advice(seen)}"


def _resize(seen: PartitionState, wanted: int, addresses: Mapping[int, Address]) -> Step | None:
    current = seen.partition
    last = max(current.duplicates, key=lambda duplicate: duplicate.index)
    staying = [index for index in seen.in_phase(Phase.SERVING) if index != last.index]
    removing = f"Removing duplicate {last.index}"
    held_elsewhere = not set(staying).isdisjoint(seen.in_sync)

    if last.phase is Phase.RETIRED:
        # Asked again, since this may be an old layout that was put back.
        if last.index in seen.existing and not held_elsewhere:
            return Step(current, f"{removing}: keeping its volume until another is in sync")
        if last.index in seen.existing:
            return Step(current, f"{removing}: deleting its volume", delete_volume=last.index)
        rest = tuple(d for d in current.duplicates if d is not last)
        return Step(replace(current, duplicates=rest), f"{removing}: its volume is gone")

    if last.phase is Phase.LEAVING:
        if wanted > last.index:
            kept = _with_phase(current, last.index, Phase.SERVING)
            return Step(kept, f"Keeping duplicate {last.index} after all")
        if seen.is_released(last.index) and held_elsewhere:
            return Step(_with_phase(current, last.index, Phase.RETIRED), f"{removing}: stopping it")
        return Step(current, f"{removing}: waiting until the others hold all of its writes")

    if wanted > last.index + 1:
        new = list(range(last.index + 1, wanted))
        if stale := sorted(seen.existing.intersection(new)):
            return Step(
                current,
                f"Cannot add {_name(stale)}: a volume that the layout does not list is in the "
                "way; move or delete it",
            )
        added = tuple(Duplicate(index, addresses[index]) for index in new)
        return Step(replace(current, duplicates=current.duplicates + added), f"Adding {_name(new)}")

    if wanted <= last.index:
        standing = seen.standing(last.index)
        if standing is Standing.DISPUTED:
            return Step(current, f"Keeping duplicate {last.index} while its data is disputed")
        behind = [index for index in staying if index not in seen.in_sync]
        # One that is known to be out of sync protects nothing, so it need not wait for the others.
        if behind and standing in (Standing.IN_SYNC, None):
            return Step(current, f"{removing}: waiting for {_name(behind)} to be in sync")
        return Step(_with_phase(current, last.index, Phase.LEAVING), removing)
    return None


def _mend(seen: PartitionState) -> Step | None:
    """Restarting what is known to be broken costs nothing, and lets a bad config be corrected."""
    for index in seen.in_phase(Phase.SERVING, Phase.LEAVING):
        agent = seen.agents.get(index)
        broken = index in seen.problems or (agent is not None and agent.volume is None)
        if index in seen.outdated and broken:
            return _restart(seen, index)
    return None


def _roll(seen: PartitionState) -> Step | None:
    outdated = [index for index in seen.in_phase(Phase.SERVING) if index in seen.outdated]
    if not outdated:
        return None
    behind = seen.behind
    if not behind:
        return _restart(seen, outdated[-1])
    # Known to be out of sync: the others do not depend on it, and the change may be its cure.
    # Unless one that has the change is out of sync too, which suggests that the change is bad.
    if set(behind) <= seen.outdated:
        for index in behind:
            if seen.standing(index) not in (Standing.IN_SYNC, None):
                return _restart(seen, index)
    return Step(
        seen.partition,
        f"Changing the configuration: waiting for {_name(behind)} to be in sync"
        f"{_cause(seen, behind)}",
    )


def _restart(seen: PartitionState, index: int) -> Step:
    doing = f"Restarting duplicate {index} with the new configuration"
    return Step(seen.partition, doing, restart=index)


def _settle(seen: PartitionState) -> Step:
    if not seen.serving:
        cause = _cause(seen, seen.in_phase(Phase.SERVING))
        return Step(seen.partition, f"Waiting for a proxy to become the sequencer{cause}")
    behind = seen.behind
    if disputed := [index for index in behind if seen.standing(index) is Standing.DISPUTED]:
        return Step(
            seen.partition,
            f"Keeping {_name(disputed)} untouched and out of service: the duplicates' data "
            "differs, with no way to tell which is right",
        )
    if behind:
        return Step(seen.partition, f"Bringing {_name(behind)} in sync{_cause(seen, behind)}")
    return Step(seen.partition)


def _with_phase(partition: Partition, index: int, phase: Phase) -> Partition:
    duplicates = (replace(d, phase=phase) if d.index == index else d for d in partition.duplicates)
    return replace(partition, duplicates=tuple(duplicates))


def _name(indexes: list[int]) -> str:
    *others, last = indexes
    if not others:
        return f"duplicate {last}"
    return f"duplicates {', '.join(map(str, others))} and {last}"


def _cause(seen: PartitionState, indexes: list[int]) -> str:
    return next((f" ({seen.problems[i]})" for i in indexes if i in seen.problems), "")
