"""`race`: every read goes to every duplicate."""

from collections.abc import Sequence

from zoolander_sidecar.reads.policies.base import Policy, View


class RaceAll(Policy):
    def choose(self, among: Sequence[View], now: float) -> Sequence[View]:
        return among
