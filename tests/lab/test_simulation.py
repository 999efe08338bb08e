"""The director against the simulated store. Each `long` test has a shortened form beside it."""

from dataclasses import replace

import numpy as np
import pytest

from zoolander.api.scaling import Cost
from zoolander.lab.requests import engine
from zoolander.lab.requests.setting import Setting
from zoolander.lab.simulation import traces
from zoolander.lab.simulation.built_in import BUILT_IN
from zoolander.lab.simulation.runs import Run, run_baselines, run_director, run_ideal
from zoolander.lab.simulation.scenario import Scenario
from zoolander.lab.simulation.traces import USUAL_MIX, Curve, Trace
from zoolander_sidecar.contract.layout import Reads

pytestmark = [pytest.mark.slow, pytest.mark.parallel]

SEEDS = range(5)
HOT_SEEDS = [*SEEDS[1:], 100, 102, 103]
"""The last three have chance misses, a fast rise and a short move: none may start a long copy."""
STEADY_DAYS = [(13_900, 8), (14_200, 9), (14_500, 7), (14_800, 10), (15_000, 0), (15_300, 11)]
"""Rates and seeds, on both sides of what nine partitions carry."""


def built_in(name, seed=0):
    each = BUILT_IN[name]
    return Scenario(spec=each.spec, trace=each.trace(each.rate), seed=seed)


def through(rates):
    """`rates` is by minute."""
    return Curve(60.0 * np.array([*rates]), np.outer([*rates.values()], USUAL_MIX))


def layout_at(run, minute):
    """Partitions and nodes."""
    step = int(60 * minute / run.scenario.step_seconds) - 1
    return run.partitions[step], run.nodes[step]


def with_spec(scenario, **fields):
    return replace(scenario, spec=scenario.spec.model_copy(update=fields))


@pytest.mark.long
@pytest.mark.parametrize("seed", SEEDS)
def test_a_diurnal_day_is_near_the_ideal_and_meets_the_objective(seed):
    scenario = built_in("diurnal", seed)
    run = run_director(scenario)
    over = run.node_hours / run_ideal(scenario).node_hours - 1
    print(f"\nseed {seed}: {over:+.1%} node-hours, {run.windows_met:.1%} of windows met")
    assert over <= 0.1
    assert run.windows_met >= 0.99


def test_the_steepest_hours_of_a_diurnal_day_are_followed_up_and_down():
    trace = Trace(through({0: 20_000, 90: 23_800, 180: 20_000}))
    scenario = replace(built_in("diurnal"), trace=trace)
    run = run_director(scenario)
    assert run.partitions[0] < max(run.partitions) > run.partitions[-1]
    # The whole day's bound is 10%. Here the load turns at a point, with no slow hours around it.
    assert run.node_hours <= 1.12 * run_ideal(scenario).node_hours
    assert run.windows_met >= 0.99


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in HOT_SEEDS)]
)
def test_a_hot_spot_is_isolated_within_three_minutes_and_rejoins_when_it_cools(seed):
    run = run_director(built_in("hot-spot", seed))
    print(f"\nseed {seed}: isolated after {run.isolated_after_seconds}s, {run.windows_met:.1%}")
    assert 0 < run.isolated_after_seconds <= 180
    assert [layout_at(run, minute)[0] for minute in (10, 20, 60)] == [1, 2, 1]
    assert run.windows_met == 1


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in HOT_SEEDS)]
)
def test_a_hot_key_alone_gets_the_duplicates_that_share_its_reads(seed):
    run = run_director(built_in("hot-key", seed))
    assert run.hot_duplicates > run.other_duplicates == 2
    assert [layout_at(run, minute)[0] for minute in (10, 25, 60)] == [1, 2, 1]
    assert run.windows_met == 1


def test_the_real_policy_carries_the_hot_key_on_the_fewest_that_the_director_gives_it():
    each = BUILT_IN["hot-key"]
    peak = each.trace(each.rate).aimed[0].rates.max()
    setting = Setting(pause_seconds=0.05, utilisation=peak / Setting(utilisation=1).rate)
    assert np.mean(engine.run(setting, "auto", 0).seconds > 0.02) < built_in("hot-key").budget


def test_no_layout_carries_a_hot_key_whose_reads_are_raced():
    assert run_director(with_spec(built_in("hot-key"), reads=Reads.RACE)).windows_met < 0.7


@pytest.mark.parametrize(
    ("hours", "rate", "seed"),
    [
        (2, 14_500, 7),
        *(pytest.param(24, *each, marks=pytest.mark.long) for each in STEADY_DAYS),
    ],
)
def test_steady_noisy_load_moves_nothing(hours, rate, seed):
    trace = traces.steady(rate, hours)
    run = run_director(replace(built_in("steady", seed), trace=trace))
    assert np.std(run.accesses) > 0.01 * np.mean(run.accesses)
    assert (run.moves, len(set(run.nodes))) == (0, 1)


def test_of_four_nodes_duplicates_win_at_light_load_partitions_at_heavy_and_the_mix_between():
    loads = {0: 2600, 5: 2600, 10: 900, 35: 900, 65: 5600, 80: 5600, 85: 2600, 105: 2600}
    cheap_nodes = Cost(nodeHour=0.0001, perThousandMisses=0.068)
    # With little data, so that no layout is kept for what leaving it would cost.
    scenario = replace(built_in("night"), trace=Trace(through(loads)), data_bytes=2.0**22)
    run = run_director(with_spec(scenario, max_nodes=4, cost=cheap_nodes))
    (light, nodes), heavy, between = (layout_at(run, minute) for minute in (35, 80, 105))
    assert (light, heavy, between) == (1, (4, 4), (2, 4))
    assert nodes >= 3


@pytest.mark.parametrize(("price", "at_night"), [(0.068, (3, 6)), (0.0001, (2, 2))])
def test_spare_nodes_at_night_become_duplicates_only_if_that_pays(price, at_night):
    trace = Trace(through({0: 8000, 15: 2667, 40: 2667, 70: 8000, 75: 8000}))
    cost = Cost(nodeHour=0.085, perThousandMisses=price)
    run = run_director(with_spec(replace(built_in("night"), trace=trace), cost=cost))
    assert layout_at(run, 40) == at_night
    partitions, nodes = layout_at(run, 75)
    assert partitions == nodes >= 5


@pytest.mark.long
@pytest.mark.parametrize("seed", SEEDS[:3])
def test_a_priced_night_costs_less_than_the_days_layout_kept(seed):
    scenario = built_in("night", seed)
    run, fixed = run_director(scenario), next(run_baselines(scenario))
    costs = (f"{each.policy} {each.cost:.1f}" for each in (run, fixed, run_ideal(scenario)))
    print(f"\nseed {seed}: {', '.join(costs)}; {run.windows_met:.1%} of windows met")
    assert run.cost < fixed.cost


def test_a_standby_is_counted_apart():
    scenario = replace(built_in("steady"), trace=traces.steady(1000, hours=0.1))
    partitions = scenario.spec.partitions.model_copy(update={"standby": 1})
    run = run_director(with_spec(scenario, partitions=partitions))
    assert (run.node_hours, run.standby_node_hours) == pytest.approx((0.2, 0.2))


def test_a_seed_gives_one_run_and_another_seed_another():
    def misses(seed):
        scenario = replace(built_in("steady", seed), trace=traces.steady(5000, hours=0.2))
        return next(run_baselines(scenario)).misses

    assert misses(1) == misses(1) != misses(2)


def test_a_bad_five_minutes_counts_though_the_whole_run_meets_the_objective():
    scenario = replace(built_in("steady"), trace=traces.steady(1000, hours=1 / 3))
    run = Run(policy="any", scenario=scenario, accesses=[1000] * 60, misses=[20] + [0] * 59)
    assert run.miss_rate < scenario.budget
    assert run.windows_met == 0.75
