"""From one step of the loop to the resource's status."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from zoolander.api.resource import Mode, StoreSLO
from zoolander.api.status import Condition, ConditionType, Recommendation, Status
from zoolander.control.platform import Survey
from zoolander.director.partition_state import PartitionState
from zoolander.director.sizing import Decision
from zoolander.director.steps import Step, running_count
from zoolander.model.objective import format_level
from zoolander_sidecar.contract.layout import Phase

_Finding = tuple[bool | None, str, str]
"""Whether a condition holds, the reason and the message."""


@dataclass(frozen=True)
class Cycle:
    """What one step saw, decided and did."""

    survey: Survey
    state: PartitionState
    decision: Decision
    step: Step
    changing: bool
    """Whether the store has yet to settle after a change."""
    resize: Decision | None
    """The decision behind that change, if it is a resize."""


def report(resource: StoreSLO, cycle: Cycle, previous: Status | None, now: datetime) -> Status:
    sentence = _sentence(resource.spec.mode, cycle)
    findings: dict[ConditionType, _Finding] = {
        ConditionType.READY: _ready(cycle.state),
        ConditionType.PROGRESSING: _progressing(cycle),
        ConditionType.DEGRADED: _degraded(cycle),
        ConditionType.OBJECTIVE_MET: _objective_met(cycle),
    }
    before = {condition.type: condition for condition in previous.conditions} if previous else {}
    return Status(
        partitions=1,
        duplicates=len(cycle.state.in_sync),
        nodes=running_count(cycle.step.partition),
        endpoint=cycle.survey.endpoint,
        observed_level=_percent(cycle.decision.observed_level),
        predicted_level=_percent(cycle.decision.predicted_level),
        decision=sentence,
        recommendation=Recommendation(
            partitions=1,
            duplicates=cycle.decision.duplicates,
            predicted_level=_percent(cycle.decision.recommended_level),
        ),
        observed_generation=resource.metadata.generation,
        conditions=tuple(
            _condition(aspect, finding, before.get(aspect), now)
            for aspect, finding in findings.items()
        ),
    )


def _sentence(mode: Mode, cycle: Cycle) -> str:
    if doing := cycle.step.doing:
        if cycle.resize and cycle.state.serving:
            return f"{cycle.resize.sentence.removesuffix('.')}; {doing[0].lower()}{doing[1:]}."
        return f"{doing}."
    advised = cycle.decision.duplicates
    if advised != len(cycle.state.in_phase(Phase.SERVING)):
        _, _, why = cycle.decision.sentence.partition(": ")
        noun = "duplicate" if advised == 1 else "duplicates"
        return f"Recommending {advised} {noun}, but mode is {mode}: {why}"
    return cycle.decision.sentence


def _ready(state: PartitionState) -> _Finding:
    if state.serving:
        return True, "Serving", "The store is serving."
    if state.waiting_for:
        return False, "WaitingForDuplicate", "A duplicate that was in sync is missing."
    if state.partition.seed is None:
        return False, "Starting", "The store is not founded yet."
    return False, "NoSequencer", "No proxy reports a working sequencer."


def _progressing(cycle: Cycle) -> _Finding:
    if cycle.changing:
        return True, "Resizing" if cycle.resize else "Changing", f"{cycle.step.doing}."
    return False, "Steady", "No change is under way."


def _degraded(cycle: Cycle) -> _Finding:
    state = cycle.state
    faults = [f"duplicate {index}: {state.fault(index)}" for index in state.behind]
    if len(state.proxies) < cycle.survey.proxies_wanted:
        faults.append(f"{len(state.proxies)} of {cycle.survey.proxies_wanted} proxies answer")
    if not faults:
        return False, "Healthy", "Every proxy answers and every duplicate is in sync."
    message = "; ".join(faults)
    reason = "DuplicateOutOfSync" if state.behind else "ProxyDown"
    return True, reason, f"{message[0].upper()}{message[1:]}."


def _objective_met(cycle: Cycle) -> _Finding:
    met, level = cycle.decision.objective_met, cycle.decision.observed_level
    if met is None or level is None:
        return None, "TooFewAccesses", "There are too few accesses in the window to tell."
    share = format_level(1 - level) if level < 1 else "All"
    return met, "Met" if met else "Missed", f"{share} of the window's accesses finished in time."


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


def _percent(level: float | None) -> float | None:
    return None if level is None else round(100 * level, 6)
