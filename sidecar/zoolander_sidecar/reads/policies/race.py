"""`race`: every read goes to every duplicate."""

from collections.abc import Sequence
from typing import Final

from zoolander_sidecar.reads.policies.base import Policy, View

_AGAIN_SECONDS: Final = 0.1
"""For a duplicate that refused, or was not there, when the read began."""


class RaceAll(Policy):
    def choose(self, among: Sequence[View], now: float) -> Sequence[View]:
        return among

    def patience(self) -> float:
        return _AGAIN_SECONDS
