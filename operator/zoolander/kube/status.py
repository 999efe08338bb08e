"""The control loop's status, with what only Kubernetes knows added to it."""

from datetime import datetime
from typing import Literal

from zoolander.api.status import Condition, ConditionType, Status
from zoolander.kube.platform import Remarks


def with_remarks(status: Status, remarks: Remarks, now: datetime) -> Status:
    if remarks.replacing_proxies and not status.holds(ConditionType.PROGRESSING):
        cause = f" ({remarks.proxy_problem})" if remarks.proxy_problem else ""
        doing = f"Replacing the proxies with the new configuration{cause}."
        status = _set(status, ConditionType.PROGRESSING, "True", "Changing", doing, now)
        if not status.holds(ConditionType.DEGRADED):
            status = status.model_copy(update={"decision": doing})
    if remarks.obstacle:
        return _blocked(status, "Blocked", remarks.obstacle, now)
    for condition in status.conditions:
        degraded = condition.type is ConditionType.DEGRADED and condition.status == "True"
        if degraded and remarks.proxy_problem:
            message = f"{condition.message} {_sentence(remarks.proxy_problem)}"
            return _set(status, condition.type, "True", condition.reason, message, now)
    return status


def stalled(before: Status, generation: int, reason: str, cause: str, now: datetime) -> Status:
    """For a step that could not be taken. The store may well be serving, but nobody has looked."""
    status = Status(endpoint=before.endpoint, observed_generation=generation)
    for aspect in ConditionType:
        status = _set(status, aspect, "Unknown", reason, "The operator cannot go on.", now)
    return _blocked(status, reason, cause, now)


def dated(status: Status, before: Status, now: datetime) -> Status:
    """With each condition's time of transition following from what was last published."""
    since = {(c.type, c.status): c.last_transition_time for c in before.conditions}
    conditions = tuple(
        c.model_copy(update={"last_transition_time": since.get((c.type, c.status), now)})
        for c in status.conditions
    )
    return status.model_copy(update={"conditions": conditions})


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
