import math

import numpy as np
import pytest

from tests.model.simulation import service_times
from zoolander.model import queue
from zoolander.model.distribution import Distribution
from zoolander.model.workload import Workload
from zoolander_sidecar.contract.metrics import BUCKETS_SECONDS


def test_a_time_equal_to_the_bound_is_within_it():
    assert Distribution.from_samples([0.1 + 0.2, 0.4]).survival(0.3) == 0.5


def test_pooling_weighs_each_part_by_its_measurements():
    pooled = Distribution.pooled([Distribution.from_samples(s) for s in ([1, 1, 1], [5])])
    assert (pooled.count, pooled.mean) == (4, 2)


def test_the_sidecars_buckets_predict_as_well_as_the_samples():
    samples = service_times("2% Pareto tail") / 1000
    counts, _ = np.histogram(samples, [0, *BUCKETS_SECONDS])
    bucketed = Distribution.from_buckets(BUCKETS_SECONDS, counts, samples.sum())
    exact, rough = (
        queue.miss_rates([service] * 3, Workload(rate=400), 0.007)
        for service in (Distribution.from_samples(samples), bucketed)
    )
    assert rough == pytest.approx(exact, rel=0.05)


def test_the_sum_sets_the_mean_of_a_wide_bucket():
    assert Distribution.from_buckets([0.005], [100], 0.03).mean == pytest.approx(0.0003, rel=0.01)


def test_the_sum_places_what_is_past_the_last_bound():
    service = Distribution.from_buckets([1, math.inf], [10, 1], 105)
    assert service.mean == pytest.approx(105 / 11, rel=0.01)
    assert service.survival(1) == pytest.approx(1 / 11)


@pytest.mark.parametrize("samples", [[], [-1], [math.nan], [math.inf]])
def test_impossible_samples_are_refused(samples):
    with pytest.raises(ValueError, match=r"measurement|finite"):
        Distribution.from_samples(samples)
