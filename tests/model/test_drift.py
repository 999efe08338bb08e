import numpy as np
import pytest

from zoolander.model.distribution import Distribution
from zoolander.model.drift import has_drifted, information_gain


def window(seed, size, median=0.001):
    return Distribution.from_samples(median * np.random.default_rng(seed).lognormal(0, 0.5, size))


def test_gain_runs_from_nothing_for_the_same_to_one_bit_for_the_disjoint():
    assert information_gain(window(0, 100), window(0, 100)) == 0
    assert information_gain(window(0, 100), window(0, 100, median=1)) == pytest.approx(1)


@pytest.mark.parametrize("size", [5, 50, 5000])
def test_chance_is_not_drift(size):
    assert not any(has_drifted(window(seed, size), window(seed + 99, size)) for seed in range(50))


def test_doubled_service_times_are_drift_and_five_percent_is_not():
    assert has_drifted(window(0, 500), window(1, 500, median=0.002))
    assert not has_drifted(window(0, 100_000), window(1, 100_000, median=0.00105))
