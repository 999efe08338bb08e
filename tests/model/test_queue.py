import math

import numpy as np
import pytest

from tests.model.simulation import service_times, simulate
from zoolander.model import paper, queue
from zoolander.model.distribution import Distribution
from zoolander.model.workload import Workload


def distribution(shape):
    return Distribution.from_samples(service_times(shape))


def assert_agrees(predicted, simulated, factor=1.25):
    """A million accesses pin down rates above 1e-3; benchmarks/model_accuracy.py goes further."""
    known = simulated > 1e-3
    assert known.sum() >= 3
    assert np.abs(np.log(np.array(predicted)[known] / simulated[known])).max() < math.log(factor)


@pytest.mark.parametrize("utilisation", [0.05, 0.3, 0.6])
@pytest.mark.parametrize("shape", ["constant", "lognormal 1", "Pareto 2.2", "2% at 20x"])
def test_miss_rates_match_a_simulation_with_shared_arrivals(shape, utilisation):
    bounds = (1.5, 3, 6)
    simulated = simulate([service_times(shape)] * 4, utilisation, bounds, accesses=1_000_000)
    services = [distribution(shape)] * 4
    predicted = [queue.miss_rates(services, Workload(rate=utilisation), b) for b in bounds]
    assert_agrees(np.transpose(predicted), simulated)


def test_unlike_duplicates_match_a_simulation():
    samples = [1.5 * service_times("lognormal 1"), service_times("2% at 20x"), [0.9, 1.1]]
    simulated = simulate(samples, 0.4, [3], accesses=1_000_000)[:, 0]
    services = [Distribution.from_samples(each) for each in samples]
    assert_agrees(queue.miss_rates(services, Workload(rate=0.4), 3), simulated)


@pytest.mark.parametrize(
    ("options", "rate"),
    [({"mean_batch": 4}, 0.3), ({"concurrency": 3}, 2), ({"concurrency": 2, "mean_batch": 3}, 1)],
)
def test_batches_and_concurrency_match_a_simulation(options, rate):
    samples = service_times("exponential")
    simulated = simulate([samples] * 3, rate, [3], accesses=200_000, **options)[:, 0]
    services = [Distribution.from_samples(samples)] * 3
    assert_agrees(queue.miss_rates(services, Workload(rate=rate, **options), 3), simulated)


@pytest.mark.parametrize("bound", [1, 10, 30])
def test_one_exponential_duplicate_follows_the_closed_form(bound):
    quantiles = -np.log1p(-(np.arange(1_000_000) + 0.5) / 1_000_000)
    (rate,) = queue.miss_rates([Distribution.from_samples(quantiles)], Workload(rate=0.7), bound)
    assert rate == pytest.approx(math.exp(-0.3 * bound), rel=0.01)


def test_duplicates_with_a_constant_service_time_miss_together_even_in_rare_bursts():
    rates = queue.miss_rates([distribution("constant")] * 4, Workload(rate=0.6), 10)
    assert 1e-4 < rates[0] < 3e-4
    assert rates[3] == pytest.approx(rates[0], rel=0.1)


def test_pauses_far_longer_than_a_service_are_raced_away_as_if_independent():
    service = Distribution.from_counts([0.0003, 0.3], [599, 1])
    rates = queue.miss_rates([service] * 3, Workload(rate=150), 0.1)
    assert rates[0] == pytest.approx(0.056, rel=0.1)
    assert rates[2] == pytest.approx(rates[0] ** 3, rel=0.15)


def test_an_idle_store_follows_the_geometric_series():
    service = Distribution.from_counts([1, 20], [9, 1])
    assert queue.miss_rates([service] * 3, Workload(rate=0), 5) == pytest.approx([0.1, 0.01, 0.001])


def test_under_load_the_paper_model_promises_more():
    case = ([distribution("lognormal 1")] * 4, Workload(rate=0.3), 5)
    assert queue.miss_rates(*case)[3] > 100 * paper.miss_rates(*case)[3]


def test_an_overloaded_duplicate_always_misses_and_helps_no_other():
    fast, slow = distribution("exponential"), Distribution.from_samples([5.0])
    workload = Workload(rate=0.5)
    alone, paired = queue.miss_rates([fast] * 2, workload, 4)
    assert queue.miss_rates([slow, fast, fast], workload, 4) == pytest.approx([1, alone, paired])


def test_network_and_each_duplicates_multicast_come_off_the_bound():
    services = [distribution("lognormal 1")] * 3
    delayed = Workload(rate=0.3, network_seconds=1, multicast_seconds=1)
    assert queue.miss_rates(services, delayed, 7)[2] == pytest.approx(
        queue.miss_rates(services, Workload(rate=0.3), 3)[2]
    )
    assert queue.miss_rates(services, delayed, 3.5)[2] == 1


def test_the_same_input_gives_the_same_answer():
    first, second = (
        queue.miss_rates([distribution("Pareto 1.5")] * 4, Workload(rate=0.5), 8) for _ in range(2)
    )
    assert first == second


def test_any_input_gives_rates_between_independence_and_a_single_duplicate():
    random = np.random.default_rng(3)
    for _ in range(60):
        samples = 10 ** random.uniform(-5, 0.5, random.integers(1, 6))
        service = Distribution.from_counts(
            [0, *samples], 10 ** random.uniform(0, 5, len(samples) + 1)
        )
        concurrency = int(random.choice([1, 1, 8]))
        workload = Workload(
            rate=random.choice([1e-6, 0.1, 0.7, 0.999]) * concurrency / service.mean,
            mean_batch=random.choice([1, 1.01, 30]),
            concurrency=concurrency,
        )
        rates = queue.miss_rates([service] * 3, workload, 10 ** random.uniform(-4.3, 1))
        assert 0 <= rates[0] ** 3 * 0.999 <= rates[2] <= rates[1] <= rates[0] <= 1
