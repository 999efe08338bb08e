"""The price of a layout: its nodes plus its misses (Zoolander, section 4)."""

from dataclasses import dataclass
from typing import TypeVar

from zoolander.api.scaling import Cost
from zoolander.model.distribution import Floats

_Amount = TypeVar("_Amount", float, Floats)


@dataclass(frozen=True)
class Prices:
    """The default counts nodes and nothing else."""

    node_hour: float = 1.0
    miss: float = 0.0

    @classmethod
    def of(cls, cost: Cost | None) -> "Prices":
        return cls(cost.node_hour, cost.per_thousand_misses / 1000) if cost else cls()

    def hourly(self, nodes: _Amount, misses_per_second: _Amount) -> _Amount:
        return nodes * self.node_hour + misses_per_second * (3600 * self.miss)
