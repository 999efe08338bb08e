"""This module decides which changes of a store's status are posted as Events."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Final

from zoolander.api.status import ConditionType, Status, without_measurements
from zoolander.kube.identity import Identity
from zoolander.kube.kinds import Kind, Object

MAX_EVENTS: Final = 60
MAX_NORMAL: Final = 40
"""Normal Events stop at this count. The rest of MAX_EVENTS is reserved for Warnings, since a lost
node causes many decisions."""
PERIOD: Final = timedelta(minutes=10)
"""One store posts at most MAX_EVENTS in this time, and none of them twice."""
_MAX_MESSAGE_CHARACTERS: Final = 1000
_BAD_IF_TRUE: Final = (ConditionType.DEGRADED, ConditionType.HEAP_PRESSURE, ConditionType.COLOCATED)
_PLANNED: Final = ("Starting", "Restoring", "DuplicateOutOfSync", "WitnessOutOfSync")


@dataclass(frozen=True)
class Notice:
    """A change of status that may be posted as an Event."""

    reason: str
    message: str
    warning: bool = False


def notices(before: Status, status: Status) -> Iterator[Notice]:
    earlier = {condition.type: condition for condition in before.conditions}
    changing = status.holds(ConditionType.PROGRESSING)
    for condition in status.conditions:
        old, holds = earlier.get(condition.type), condition.status == "True"
        if condition.status == "Unknown" or condition.type is ConditionType.PROGRESSING:
            continue
        if old is None or (old.status, old.reason) != (condition.status, condition.reason):
            bad = holds == (condition.type in _BAD_IF_TRUE)
            # A store that is starting or growing has members out of sync, as planned.
            planned = changing and condition.reason in _PLANNED
            yield Notice(condition.reason, condition.message, warning=bad and not planned)
    if without_measurements(status.decision) != without_measurements(before.decision):
        yield Notice("Decision", status.decision)


class EventFilter:
    """Turns one store's notices into Events, dropping repeats and limiting their rate."""

    def __init__(self, identity: Identity) -> None:
        self._identity = identity
        self._posted: dict[tuple[str, str], datetime] = {}

    def event(self, notice: Notice, now: datetime) -> Object | None:
        """The Event to post, or None if it is a repeat or the limit is reached."""
        self._posted = {key: at for key, at in self._posted.items() if now - at < PERIOD}
        key = notice.reason, without_measurements(notice.message)
        if key in self._posted or len(self._posted) >= (
            MAX_EVENTS if notice.warning else MAX_NORMAL
        ):
            return None
        self._posted[key] = now
        identity = self._identity
        return {
            "apiVersion": Kind.EVENT.api_version,
            "kind": Kind.EVENT.title,
            "metadata": {"generateName": f"{identity.name}-", "namespace": identity.namespace},
            "involvedObject": identity.reference | {"namespace": identity.namespace},
            "type": "Warning" if notice.warning else "Normal",
            "reason": notice.reason,
            "message": notice.message[:_MAX_MESSAGE_CHARACTERS],
            "source": {"component": "zoolander"},
            "firstTimestamp": now.isoformat(),
            "lastTimestamp": now.isoformat(),
            "count": 1,
        }
