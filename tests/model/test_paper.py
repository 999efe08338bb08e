import pytest

from zoolander.model import paper
from zoolander.model.distribution import Distribution
from zoolander.model.workload import Workload

ONE_TO_TEN = Distribution.from_samples(range(1, 11))


def test_unlike_duplicates_multiply_their_misses():
    slower = Distribution.from_samples(range(3, 13))
    assert paper.miss_rates([ONE_TO_TEN, slower], Workload(rate=0), 9) == pytest.approx([0.1, 0.03])


def test_the_mean_wait_comes_off_the_bound():
    # 0.1 * 38.5 / (2 * 0.45) = 4.28, which leaves 5.72.
    assert paper.miss_rates([ONE_TO_TEN], Workload(rate=0.1), 10) == pytest.approx([0.5])


def test_every_duplicate_adds_a_multicast_delay():
    workload = Workload(rate=0, network_seconds=1, multicast_seconds=2)
    assert paper.miss_rates([ONE_TO_TEN] * 2, workload, 10) == pytest.approx([0.3, 0.25])


def test_an_overloaded_store_misses_everything():
    assert paper.miss_rates([ONE_TO_TEN] * 2, Workload(rate=0.2), 1000) == [1, 1]
