"""This module tests, by information gain, whether two sets of measurements come from different
distributions."""

import math
from typing import Final

import numpy as np

from zoolander.model.distribution import Distribution

DRIFT_BITS: Final = 0.1
_OCTAVES_SECONDS: Final = 50e-6 * 2.0 ** np.arange(19)
"""The bounds of the bins. They are coarse because a shift of a few percent changes no decision."""
_CHANCE_NATS: Final = 25.0
"""The threshold of significance. Half of a chi-squared variable, with one degree of freedom for
each octave, exceeds it once in 10,000."""


def information_gain(first: Distribution, second: Distribution) -> float:
    """The bits that a measurement tells about which of the two it came from, if both are equally
    likely: 0 when they are alike, 1 when they never overlap."""
    shares = np.array(
        [-np.diff(d.survival(_OCTAVES_SECONDS), prepend=1.0, append=0.0) for d in (first, second)]
    )
    both = np.broadcast_to(shares.mean(axis=0), shares.shape)
    seen = shares > 0
    return max(0.0, float(np.sum(shares[seen] * np.log2(shares[seen] / both[seen]))) / 2)


def has_drifted(first: Distribution, second: Distribution) -> bool:
    """Whether the gain is both large and more than so few samples would show by chance."""
    gain = information_gain(first, second)
    samples = 2 * min(first.count, second.count)
    return gain >= DRIFT_BITS and gain * math.log(2) * samples >= _CHANCE_NATS
