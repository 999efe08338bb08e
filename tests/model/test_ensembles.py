import numpy as np
import pytest

from zoolander.model import ensembles, paper
from zoolander.model.distribution import Distribution
from zoolander.model.workload import Workload

ONE_IN_TEN_SLOW = Distribution.from_samples(np.array([0.001] * 900 + [0.1] * 100))


@pytest.mark.parametrize(("write_share", "expected"), [(0, [1e-3, 1e-6]), (1, [0.1, 0.01])])
def test_members_race_reads_and_not_writes(write_share, expected):
    duplicates, idle = [ONE_IN_TEN_SLOW] * 2, Workload(rate=0.001)
    rates = ensembles.miss_rates(paper.miss_rates, duplicates, idle, 0.01, 3, write_share)
    assert rates == pytest.approx(expected, rel=0.02)
