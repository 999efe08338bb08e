"""A target is a claim that a study tests. This module gives each target its verdict."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Final

MAX_STOLEN_SHARE: Final = 0.05
MAX_OTHERS_SHARE: Final = 0.2


class Verdict(StrEnum):
    MET = "met"
    MISSED = "missed"
    TOO_BUSY = "too-busy"
    """Other work took so much of the machine that the figure says little."""
    UNTESTED = "untested"
    """The run did not bring about what the target is about."""


@dataclass(frozen=True)
class Noise:
    """The shares of the machine's CPU time that went to work other than the study."""

    stolen: float
    """The share that the host took during the study."""
    others: float
    """The share that other processes took just before or just after the study."""

    @property
    def is_too_much(self) -> bool:
        return self.stolen > MAX_STOLEN_SHARE or self.others > MAX_OTHERS_SHARE


@dataclass(frozen=True, kw_only=True)
class RatioTarget:
    """A bound on the ratio of Zoolander's figure to a peer's."""

    claim: str
    own: float | None
    """Zoolander's figure. It is None for a percentile that fell among the failed accesses."""
    peer: float | None
    at_most: float | None = None
    at_least: float | None = None
    untested: str | None = None
    """Why the run cannot decide it, if it cannot."""

    @property
    def ratio(self) -> float | None:
        return self.own / self.peer if self.own is not None and self.peer else None

    def verdict(self, noise: Noise) -> Verdict:
        if self.untested or not self.peer:
            return Verdict.UNTESTED
        if noise.is_too_much:
            return Verdict.TOO_BUSY
        if (ratio := self.ratio) is None:
            return Verdict.MISSED
        too_high = self.at_most is not None and ratio > self.at_most
        too_low = self.at_least is not None and ratio < self.at_least
        return Verdict.MISSED if too_high or too_low else Verdict.MET

    def row(self, noise: Noise) -> dict[str, Any]:
        return {
            "target": self.claim,
            "ratio": self.ratio,
            "atMost": self.at_most,
            "atLeast": self.at_least,
            "verdict": self.verdict(noise),
            "why": self.untested or (None if self.peer else "the peer has no such figure"),
        }
