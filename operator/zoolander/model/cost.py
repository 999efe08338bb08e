"""This module prices a layout as its nodes plus its misses (Zoolander, section 4)."""

from dataclasses import dataclass
from typing import TypeVar

from zoolander.api.resource import Spec
from zoolander.model.distribution import Floats

_Amount = TypeVar("_Amount", float, Floats)


@dataclass(frozen=True)
class Prices:
    """The price of one duplicate for an hour, and of one miss. The defaults count only
    duplicates."""

    duplicate_hour: float = 1.0
    miss: float = 0.0

    @classmethod
    def of(cls, spec: Spec) -> "Prices":
        if (cost := spec.cost) is None:
            return cls()
        return cls(cost.node_hour * spec.store.nodes_per_duplicate, cost.per_thousand_misses / 1000)

    def hourly(self, duplicates: _Amount, misses_per_second: _Amount) -> _Amount:
        return duplicates * self.duplicate_hour + misses_per_second * (3600 * self.miss)
