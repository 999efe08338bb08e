"""This module derives from an objective the share of accesses that may miss, and the number of
samples needed to confirm it."""

import math
from typing import TYPE_CHECKING, Final

if TYPE_CHECKING:
    from zoolander.api.resource import Objective

_CONFIDENCE: Final = 0.95


def miss_budget(objective: "Objective") -> float:
    """The share of accesses that may miss, given that a request is in time only if all of its
    `fan_out` accesses are.

    Misses are assumed to be independent. Misses that come together spoil fewer requests, so this
    errs on the strict side.
    """
    return -math.expm1(math.log(objective.percentile / 100) / objective.fan_out)


def samples_needed(miss_rate: float) -> int:
    """The fewest samples that, with no miss among them, show a lower rate with 95% confidence."""
    return math.ceil(math.log(1 - _CONFIDENCE) / math.log1p(-miss_rate))


def is_met(budget: float, accesses: float, misses: float) -> bool | None:
    """Whether the misses are within the budget, or None if there are too few accesses to tell."""
    needed = samples_needed(budget)
    if misses > budget * max(accesses, needed):
        return False
    return True if accesses >= needed else None


def least_miss_rate_shown(samples: float) -> float:
    """The inverse of `samples_needed`: slow services rarer than this may have gone unseen."""
    return -math.expm1(math.log(1 - _CONFIDENCE) / samples)


def format_share(share: float) -> str:
    """As a percentage with two figures, and never with an exponent."""
    rounded = float(f"{100 * share:.2g}")
    decimals = max(0, 1 - math.floor(math.log10(max(rounded, 1e-6))))
    return f"{100 * share:.{decimals}f}%"


def format_level(miss_rate: float) -> str:
    """The service level as a percentage, with two figures of the misses. Never rounded to 100%."""
    if miss_rate < 1e-8:
        return "over 99.999999%"
    decimals = max(1, -math.floor(math.log10(miss_rate)) - 1)
    return f"{100 * (1 - miss_rate):.{decimals}f}".rstrip("0").rstrip(".") + "%"
