"""This module builds the resource's status from one step of the loop."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Final, Literal

from zoolander.api.resource import Store, StoreSLO
from zoolander.api.status import Condition, ConditionType, LevelRange, Recommendation, Status
from zoolander.control.faults import find_faults, refused_settings
from zoolander.control.platform import Sidecar, Survey
from zoolander.model.objective import format_level
from zoolander.reconcile.reshaping import StoreStep
from zoolander.reconcile.store_state import StoreState
from zoolander.sizing.decision import Decision
from zoolander.sizing.pipeline import Direction
from zoolander_sidecar.contract.admin import ProxyStatus

_FAULTS_SHOWN: Final = 8
_NEARLY_FULL: Final = 0.8
"""The share of a partition's capacity at which HeapPressure is set. The chart's alert uses the same
value."""

_Finding = tuple[bool | None, str, str]
"""Whether a condition holds, the reason and the message."""


@dataclass(frozen=True)
class Cycle:
    """What one step saw, decided and did."""

    survey: Survey
    proxies: Mapping[Sidecar, ProxyStatus]
    """The statuses of the proxies that answered."""
    state: StoreState
    direction: Direction
    step: StoreStep
    changing: bool
    """Whether the store has yet to settle after a change."""
    resize: Decision | None
    """The director's reason for that change, if it is a resize."""


def report(resource: StoreSLO, cycle: Cycle, previous: Status | None, now: datetime) -> Status:
    direction, running = cycle.direction, cycle.step.running
    findings: dict[ConditionType, _Finding] = {
        ConditionType.READY: _ready(cycle.state),
        ConditionType.PROGRESSING: _progressing(cycle),
        ConditionType.DEGRADED: _degraded(cycle, resource.spec.store),
        ConditionType.OBJECTIVE_MET: _objective_met(cycle),
    }
    if cycle.step.layout.zookeeper.capacity_bytes:
        findings[ConditionType.HEAP_PRESSURE] = _heap_pressure(cycle.state)
    before = {condition.type: condition for condition in previous.conditions} if previous else {}
    return Status(
        partitions=sum(map(bool, running.values())),
        duplicates=max(len(each.in_sync) for each in cycle.state.active.values()),
        nodes=sum(running.values()) * resource.spec.store.nodes_per_duplicate,
        proxies=direction.memory.proxies.wanted,
        endpoint=cycle.survey.endpoint,
        observed_level=_percent(direction.observed_level),
        predicted_level=_percent(direction.predicted_level),
        predicted_range=_range(direction.predicted_range),
        decision=_sentence(cycle),
        recommendation=Recommendation(
            partitions=len(direction.recommended),
            duplicates=max(direction.recommended.values()),
            predicted_level=_percent(direction.recommended_level),
        ),
        observed_generation=resource.metadata.generation,
        conditions=tuple(
            _condition(aspect, finding, before.get(aspect), now)
            for aspect, finding in findings.items()
        ),
    )


def _sentence(cycle: Cycle) -> str:
    if not cycle.step.activities:
        return cycle.direction.decision.sentence()
    activity = cycle.step.activities[0]
    if cycle.resize and cycle.state.serving:
        return cycle.resize.sentence(f"{activity[0].lower()}{activity[1:]}")
    return f"{activity}."


def _ready(state: StoreState) -> _Finding:
    for index, each in state.in_use.items():
        if each.stalled:
            where = f" to partition {index}" if len(state.active) > 1 else ""
            return False, "Stalled", f"Writes{where} are not committing: {each.stalled}."
    if state.serving:
        return True, "Serving", "The store is serving."
    if any(each.waiting_for for each in state.in_use.values()):
        return False, "WaitingForDuplicate", "A duplicate or a witness that is needed is missing."
    if not state.layout.founded:
        return False, "Starting", "The store is not founded yet."
    return False, "NoSequencer", "No proxy reports a working sequencer."


def _progressing(cycle: Cycle) -> _Finding:
    if cycle.changing:
        activity = next(iter(cycle.step.activities), "Waiting to start the next move")
        return True, "Resizing" if cycle.resize else "Changing", f"{activity}."
    return False, "Steady", "No change is under way."


def _degraded(cycle: Cycle, store: Store) -> _Finding:
    faults = find_faults(cycle.state, cycle.proxies, cycle.direction.memory.proxies.wanted)
    faults += refused_settings(store.client_config, cycle.step.layout.zookeeper)
    if not faults:
        return False, "Healthy", "Every proxy answers and every duplicate is in sync."
    texts = [fault.text for fault in faults[:_FAULTS_SHOWN]]
    if len(faults) > _FAULTS_SHOWN:
        texts.append(f"and {len(faults) - _FAULTS_SHOWN} more")
    message = "; ".join(texts)
    return True, faults[0].reason, f"{message[0].upper()}{message[1:]}."


def _objective_met(cycle: Cycle) -> _Finding:
    met, level = cycle.direction.objective_met, cycle.direction.observed_level
    if met is None or level is None:
        return None, "TooFewAccesses", "There are too few accesses in the window to tell."
    share = format_level(1 - level) if level < 1 else "All"
    return met, "Met" if met else "Missed", f"{share} of the window's accesses finished in time."


def _heap_pressure(state: StoreState) -> _Finding:
    """The HeapPressure condition. Its message quotes no measurement, or the status would be
    rewritten at every step."""
    fullness, mebibytes = state.fullness, state.layout.zookeeper.capacity_bytes / 2**20
    room = f"the {mebibytes:,.0f} MiB of heap that its data may take"
    way_out = "delete znodes, or give the store more memory or partitions"
    fullest = max(fullness, key=fullness.__getitem__, default=0)
    name = f"Partition {fullest}" if len(state.active) > 1 else "The store"
    if fullness.get(fullest, 0) >= 1:
        return True, "Full", f"{name} has used {room}, and refuses to grow: {way_out}."
    if fullness.get(fullest, 0) >= _NEARLY_FULL:
        return True, "NearlyFull", f"{name} has used {_NEARLY_FULL:.0%} of {room}: {way_out}."
    if not state.in_use.keys() <= fullness.keys():
        return None, "NotMeasured", "A partition has no duplicate in sync to ask."
    return False, "HasRoom", f"Each partition has used under {_NEARLY_FULL:.0%} of {room}."


def _condition(
    aspect: ConditionType, finding: _Finding, before: Condition | None, now: datetime
) -> Condition:
    holds, reason, message = finding
    status: Literal["True", "False", "Unknown"]
    status = "Unknown" if holds is None else "True" if holds else "False"
    since = before.last_transition_time if before and before.status == status else now
    return Condition(
        type=aspect, status=status, reason=reason, message=message, last_transition_time=since
    )


def _range(levels: tuple[float, float] | None) -> LevelRange | None:
    return levels and LevelRange(low=round(100 * levels[0], 6), high=round(100 * levels[1], 6))


def _percent(level: float | None) -> float | None:
    return None if level is None else round(100 * level, 6)
