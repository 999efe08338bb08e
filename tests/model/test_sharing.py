from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from tests.model.sharing_cases import case, predicted, services, simulated, tabulated
from zoolander.model import sharing
from zoolander.model.distribution import Distribution
from zoolander.model.workload import Workload
from zoolander_sidecar.contract.layout import Reads


@pytest.mark.parametrize("reads", [Reads.AUTO, Reads.C3])
def test_the_model_and_the_simulated_store_are_near_the_real_policy(reads):
    setting = replace(case(2, 0.7), reads=80_000)
    true = simulated(setting, reads)
    assert 0.4 * true < predicted(setting, reads) < 2 * true
    assert 0.4 * true < tabulated(setting, reads) < 2 * true


def test_duplicates_add_capacity_only_if_they_share():
    setting = case(4, 0.4)
    assert predicted(setting, Reads.RACE) == 1
    assert predicted(setting, Reads.AUTO) < predicted(setting, Reads.C3) < 0.01
    assert predicted(case(4, 1.01), Reads.AUTO) == 1


def test_pauses_are_a_smaller_share_of_the_services_of_a_busier_duplicate():
    setting = case(3, 0.5)
    carried = sharing.at_other_rate(services(setting, 500), 500, 1500, setting.latency_seconds)
    assert carried.survival(0.02) == pytest.approx(services(setting, 1500).survival(0.02), rel=0.1)


def test_any_setting_gives_a_share_and_more_load_never_makes_it_much_better():
    random = np.random.default_rng(0)
    for _ in range(60):
        usual, pause, bound = 10 ** random.uniform([-5, -2, -3], [-2, 1, 0])
        service = Distribution.from_counts([usual, pause], [1, 10 ** random.uniform(-8, -1)])
        count = int(random.integers(1, 17))
        rates = [busy * count / service.mean for busy in (0, 1e-6, 0.3, 0.7, 0.99, 2)]
        missed = [
            sharing.miss_rate(service, Workload(rate=r), bound, count, Reads.HEDGE) for r in rates
        ]
        assert all(0 <= a <= 1.1 * b + 1e-8 for a, b in pairwise(missed)), missed
        assert missed[-1] == 1
