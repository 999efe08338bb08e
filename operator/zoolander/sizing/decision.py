"""This module defines the director's decision: an action, and the reason for it."""

from dataclasses import dataclass
from enum import Enum, StrEnum

from zoolander.api.resource import Mode


class Reason(StrEnum):
    """Why the director decided as it did. Each value is valid as a condition's `reason`."""

    BOUNDS = "Bounds"
    MEASURING = "Measuring"
    GROWING = "Growing"
    SHRINKING = "Shrinking"
    STEADY = "Steady"
    OUT_OF_REACH = "OutOfReach"

    @property
    def is_change(self) -> bool:
        return self in (Reason.BOUNDS, Reason.GROWING, Reason.SHRINKING)


class Action(Enum):
    """What to do. Each value is the wording for an action being taken, and for one that is only
    advice."""

    KEEP = "Keeping", "keep"
    GROW = "Growing to", "grow to"
    SHRINK = "Shrinking to", "shrink to"
    GO_BACK = "Going back to", "go back to"
    SPLIT = "Splitting to", "split to"
    MERGE = "Merging to", "merge to"
    CHANGE = "Changing to", "change to"
    MOVE = "Moving", "move"
    ISOLATE = "Giving", "give"


@dataclass(frozen=True)
class Decision:
    """An action and its reason, from which the sentence in the status is made."""

    action: Action
    target: str
    """What the action is done to or leads to, such as "3 duplicates"."""
    reason: Reason
    why: str
    withheld_by: Mode | None = None
    """The spec's mode, if that keeps the decision from being carried out."""

    def sentence(self, progress: str = "") -> str:
        doing, would = self.action.value
        action = f"{doing} {self.target}"
        if self.withheld_by:
            action = f"Would {would} {self.target} if mode were auto and not {self.withheld_by}"
        return f"{action}: {self.why}{f'; {progress}' if progress else ''}."


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
