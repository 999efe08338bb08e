"""The policies that size a simulated store: the director, and a baseline to compare it with."""

import math
from collections.abc import Mapping
from typing import Final, Protocol

from zoolander.api.resource import Duplicates, Spec
from zoolander.sizing.measurements import Measurements
from zoolander.sizing.pipeline import Memory, direct
from zoolander.sizing.placement import Actions, Placement

_GROWTH: Final = 0.1
_CALM_SHARE: Final = 0.25
_CALM_WINDOWS: Final = 5


class Policy(Protocol):
    def __call__(
        self, placement: Placement, measured: Mapping[int, Measurements], now: float
    ) -> Actions: ...


class Director:
    """The real director, with its memory kept from one step to the next."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self._memory = spec, Memory()

    def __call__(
        self, placement: Placement, measured: Mapping[int, Measurements], now: float
    ) -> Actions:
        direction = direct(self.spec, placement, measured, self._memory, now)
        self._memory = direction.memory
        return direction.actions


class LatencyThreshold:
    """Adds a tenth more partitions when a window misses the objective, and removes one after five
    windows with under a quarter of the misses allowed. It spreads shards evenly by number, and
    waits a window after each change."""

    def __init__(self, spec: Spec, budget: float) -> None:
        self._spec, self._budget = spec, budget
        self._mover = Director(spec)
        self._wanted = 0
        self._changed_at = self._troubled_at = -math.inf

    def __call__(
        self, placement: Placement, measured: Mapping[int, Measurements], now: float
    ) -> Actions:
        window, have = self._spec.objective.window_seconds, len(placement.partitions)
        allowed = self._budget * sum(each.accesses for each in measured.values())
        misses = sum(each.misses for each in measured.values())
        if len({0, *placement.shards}) != self._wanted or have != self._wanted or placement.moves:
            self._changed_at = self._troubled_at = now
        if misses > _CALM_SHARE * allowed:
            self._troubled_at = now
        wanted = self._wanted or have
        if misses > allowed and now - self._changed_at >= window:
            wanted += math.ceil(_GROWTH * wanted)
        elif now - self._troubled_at >= _CALM_WINDOWS * window:
            wanted -= 1
        maximum = min(self._spec.max_partitions, len(placement.shards))
        wanted = min(max(wanted, self._spec.partitions.min), maximum)
        if wanted != self._wanted:
            self._wanted = wanted
            bounds = {"min": wanted, "max": wanted, "standby": 0}
            partitions = self._spec.partitions.model_copy(update=bounds)
            self._mover.spec = self._spec.model_copy(update={"partitions": partitions})
        return self._mover(placement, {}, now)


def with_duplicates(spec: Spec, duplicates: int) -> Spec:
    """The spec with its number of duplicates fixed."""
    return spec.model_copy(update={"duplicates": Duplicates(min=duplicates, max=duplicates)})
