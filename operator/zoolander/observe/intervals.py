"""Sets of moments, such as those at which a node was paused."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from zoolander.model.distribution import Floats

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Intervals:
    """Disjoint intervals in ascending order, in seconds."""

    starts: Floats
    ends: Floats

    @classmethod
    def union(cls, starts: ArrayLike, ends: ArrayLike) -> Self:
        """From intervals in any order, which may overlap."""
        order = np.argsort(starts)
        begin = np.asarray(starts, dtype=np.float64)[order]
        end = np.maximum.accumulate(np.asarray(ends, dtype=np.float64)[order])
        if not len(order):
            return cls(begin, end)
        is_apart = begin[1:] > end[:-1]
        return cls(begin[np.r_[True, is_apart]], end[np.r_[is_apart, True]])

    @property
    def lengths(self) -> Floats:
        return self.ends - self.starts

    def seconds_before(self, moments: Floats) -> Floats:
        """How much of the set lies before each of `moments`."""
        if not len(self.starts):
            return np.zeros(len(moments))
        through = np.cumsum(self.lengths)
        edges = np.column_stack([self.starts, self.ends]).ravel()
        return np.interp(moments, edges, np.column_stack([through - self.lengths, through]).ravel())

    def seconds_within(self, starts: Floats, ends: Floats) -> Floats:
        return self.seconds_before(ends) - self.seconds_before(starts)

    def contains(self, moments: Floats) -> Mask:
        begun = np.searchsorted(self.starts, moments, side="right")
        return begun > np.searchsorted(self.ends, moments, side="left")
