from dataclasses import replace

import numpy as np
import pytest

from tests.support.directed import WINDOW, Directed, spec
from zoolander.model.distribution import Distribution
from zoolander.sizing.decision import Reason
from zoolander.sizing.measurements import Measurements, Traffic
from zoolander.sizing.placement import Size
from zoolander_sidecar.contract.layout import ROOT_SHARD
from zoolander_sidecar.contract.metrics import Kind

USUAL = np.array([0.0005, 0.001, 0.0015])
"""A partition saturates at 1,000 accesses a second."""


def load(total, hot=None, paused=0.0, sizes=2**18, complete=True, home=0.0, kind=Kind.READ):
    """`paused` is the share of its time that a duplicate spends in pauses of 200 ms."""

    def measure(store):
        shards = np.array(store.shards)
        rates = np.full(len(shards), total / len(shards))
        for shard, rate in (hot or {}).items():
            rates[shard] += rate
        bytes_ = np.broadcast_to(sizes, len(shards))
        measured = {}
        for index, size in store.sizes.items():
            held = np.flatnonzero(shards == index).tolist()
            own = {shard: rates[shard] for shard in held} | ({} if index else {ROOT_SHARD: home})
            rate, traffic = sum(own.values()), {}
            if rate:
                counts = [rate * WINDOW / 3] * 3 + [paused * WINDOW / 0.2]
                service = Distribution.from_counts([*USUAL, 0.2], counts)
                each = dict.fromkeys(range(size.in_sync), service)
                traffic = {kind: Traffic(rate=rate, service=each)}
            measured[index] = Measurements(
                span_seconds=WINDOW,
                accesses=rate * WINDOW,
                traffic=traffic,
                shard_rates={(shard, kind): rate for shard, rate in own.items()},
                shard_bytes={shard: bytes_[shard] for shard in held},
                complete=complete,
            )
        return measured

    return measure


@pytest.mark.parametrize(
    ("paused", "missed", "reads"), [(0.02, 0, "race"), (0.1, 0.1, "race"), (0, 0.2, "auto")]
)
def test_while_load_needs_no_split_the_partitions_allowed_change_no_decision(paused, missed, reads):
    def measure(store):
        [(index, each)] = load(100, paused=paused)(store).items()
        return {index: replace(each, misses=missed * each.accesses)}

    bounds = {"min": 1, "max": 3}
    one, eight = (Directed(spec(maximum=n, duplicates=bounds, reads=reads), 1, 1) for n in (1, 8))
    for _ in range(24):
        assert one.step(measure).decision == eight.step(measure).decision
        assert one.duplicates == eight.duplicates
    assert (one.duplicates[0] > 1) == (paused > 0)


@pytest.mark.parametrize("kind", list(Kind))
@pytest.mark.parametrize("after", [0, 100])
def test_rising_load_splits_within_two_windows_and_falling_load_merges_within_nine(kind, after):
    store = Directed(spec())
    assert store.run(2, load(300, kind=kind)).decision.reason is Reason.STEADY
    assert (
        store.step(load(1300, kind=kind))
        .decision.sentence()
        .startswith("Splitting to 2 partitions")
    )
    store.run(1.75, load(1300, kind=kind))
    assert store.held == {0: 32, 1: 32}
    store.run(9, load(after, kind=kind))
    assert store.duplicates == {0: 2}


def test_missing_metrics_never_merge():
    store = Directed(spec(), partitions=3)
    store.run(2, load(2000))
    store.run(20, load(10, complete=False))
    store.run(20)
    assert len(store.held) == 3


def test_observed_misses_alone_change_nothing():
    def missing(store):
        [(index, each)] = load(300)(store).items()
        return {index: Measurements(**vars(each) | {"misses": each.accesses / 2})}

    store = Directed(spec())
    assert store.run(10, missing).objective_met is False
    assert store.duplicates == {0: 2}


def test_pauses_get_duplicates_and_not_partitions():
    store = Directed(spec(duplicates={"min": 1, "max": 4}), duplicates=1)
    store.run(10, load(200, paused=0.02))
    assert store.duplicates == {0: 2}


def test_a_first_cautious_prediction_is_revised_as_pauses_are_counted():
    store = Directed(spec())
    first = store.step(load(200, paused=0.02)).predicted_level
    assert 1 - store.run(12, load(200, paused=0.02)).predicted_level < 0.8 * (1 - first)


def test_only_the_partition_that_needs_another_duplicate_gets_one():
    store = Directed(spec(2, 2, shards=2), partitions=2)
    store.run(10, load(100, hot={1: 500}, paused=0.03))
    assert store.duplicates == {0: 2, 1: 3}


def test_a_hot_shard_gets_its_own_partition_and_nothing_else_moves():
    store = Directed(spec(), partitions=2)
    store.run(2, load(1200))
    assert (
        "hot shard 5 its own partition" in store.step(load(1200, hot={5: 600})).decision.sentence()
    )
    store.run(20, load(1200, hot={5: 600}))
    assert [move.shards for move in store.started] == [(5,)]
    assert store.held[store.shards[5]] == 1


def test_a_shard_that_no_partition_can_carry_is_named_and_takes_no_more_nodes():
    store = Directed(spec())
    direction = store.run(10, load(300, hot={5: 5000}))
    assert "shard 5 alone is more than a partition can carry" in direction.decision.sentence()
    assert store.duplicates == {0: 2, 1: 2}


def test_home_stays_on_partition_zero_and_counts_as_its_load():
    store = Directed(spec())
    store.run(6, load(700, home=600))
    assert store.held[0] < 10 < store.held[1]


def test_of_equally_busy_shards_the_smallest_move():
    sizes = np.where(np.arange(64) % 2, 2**10, 2**20)
    store = Directed(spec())
    store.run(4, load(1300, sizes=sizes))
    assert {shard % 2 for move in store.started for shard in move.shards} == {1}


def test_a_standby_takes_shards_at_once_and_is_replaced():
    store = Directed(spec(standby=1))
    store.run(2, load(300))
    assert [move.target for move in store.step(load(1300)).actions.start] == [1]
    store.run(10, load(1300))
    assert (len(store.duplicates), len(store.held)) == (3, 2)


def test_data_alone_splits_a_partition_and_keeps_it_from_merging():
    store = Directed(spec())
    assert "holds over 256 MiB" in store.step(load(50, sizes=5 * 2**20)).decision.sentence()
    store.run(30, load(50, sizes=5 * 2**20))
    assert store.held == {0: 32, 1: 32}


def test_max_nodes_is_named_when_it_stands_in_the_way():
    store = Directed(spec(maxNodes=6))
    assert "maxNodes allows no more" in store.run(10, load(5000)).decision.sentence()
    assert store.duplicates == {0: 2, 1: 2, 2: 2}


def test_a_merge_that_load_overtakes_is_cancelled():
    store = Directed(spec(), partitions=2)
    store.stalled = True
    store.run(6, load(100))
    [move] = store.moves
    assert store.step(load(1300)).actions.cancel == (move.id,)
    store.run(2, load(1300))
    assert store.held == {0: 32, 1: 32}


def test_a_move_that_is_far_overdue_is_cancelled():
    store = Directed(spec())
    store.stalled = True
    store.run(2, load(1300))
    assert store.step(load(1300), seconds=400).actions.cancel == (1,)


def test_no_move_starts_while_a_duplicate_is_being_copied():
    store = Directed(spec(), partitions=2)
    store.shards = [0] * 64
    store.sizes[0] = Size(2, 1)
    assert not store.step(load(1300)).actions.start
    assert store.step(load(1300)).actions.start


def test_recommend_says_what_it_would_do_and_does_nothing():
    store = Directed(spec(mode="recommend"))
    direction = store.run(4, load(1300))
    assert direction.decision.sentence().startswith(
        "Would split to 2 partitions of 2 duplicates if mode were auto and not recommend: "
    )
    assert (direction.recommended, store.duplicates) == ({0: 2, 1: 2}, {0: 2})


@pytest.mark.parametrize(("price", "duplicates"), [(0.0001, 2), (1.0, 3)])
def test_a_duplicate_beyond_the_objective_is_bought_only_if_it_pays(price, duplicates):
    store = Directed(spec(maximum=1, cost={"nodeHour": 0.085, "perThousandMisses": price}))
    store.run(10, load(300, paused=0.02))
    assert store.duplicates == {0: duplicates}


def test_a_merge_whose_copy_costs_more_than_it_saves_is_not_made():
    def partitions_left(copy_rate):
        bounds = {"max": 8, "copyRate": copy_rate}
        cost = {"nodeHour": 0.085, "perThousandMisses": 0.001}
        store = Directed(spec(partitions=bounds, cost=cost), partitions=2)
        store.run(10, load(100, sizes=2**20))
        return len(store.held)

    assert (partitions_left("4Mi"), partitions_left("0.02Mi")) == (1, 2)


@pytest.mark.parametrize(("reads", "partitions"), [(400, 4), (4000, 1)])
def test_a_calibration_sets_the_load_that_a_partition_takes(reads, partitions):
    measured = {"format": 1, "percentile": 99, "latency": "20ms", "duplicates": 2}
    store = Directed(spec(calibration=measured | {"capacity": {"reads": reads, "writes": 100}}))
    store.run(6, load(1300))
    assert len(store.held) == partitions


def test_a_surge_on_4096_shards_and_200_nodes_is_met_by_disjoint_moves():
    store = Directed(spec(maximum=200, shards=4096), partitions=100)
    store.run(0.5, load(70_000))
    direction = store.run(8, load(120_000))
    assert direction.predicted_level > 0.99
    assert 130 < len(store.held) < 170


def test_a_split_that_finds_no_machine_is_given_up_and_made_once_there_is_one():
    store = Directed(spec())
    store.machines = 2
    store.run(9, load(1300))
    assert len(store.sizes) > 1
    sentence = store.run(5, load(1300)).decision.sentence()
    assert (store.duplicates, store.started) == ({0: 2}, [])
    assert "out of reach because growth was given up for 10m, as no room" in sentence
    store.machines = None
    store.run(24, load(1300))
    assert store.duplicates == {0: 2}
    store.run(8, load(1300))
    assert len(store.held) > 1
