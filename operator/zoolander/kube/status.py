"""This module adds what only Kubernetes knows to the control loop's status."""

from datetime import datetime
from typing import Final, Literal

from zoolander.api.status import Condition, ConditionType, Status
from zoolander.kube.backups import Backups
from zoolander.kube.diagnostics import Diagnostics

_STARTING: Final = "Starting"
_USUAL_AT_FIRST: Final = ("DuplicateOutOfSync", "WitnessOutOfSync", "MemberDown", "ProxyDown")
_SHARED_SHOWN: Final = 8


def with_diagnostics(
    status: Status, diagnostics: Diagnostics, before: Status, now: datetime
) -> Status:
    status = _with_placement(
        status.model_copy(update={"addresses": diagnostics.addresses}), diagnostics, now
    )
    if diagnostics.backups:
        status = _with_backups(status, diagnostics.backups, now)
    was, is_now = (each.condition(ConditionType.DEGRADED) for each in (before, status))
    # Once the store has been healthy, a missing part is a fault however new the store is.
    if (
        diagnostics.starting
        and (not was or was.reason == _STARTING)
        and is_now
        and is_now.reason in _USUAL_AT_FIRST
    ):
        status = _set(status, is_now.type, "False", _STARTING, "The store is starting.", now)
        status = _progressing(status, _STARTING, status.decision, now)
    if diagnostics.cpu_limit and not status.holds(ConditionType.DEGRADED):
        limited = _sentence(diagnostics.cpu_limit)
        status = _set(status, ConditionType.DEGRADED, "True", "CpuLimited", limited, now)
    if diagnostics.restoring:
        doing = _sentence(diagnostics.restoring)
        status = _progressing(status, "Restoring", doing, now)
        status = _set(status, ConditionType.READY, "False", "Restoring", doing, now)
        if not status.holds(ConditionType.DEGRADED):
            status = status.model_copy(update={"decision": doing})
    if diagnostics.replacing_proxies and not status.holds(ConditionType.PROGRESSING):
        cause = f" ({diagnostics.proxy_problem})" if diagnostics.proxy_problem else ""
        doing = f"Replacing the proxies with the new configuration{cause}."
        status = _set(status, ConditionType.PROGRESSING, "True", "Changing", doing, now)
        if not status.holds(ConditionType.DEGRADED):
            status = status.model_copy(update={"decision": doing})
    if diagnostics.obstacle:
        return _blocked(status, "Blocked", diagnostics.obstacle, now)
    for condition in status.conditions:
        degraded = condition.type is ConditionType.DEGRADED and condition.status == "True"
        if degraded and diagnostics.proxy_problem:
            message = f"{condition.message} {_sentence(diagnostics.proxy_problem)}"
            return _set(status, condition.type, "True", condition.reason, message, now)
    return status


def after_failed_step(
    before: Status, generation: int, reason: str, cause: str, now: datetime
) -> Status:
    """The status after a step that failed. The store may still be serving, but it was not observed,
    so every condition but Degraded is Unknown."""
    status = Status(
        endpoint=before.endpoint,
        addresses=before.addresses,
        last_backup_time=before.last_backup_time,
        observed_generation=generation,
    )
    for aspect in ConditionType:
        status = _set(status, aspect, "Unknown", reason, "The operator cannot go on.", now)
    return _blocked(status, reason, cause, now)


def dated(status: Status, before: Status, now: datetime) -> Status:
    """The status with each condition's `last_transition_time` kept from `before`, the status last
    published, unless the condition has changed."""
    since = {(c.type, c.status): c.last_transition_time for c in before.conditions}
    conditions = tuple(
        c.model_copy(update={"last_transition_time": since.get((c.type, c.status), now)})
        for c in status.conditions
    )
    return status.model_copy(update={"conditions": conditions})


def _with_placement(status: Status, diagnostics: Diagnostics, now: datetime) -> Status:
    if not diagnostics.shared:
        apart = "No partition has two duplicates or voters on one node."
        return _set(status, ConditionType.COLOCATED, "False", "Apart", apart, now)
    shared = "; ".join(sentence for _, sentence in diagnostics.shared[:_SHARED_SHOWN])
    message = _sentence(f"{shared}, and would fail together")
    return _set(status, ConditionType.COLOCATED, "True", diagnostics.shared[0][0], message, now)


def _with_backups(status: Status, backups: Backups, now: datetime) -> Status:
    status, aspect = (
        status.model_copy(update={"last_backup_time": backups.last_success}),
        ConditionType.BACKED_UP,
    )
    if backups.problem:
        message = _sentence(f"the last backup failed: {backups.problem}")
        return _set(status, aspect, "False", "BackupFailed", message, now)
    if backups.last_success:
        return _set(status, aspect, "True", "BackedUp", "The last backup succeeded.", now)
    return _set(status, aspect, "Unknown", "NoBackupYet", "No backup has been taken yet.", now)


def _progressing(status: Status, reason: str, message: str, now: datetime) -> Status:
    if status.holds(ConditionType.PROGRESSING):
        return status
    return _set(status, ConditionType.PROGRESSING, "True", reason, message, now)


def _blocked(status: Status, reason: str, cause: str, now: datetime) -> Status:
    message = _sentence(cause)
    status = _set(status, ConditionType.DEGRADED, "True", reason, message, now)
    return status.model_copy(update={"decision": message})


def _set(
    status: Status,
    aspect: ConditionType,
    holds: Literal["True", "False", "Unknown"],
    reason: str,
    message: str,
    now: datetime,
) -> Status:
    conditions = {condition.type: condition for condition in status.conditions}
    conditions[aspect] = Condition(
        type=aspect, status=holds, reason=reason, message=message, last_transition_time=now
    )
    return status.model_copy(update={"conditions": tuple(conditions.values())})


def _sentence(text: str) -> str:
    text = " ".join(text.split()).rstrip(".")
    return f"{text[:1].upper()}{text[1:]}."
