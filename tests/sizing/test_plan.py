import itertools

import numpy as np

from zoolander.sizing.plan import cheapest_layout


def model(pauses, load, dependence=0.8):
    def miss_rates(partitions, duplicates):
        alone = min(1.0, pauses + (load / partitions) ** 2)
        return [alone ** (count**dependence) for count in range(1, duplicates + 1)]

    return miss_rates


def test_the_search_finds_what_trying_every_layout_finds():
    random = np.random.default_rng(0)
    outcomes = set()
    for _ in range(300):
        rates = model(10 ** random.uniform(-3, -0.5), random.uniform(0, 12), random.uniform(0.3, 1))
        budget, cap = 10 ** random.uniform(-5, -1), int(random.integers(2, 200))
        plan = cheapest_layout(
            rates, budget, partitions=range(1, 33), duplicates=range(2, 9), max_total_duplicates=cap
        )
        feasible = [
            (p * d, rates(p, d)[-1])
            for p, d in itertools.product(range(1, 33), range(2, 9))
            if p * d <= cap and rates(p, d)[-1] <= budget
        ]
        outcomes.add(plan.feasible)
        assert plan.feasible == bool(feasible)
        assert plan.chosen.total_duplicates <= cap
        if feasible:
            assert (plan.chosen.total_duplicates, plan.chosen.miss_rate) == min(feasible)
            assert all(each.miss_rate <= budget for each in plan.runners_up)
            assert all(each.miss_rate > budget for each in plan.smaller)
    assert outcomes == {True, False}


def test_out_of_reach_it_spends_no_nodes_that_do_not_help():
    plan = cheapest_layout(
        model(0.01, 0.5, dependence=0), 1e-4, partitions=range(1, 33), duplicates=range(1, 9)
    )
    assert not plan.feasible
    assert (plan.chosen.partitions, plan.chosen.duplicates) == (5, 1)


def test_with_prices_it_finds_what_pricing_every_layout_finds():
    random = np.random.default_rng(0)
    for _ in range(100):
        rates = model(10 ** random.uniform(-3, -1), random.uniform(0, 4))
        price, cap = 10 ** random.uniform(0, 5), int(random.integers(4, 100))
        layouts = itertools.product(range(1, 33), range(1, 5))
        every = [(p, d, rates(p, d)[-1]) for p, d in layouts if p * d <= cap]
        best = sorted((p * d + price * missed, p, d) for p, d, missed in every if missed <= 0.01)
        bounds = {
            "partitions": range(1, 33),
            "duplicates": range(1, 5),
            "max_total_duplicates": cap,
        }
        plan = cheapest_layout(rates, 0.01, all_missed_hour=price, **bounds)
        assert plan.feasible == bool(best)
        assert not best or best[0] == (
            plan.chosen.hourly,
            plan.chosen.partitions,
            plan.chosen.duplicates,
        )
