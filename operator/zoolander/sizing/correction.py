"""This module corrects the model with the misses that were observed.

The model assumes that duplicates pause independently. Misses beyond its prediction are attributed
to a cause that all duplicates share, or to one outside the stores.
"""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Final

import numpy as np

from zoolander.model.objective import miss_budget
from zoolander.sizing.capacity import Capacity, Correction
from zoolander.sizing.measurements import KINDS, Measurements
from zoolander_sidecar.contract.metrics import MIN_PAUSE_SECONDS

_MEMORY_WINDOWS: Final = 3.0
_MODEL_ERROR: Final = 1.5
"""Up to this many times the predicted misses are put down to the model's own error."""
_CHANCE_DEVIATIONS: Final = 2.0
_NEGLIGIBLE_BUDGET_SHARE: Final = 0.1


@dataclass(frozen=True)
class MissTally:
    """Counts of accesses and of misses over the last few windows. Older counts decay."""

    accesses: float = 0.0
    observed: float = 0.0
    predicted: float = 0.0
    in_stores: float = 0.0
    """The most misses that the stores can account for. It is what one duplicate would have missed
    or, if less, what the observed time with all duplicates paused could have made late."""
    variance: float = 0.0
    """The variance of `observed`. One pause causes many misses together, so the variance is many
    times their number."""


def tally_misses(
    before: MissTally,
    capacity: Capacity,
    served: Mapping[int, tuple[Measurements, int]],
    windows: float,
) -> MissTally:
    """Adds the latest measurements to the tally, `windows` windows after `before`.

    `served` has each partition whose number of duplicates was constant over the whole window: its
    measurements, and that number.
    """
    if not served:
        return before
    new = np.sum([astuple(_tally(capacity, *each)) for each in served.values()], axis=0)
    weight = min(1.0, windows)
    kept = math.exp(-weight / _MEMORY_WINDOWS)
    return MissTally(*(kept * np.array(astuple(before)) + weight * new).tolist())


def correction_for(tally: MissTally, capacity: Capacity, cached_share: float) -> Correction:
    """The correction for the tallied misses. It ignores an excess that chance or the model's own
    error could explain."""
    cached_share = min(round(cached_share, 2), 0.99)
    negligible = _NEGLIGIBLE_BUDGET_SHARE * miss_budget(capacity.spec.objective) * tally.accesses
    at_least = tally.observed - _CHANCE_DEVIATIONS * math.sqrt(tally.variance)
    if at_least <= _MODEL_ERROR * tally.predicted + negligible:
        return Correction(cached_share=cached_share)
    unhidden = min(tally.observed, max(tally.in_stores, tally.predicted))
    return Correction(
        common=(unhidden - tally.predicted) / tally.accesses / (1 - cached_share),
        outside=(tally.observed - unhidden) / tally.accesses,
        cached_share=cached_share,
    )


def _tally(capacity: Capacity, measured: Measurements, duplicates: int) -> MissTally:
    latency = capacity.spec.objective.latency_seconds
    load = np.array([measured.traffic[k].rate if k in measured.traffic else 0.0 for k in KINDS])
    accesses = float(load.sum()) * measured.span_seconds
    predicted, alone = (min(1.0, float(capacity.miss_rate(load, n))) for n in (duplicates, 1))
    if measured.misses > predicted * accesses:
        # The model lags when pauses become more frequent. Misses from those pauses must not be
        # taken for a common cause.
        late = measured.late_share(latency)
        predicted, alone = max(predicted, late**duplicates), max(alone, late)
    if measured.common_pause_share is not None and latency >= MIN_PAUSE_SECONDS:
        alone = min(alone, max(predicted, _MODEL_ERROR * measured.common_pause_share))
    per_pause = 1 + float(load.sum()) * capacity.evidence.stall_seconds(latency)
    misses = measured.misses
    return MissTally(
        measured.accesses, misses, predicted * accesses, alone * accesses, misses * per_pause
    )
