"""The `race` policy sends every read to every duplicate."""

from collections.abc import Sequence
from typing import Final

from zoolander_sidecar.reads.policies.base import Policy, View

_AGAIN_SECONDS: Final = 0.1
"""The wait before trying a duplicate that refused the read, or was absent when it began."""


class RaceAll(Policy):
    def choose(self, among: Sequence[View], now: float) -> Sequence[View]:
        return among

    def timeout(self) -> float:
        return _AGAIN_SECONDS
