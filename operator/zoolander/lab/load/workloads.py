"""The workloads, which say what accesses make up a request. Most are from the Zoolander papers."""

import itertools
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Final, NamedTuple

ZIPF_EXPONENT: Final = 0.99


class KeyAccess(NamedTuple):
    key: int
    writes: bool


Request = tuple[tuple[KeyAccess, ...], ...]
"""A request is a sequence of stages. The accesses of one stage are sent together."""


@dataclass(frozen=True)
class RequestMix:
    """The shape of a workload's requests."""

    stages: tuple[tuple[float, ...], ...]
    """For each access of each stage, the chance that it is a write."""
    rate: float
    """The default rate, in requests a second."""
    skewed: bool = False
    """Whether keys follow a Zipf distribution, rather than being equally likely."""

    @property
    def accesses(self) -> int:
        return sum(map(len, self.stages))

    def requests(self, keys: int, seed: int) -> Iterator[Request]:
        source = random.Random(f"requests {seed}")
        key = _zipf(keys, source) if self.skewed else lambda: source.randrange(keys)
        while True:
            yield tuple(
                tuple(KeyAccess(key(), source.random() < chance) for chance in stage)
                for stage in self.stages
            )


WORKLOADS: Final = {
    "reads": RequestMix(((0,),), rate=200),
    "writes": RequestMix(((1,),), rate=100),
    "olio": RequestMix(((0,) * 30, (0,) * 20), rate=10),
    "gridlab": RequestMix(((0,) * 4 + (1,) * 3,), rate=25),
    "batches": RequestMix(((0.85,) * 20,), rate=10),
    "zipf": RequestMix(((0.15,),), rate=200, skewed=True),
    "mixed": RequestMix(((0.15,),), rate=1000),
    "ingest": RequestMix(((40 / 190,),), rate=190),
}
MIXED: Final = WORKLOADS["mixed"]


def _zipf(keys: int, source: random.Random) -> Callable[[], int]:
    ranks = range(keys)
    weights = list(itertools.accumulate((rank + 1) ** -ZIPF_EXPONENT for rank in ranks))
    return lambda: source.choices(ranks, cum_weights=weights)[0]
