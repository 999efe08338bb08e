"""What the control loop reports about a store."""

import re
from datetime import datetime
from enum import StrEnum
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel


class _Reported(BaseModel):
    # Fields of a later release are ignored: a status is never a reason to refuse a resource.
    model_config = ConfigDict(frozen=True, alias_generator=to_camel, populate_by_name=True)


class ConditionType(StrEnum):
    """Ready: serving. Progressing: a resize or a roll is under way. Degraded: a member is down
    or out of sync. ObjectiveMet: the observed service level reaches the objective.
    HeapPressure: a ZooKeeper's partition is full, or nearly. Colocated: voters or duplicates share
    a node or a zone. BackedUp: the last scheduled backup succeeded."""

    READY = "Ready"
    PROGRESSING = "Progressing"
    DEGRADED = "Degraded"
    OBJECTIVE_MET = "ObjectiveMet"
    HEAP_PRESSURE = "HeapPressure"
    COLOCATED = "Colocated"
    BACKED_UP = "BackedUp"


class Condition(_Reported):
    """One aspect of the store's state, in the Kubernetes convention."""

    type: ConditionType = Field(description="The aspect.")
    status: Literal["True", "False", "Unknown"] = Field(description="Whether it holds.")
    reason: str = Field(description="Why, as one CamelCase word.")
    message: str = Field(default="", description="Why, as a sentence.")
    last_transition_time: datetime = Field(description="When `status` last changed.")


class Recommendation(_Reported):
    """The layout that the loop would choose, whether or not `mode` lets it act."""

    partitions: int = Field(description="The number of partitions.")
    duplicates: int = Field(description="The most duplicates of any partition.")
    predicted_level: float | None = Field(
        default=None, description="The model's service level for that layout, in percent."
    )


class LevelRange(_Reported):
    """The service levels, in percent, between which at least nine windows in ten should lie."""

    low: float = Field(description="The cautious end, on which the loop acts.")
    high: float = Field(description="The hopeful end.")


class Status(_Reported):
    """The observed state. Only the control loop writes it."""

    partitions: int = Field(default=0, description="The number of partitions, standbys included.")
    duplicates: int = Field(default=0, description="The most duplicates in sync in any partition.")
    nodes: int = Field(default=0, description="The number of store nodes, in sync or not.")
    proxies: int = Field(default=0, description="The number of proxies that should run.")
    endpoint: str | None = Field(default=None, description="The connection string for clients.")
    addresses: str | None = Field(
        default=None,
        description="A ZooKeeper's connection string on Kubernetes that outlasts the loss of a "
        "node: its two addresses lead to proxies on different nodes.",
    )
    last_backup_time: datetime | None = Field(
        default=None, description="When a scheduled backup last succeeded."
    )
    observed_level: float | None = Field(
        default=None,
        description="The percentage of accesses in the window that finished in time. "
        "Absent while there are none.",
    )
    predicted_level: float | None = Field(
        default=None,
        description="The model's service level for the present layout, in percent. "
        "Absent while there are too few samples.",
    )
    predicted_range: LevelRange | None = Field(
        default=None, description="How far a window may be from `predictedLevel`."
    )
    decision: str = Field(default="", description="What the loop is doing and why, in a sentence.")
    recommendation: Recommendation | None = Field(
        default=None, description="The layout that the loop would choose."
    )
    observed_generation: int = Field(
        default=0, description="The `metadata.generation` that this status describes."
    )
    conditions: tuple[Condition, ...] = Field(
        default=(),
        description="Ready, Progressing, Degraded, ObjectiveMet; for ZooKeeper, HeapPressure; and "
        "on Kubernetes, Colocated and BackedUp.",
    )

    def condition(self, aspect: ConditionType) -> Condition | None:
        return next((each for each in self.conditions if each.type is aspect), None)

    def holds(self, aspect: ConditionType) -> bool:
        """Whether the condition is known to be true."""
        return any(c.type is aspect and c.status == "True" for c in self.conditions)


def without_measurements(sentence: str) -> str:
    """Removes the measurements from a decision or a message, since they change at every step."""
    return re.sub(r"[0-9][0-9.,]*(?:%| accesses)", "", sentence)
