import pytest

from zoolander.model.common_cause import measure_common_share, quorum_miss_rate, with_common_share

INDEPENDENT = [0.05**count for count in range(1, 7)]


def test_a_common_share_is_a_floor_that_leaves_one_duplicate_as_it_was():
    rates = with_common_share(INDEPENDENT, 0.2)
    assert rates[0] == pytest.approx(0.05)
    assert rates[-1] == pytest.approx(0.01, rel=1e-3)


def test_the_share_is_recovered_from_the_misses_that_it_causes():
    observed = with_common_share(INDEPENDENT, 0.3)[1]
    assert measure_common_share(0.05, 0.05**2, observed) == pytest.approx(0.3)
    assert measure_common_share(0.05, 0.05**2, 0.001) == 0


def test_waiting_for_more_replies_follows_the_binomial_unless_all_miss_together():
    assert quorum_miss_rate(0.1, 0.1**3, 3, 2) == pytest.approx(0.028)
    assert quorum_miss_rate(0.1, 0.1**3, 3, 3) == pytest.approx(0.271)
    assert quorum_miss_rate(0.1, 0.1, 3, 3) == pytest.approx(0.1)
