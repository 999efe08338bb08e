"""What a request is made of. Most are from the Zoolander papers."""

import itertools
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Final, NamedTuple

ZIPF_EXPONENT: Final = 0.99


class Access(NamedTuple):
    key: int
    writes: bool


Request = tuple[tuple[Access, ...], ...]
"""Stages, one after another. The accesses of a stage are sent together."""


@dataclass(frozen=True)
class Workload:
    stages: tuple[tuple[float, ...], ...]
    """For each access, the chance that it is a write."""
    rate: float
    """The usual requests a second."""
    skewed: bool = False

    @property
    def accesses(self) -> int:
        return sum(map(len, self.stages))

    def requests(self, keys: int, seed: int) -> Iterator[Request]:
        source = random.Random(f"requests {seed}")
        key = _zipf(keys, source) if self.skewed else lambda: source.randrange(keys)
        while True:
            yield tuple(
                tuple(Access(key(), source.random() < chance) for chance in stage)
                for stage in self.stages
            )


WORKLOADS: Final = {
    "reads": Workload(((0,),), rate=200),
    "writes": Workload(((1,),), rate=100),
    "olio": Workload(((0,) * 30, (0,) * 20), rate=10),
    "gridlab": Workload(((0,) * 4 + (1,) * 3,), rate=25),
    "batches": Workload(((0.85,) * 20,), rate=10),
    "zipf": Workload(((0.15,),), rate=200, skewed=True),
    "mixed": Workload(((0.15,),), rate=1000),
    "ingest": Workload(((40 / 190,),), rate=190),
}
MIXED: Final = WORKLOADS["mixed"]


def _zipf(keys: int, source: random.Random) -> Callable[[], int]:
    ranks = range(keys)
    weights = list(itertools.accumulate((rank + 1) ** -ZIPF_EXPONENT for rank in ranks))
    return lambda: source.choices(ranks, cum_weights=weights)[0]
