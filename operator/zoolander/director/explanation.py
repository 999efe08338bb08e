"""How a decision is explained."""

from collections.abc import Collection
from enum import StrEnum

from zoolander_sidecar.contract.layout import WITNESS


class Reason(StrEnum):
    """Why the decision is what it is, fit for a condition's `reason`."""

    BOUNDS = "Bounds"
    MEASURING = "Measuring"
    GROWING = "Growing"
    SHRINKING = "Shrinking"
    STEADY = "Steady"
    OUT_OF_REACH = "OutOfReach"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def name_members(indexes: Collection[int]) -> str:
    """As in "duplicates 0, 1 and the witness"."""
    names = [str(index) for index in sorted(indexes) if index != WITNESS]
    if names:
        names[0] = f"duplicate{'s' if len(names) > 1 else ''} {names[0]}"
    *others, last = names + ["the witness"] * (WITNESS in indexes)
    return f"{', '.join(others)} and {last}" if others else last
