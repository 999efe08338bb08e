"""A trace is a load over time. This module defines it, and its built-in shapes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from zoolander.model.distribution import Floats

USUAL_MIX: Final = np.array([0.9, 0.1])
_HOUR: Final = 3600.0


@dataclass(frozen=True, eq=False)
class Curve:
    """A load that is linear between its points, and constant before and after them."""

    seconds: Floats
    rates: Floats
    """The accesses a second, indexed by [point, kind]."""

    def at(self, seconds: float) -> Floats:
        return np.array([np.interp(seconds, self.seconds, column) for column in self.rates.T])


@dataclass(frozen=True)
class Trace:
    spread: Curve
    """The load that is spread over all shards."""
    aimed: Mapping[int, Curve] = field(default_factory=dict)
    """The additional load that is aimed at single shards."""

    @property
    def seconds(self) -> float:
        return max(float(curve.seconds[-1]) for curve in (self.spread, *self.aimed.values()))

    @property
    def hot_spot(self) -> tuple[int, float] | None:
        """The shard at which the most load is aimed, and when that begins."""
        if not self.aimed:
            return None
        shard = max(self.aimed, key=lambda shard: self.aimed[shard].rates.sum(axis=1).max())
        curve = self.aimed[shard]
        first = int(np.argmax(curve.rates.sum(axis=1) > 0))
        return shard, float(curve.seconds[first - 1]) if first else 0.0

    def with_write_share(self, share: float) -> "Trace":
        def mixed(curve: Curve) -> Curve:
            return Curve(curve.seconds, np.outer(curve.rates.sum(axis=1), [1 - share, share]))

        return Trace(mixed(self.spread), {shard: mixed(c) for shard, c in self.aimed.items()})


def diurnal(peak: float) -> Trace:
    """A day that swings between a third of the peak, at 03:00, and the peak, at 15:00."""
    hours = np.linspace(0, 24, 289)
    return Trace(_curve(hours * _HOUR, peak * (2 - np.cos((hours - 3) * np.pi / 12)) / 3))


def hot_spot(rate: float) -> Trace:
    """From the tenth minute to the fifteenth, shard 0 doubles the load. It cools from the 30th."""
    minutes = np.array([0.0, 10, 15, 30, 35, 60])
    aimed = _curve(minutes * 60, rate * np.array([0.0, 0, 1, 1, 0, 0]))
    return Trace(_curve(minutes * 60, np.full(len(minutes), rate)), {0: aimed})


def hot_key(rate: float) -> Trace:
    """As `hot_spot`, but shard 0 gets three times the load, all of it reads."""
    spot = hot_spot(rate)
    aimed = spot.aimed[0]
    return Trace(spot.spread, {0: Curve(aimed.seconds, np.outer(aimed.rates.sum(axis=1), [3, 0]))})


def night(day: float) -> Trace:
    """Eight hours, of which the middle four have a third of the load."""
    hours = np.array([0, 1.5, 2, 6, 6.5, 8])
    return Trace(_curve(hours * _HOUR, day * np.array([1, 1, 1 / 3, 1 / 3, 1, 1])))


def steady(rate: float, hours: float = 24.0) -> Trace:
    return Trace(_curve(np.array([0, hours * _HOUR]), np.array([rate, rate])))


def _curve(seconds: Floats, rates: Floats) -> Curve:
    return Curve(seconds, rates[:, None] * USUAL_MIX)
