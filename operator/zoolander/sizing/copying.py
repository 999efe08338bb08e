"""This module says how fast a move may copy, and predicts how fast it will."""

from typing import Final

import numpy as np

from zoolander.api.resource import Spec
from zoolander.model.distribution import Floats

_UNCALIBRATED_FACTOR: Final = 0.8
"""The share of its allowed rate that a copy is assumed to achieve, without a calibration."""
_MIN_FACTOR: Final = 0.02
"""A floor on that share, since a fitted curve is unreliable outside the loads at which it was
measured."""


def copy_terms(bytes_per_second: float, reads: float, writes: float) -> Floats:
    """The covariates of the copy-rate factor, in the order of `CopyFactor`'s fields."""
    values = (bytes_per_second / 2**20, reads / 1000, writes / 1000)
    return np.array([1.0, *(value**power for value in values for power in (1, 2))])


def allowed_rate(spec: Spec, *, target_serves: bool) -> int:
    """A copy's limit in bytes a second. It is halved if the target serves clients, because a copy
    goes through the target's log and so reaches every one of its duplicates."""
    return spec.partitions.copy_bytes_per_second // (2 if target_serves else 1)


def achieved_rate(spec: Spec, bytes_per_second: float, load: Floats) -> float:
    """The bytes a second to expect of a copy that is limited to `bytes_per_second`. `load` is the
    reads and writes a second of the source and the target together."""
    fitted = spec.calibration.copy_factor if spec.calibration else None
    if fitted is None:
        return bytes_per_second * _UNCALIBRATED_FACTOR
    weights = np.array([fitted.constant, *fitted.rate, *fitted.reads, *fitted.writes])
    factor = float(weights @ copy_terms(bytes_per_second, load[0], load[1]))
    return bytes_per_second * min(1.0, max(_MIN_FACTOR, factor))
