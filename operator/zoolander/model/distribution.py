"""This module represents distributions of durations, built from samples or from histogram
buckets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Final, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

_POINTS_PER_BUCKET: Final = 16
_PLACES: Final = (np.arange(_POINTS_PER_BUCKET) + 0.5) / _POINTS_PER_BUCKET
_POWERS: Final = np.geomspace(200, 1 / 50, 256)
_MEANS: Final = (_PLACES ** _POWERS[:, None]).mean(axis=1)
_ROUNDING: Final = 1e-9
"""A relative tolerance, so that a time which equals a bound except for rounding in a change of
units counts as within the bound."""


@dataclass(frozen=True, eq=False)
class Distribution:
    """Finitely many durations, each with its probability."""

    seconds: Floats
    """Ascending."""
    weights: Floats
    """Positive, with a sum of 1."""
    count: float
    """The number of measurements on which it is based."""

    @classmethod
    def from_samples(cls, seconds: ArrayLike) -> Self:
        values, counts = np.unique(np.asarray(seconds, dtype=np.float64), return_counts=True)
        return cls.from_counts(values, counts)

    @classmethod
    def from_counts(cls, seconds: ArrayLike, counts: ArrayLike) -> Self:
        """Each duration with how often it was seen, which need not be a whole number."""
        values = np.asarray(seconds, dtype=np.float64)
        seen = np.asarray(counts, dtype=np.float64)
        if not all(np.all(np.isfinite(array) & (array >= 0)) for array in (values, seen)):
            raise ValueError("durations and counts must be finite and not negative")
        total = float(seen.sum())
        if total == 0:
            raise ValueError("a distribution needs at least one measurement")
        order = np.argsort(values, kind="stable")
        order = order[seen[order] > 0]
        return cls(values[order], seen[order] / total, total)

    @classmethod
    def from_buckets(
        cls, bounds_seconds: ArrayLike, counts: ArrayLike, total_seconds: float | None = None
    ) -> Self:
        """Builds one from ascending upper bounds, of which the last may be infinite, and each
        bucket's count.

        Measurements are spread evenly over their bucket. If their sum is given, they are skewed
        towards one end until the mean is right, because utilisation depends on the mean and wide
        buckets would hide it.
        """
        upper = np.array(bounds_seconds, dtype=np.float64)
        seen = np.asarray(counts, dtype=np.float64)
        if upper.shape != seen.shape or not np.isfinite(upper[:1]).any():
            raise ValueError("a histogram needs a count for each bound, and one finite bound")
        lower = np.concatenate(([0.0], upper[:-1]))
        if np.any(upper < lower):
            raise ValueError("a histogram's bounds must ascend from zero")
        if math.isinf(upper[-1]):
            upper[-1] = 3 * lower[-1]
            if total_seconds is not None and seen[-1] > 0:
                rest = float(np.sum(seen[:-1] * (lower + upper)[:-1])) / 2
                upper[-1] = max(2 * (total_seconds - rest) / seen[-1], 2.1 * lower[-1]) - lower[-1]
        places = _PLACES
        room = float(np.sum(seen * (upper - lower)))
        if total_seconds is not None and room > 0:
            places = _lean((total_seconds - float(np.sum(seen * lower))) / room)
        points = lower[:, None] + (upper - lower)[:, None] * places
        return cls.from_counts(points.ravel(), np.repeat(seen / len(places), len(places)))

    @classmethod
    def pooled(cls, parts: Sequence["Distribution"]) -> Self:
        """The distribution of all their measurements together."""
        return cls.from_counts(
            np.concatenate([part.seconds for part in parts]),
            np.concatenate([part.weights * part.count for part in parts]),
        )

    @cached_property
    def mean(self) -> float:
        return float(self._moment_from[0])

    @cached_property
    def mean_square(self) -> float:
        return float(np.sum(self.weights * self.seconds**2))

    def quantile(self, share: float) -> float:
        index = np.searchsorted(np.cumsum(self.weights), share)
        return float(self.seconds[min(int(index), len(self.seconds) - 1)])

    def survival(self, seconds: ArrayLike) -> Floats:
        """The probability of lasting longer than each of `seconds`."""
        bounds = np.asarray(seconds, dtype=np.float64) * (1 + _ROUNDING)
        return np.asarray(self._weight_from[np.searchsorted(self.seconds, bounds, side="right")])

    def survival_around(self, seconds: Floats, width: float) -> Floats:
        """`survival`, averaged over an interval of this width centred on each of `seconds`."""
        fall = self.excess(seconds - width / 2) - self.excess(seconds + width / 2)
        return np.clip(fall / width, 0.0, 1.0)

    def excess(self, seconds: Floats) -> Floats:
        """The mean of max(0, duration - s) for each s of `seconds`."""
        index = np.searchsorted(self.seconds, seconds, side="right")
        return self._moment_from[index] - seconds * self._weight_from[index]

    def on_nodes(self, nodes: Floats) -> Floats:
        """The distribution as probabilities on a grid of ascending `nodes` (the last axis).

        Each duration is shared between its two neighbouring nodes so as to keep the mean. Durations
        outside the grid go to the nearest end.
        """
        beyond = -np.diff(self.excess(nodes)) / np.diff(nodes)
        return np.maximum(-np.diff(beyond, prepend=1.0, append=0.0), 0.0)

    # Summed from the slow end, so that small tails keep their precision.
    @cached_property
    def _weight_from(self) -> Floats:
        return np.append(np.cumsum(self.weights[::-1])[::-1].clip(max=1.0), 0.0)

    @cached_property
    def _moment_from(self) -> Floats:
        return np.append(np.cumsum((self.weights * self.seconds)[::-1])[::-1], 0.0)


def _lean(mean: float) -> Floats:
    """The places in a bucket, from 0 to 1, raised to the power that gives them this mean."""
    leaning: Floats = _PLACES ** float(np.interp(mean, _MEANS, _POWERS))
    return np.maximum(leaning, 1e-4)
