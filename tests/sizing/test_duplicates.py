import asyncio
import re
from dataclasses import replace
from itertools import pairwise

import pytest

from tests.support.resources import document
from tests.support.simulated_sidecars import Pauses, SimulatedSidecars
from zoolander.api.load import parse_resource
from zoolander.control.telemetry import Telemetry
from zoolander.model.distribution import Distribution
from zoolander.sizing.decision import Reason
from zoolander.sizing.measurements import Measurements, Traffic
from zoolander.sizing.pipeline import Memory, direct
from zoolander.sizing.placement import Placement, Size
from zoolander_sidecar.contract.metrics import Kind

WINDOW = 20


def spec(percentile=99, fan_out=1, minimum=1, maximum=5, **fields):
    objective = {"percentile": percentile, "latency": "100ms", "window": "20s", "fanOut": fan_out}
    bounds, fields = {"min": minimum, "max": maximum}, {"reads": "race"} | fields
    return parse_resource(document(objective=objective, duplicates=bounds, **fields)).spec


def measured(pauses=0, misses=0, seconds=0.001, kind=Kind.READ, accesses=3000):
    service = Distribution.from_counts([seconds, 0.3], [accesses - pauses, pauses])
    return Measurements(
        span_seconds=WINDOW,
        accesses=accesses,
        misses=misses,
        traffic={kind: Traffic(rate=accesses / WINDOW, service={0: service})},
        shard_rates={(0, kind): accesses / WINDOW},
        complete=True,
    )


class Loop:
    """Does at once whatever is decided."""

    def __init__(self, duplicates, resource=None):
        self.spec, self.duplicates = resource or spec(), duplicates
        self.memory, self.now, self.resizes = Memory(), 0.0, []

    def step(self, seen, seconds, in_sync=None, machines=None, sharing=0):
        self.now += seconds
        size = Size(
            self.duplicates, self.duplicates if in_sync is None else in_sync, sharing=sharing
        )
        placement = Placement(partitions={0: size}, machines=machines)
        direction = direct(self.spec, placement, {0: seen}, self.memory, self.now)
        self.memory, wanted = direction.memory, direction.actions.partitions[0]
        if wanted != self.duplicates:
            self.resizes.append((self.now, wanted))
        self.duplicates = wanted
        return direction

    def run(self, seen, windows, **options):
        return [self.step(seen, WINDOW / 2, **options) for _ in range(2 * windows)][-1]


def close_the_loop(store, seconds, step=2):
    loop, telemetry = Loop(store.duplicates), Telemetry(store)

    async def run():
        for _ in range(seconds // step):
            store.run(step)
            await telemetry.poll(store.targets, store.now, WINDOW)
            direction = loop.step(telemetry.observe(store.now, WINDOW, [0])[0], step)
            store.duplicates = loop.duplicates
        return direction

    return loop, asyncio.run(run())


def test_a_pausing_store_grows_within_two_windows_to_ten_times_fewer_misses_and_stays():
    store = SimulatedSidecars(seed=0)
    loop, direction = close_the_loop(store, 100)
    assert loop.duplicates == 3
    assert loop.resizes[-1][0] <= 2 * WINDOW
    assert direction.objective_met
    unaided = SimulatedSidecars(seed=0)
    unaided.run(100)
    store.accesses = store.misses = 0
    store.run(100)
    assert store.misses * 10 < unaided.misses


def test_duplicates_are_added_to_share_reads_but_not_to_share_writes():
    def grown(kind):
        loop = Loop(1, spec(reads="auto"))
        loop.run(measured(misses=3000, seconds=0.01, kind=kind), windows=3)
        return loop.duplicates

    assert grown(Kind.WRITE) == 1 < grown(Kind.READ)


def test_pauses_are_not_taken_to_be_more_for_being_among_fewer_services():
    raced = measured(pauses=10)
    third = Distribution.from_counts([0.001, 0.3], [990, 10])
    traffic = replace(raced.traffic[Kind.READ], service={0: third}, served_share=1 / 3)
    shared = replace(raced, traffic={Kind.READ: traffic})
    whole, part = (1 - Loop(1).step(seen, 1).predicted_level for seen in (raced, shared))
    assert part == pytest.approx(whole, rel=0.15)


def test_pauses_that_all_duplicates_share_end_at_two_and_are_named():
    store = SimulatedSidecars(seed=0)
    store.pauses = [store.pauses[0]] * 8
    loop, direction = close_the_loop(store, 240, step=5)
    assert loop.duplicates == 2
    assert [count for _, count in loop.resizes][-2:] == [3, 2]
    assert direction.decision.reason is Reason.OUT_OF_REACH
    assert "all duplicates share" in direction.decision.sentence()
    assert direction.predicted_level == pytest.approx(direction.observed_level, abs=0.005)


def test_growth_is_explained_and_goes_straight_to_the_size_needed():
    direction = Loop(1).step(measured(5, 160), 1)
    assert re.fullmatch(
        r"Growing to 3 duplicates: of 150 accesses a second, 99\.9\d+% should then finish within "
        r"100ms, and 9\d(\.\d)?% without the change\.",
        direction.decision.sentence(),
    )
    assert direction.objective_met is False


def test_one_pause_in_a_quiet_store_grows_nothing_but_one_in_every_window_does():
    loop = Loop(1)
    loop.run(measured(), windows=30)
    loop.run(measured(1), windows=1)
    loop.run(measured(), windows=10)
    assert loop.resizes == []
    loop.run(measured(1), windows=10)
    assert loop.duplicates == 2


def test_when_pauses_end_the_duplicates_go_after_two_more_quiet_windows():
    loop = Loop(3)
    loop.run(measured(12), windows=10)
    loop.resizes, ended = [], loop.now
    loop.run(measured(), windows=10)
    [(at, duplicates)] = loop.resizes
    assert duplicates == 1
    assert 3 * WINDOW <= at - ended <= 5 * WINDOW


def test_the_misses_of_a_long_copy_are_not_put_down_to_a_common_cause():
    loop = Loop(2, spec(minimum=2, maximum=2))
    before = loop.run(measured(1), windows=2).predicted_level
    loop.run(measured(1, misses=300), windows=4, in_sync=1)
    assert loop.step(measured(1), 1).predicted_level >= before


def test_an_idle_store_keeps_the_duplicates_that_its_pauses_need():
    loop = Loop(3)
    loop.run(measured(5), windows=2)
    loop.run(Measurements(span_seconds=WINDOW, complete=True), windows=150)
    assert loop.resizes == []


def test_reads_that_a_cache_answers_count_as_in_time():
    plain, cached = Loop(1), Loop(1)
    plain.run(measured(1), windows=2)
    direction = cached.run(replace(measured(1), cached_rate=15_000), windows=2)
    assert (plain.duplicates, cached.duplicates) == (2, 1)
    assert direction.predicted_level > 0.999


@pytest.mark.parametrize("duplicates", [2, 3])
def test_between_the_thresholds_nothing_moves(duplicates):
    loop = Loop(duplicates)
    loop.run(measured(2), windows=5)
    assert loop.resizes == []


def test_a_shrink_that_had_to_be_undone_is_slower_the_next_time():
    loop = Loop(2, spec(maximum=2))
    for _ in range(10):
        loop.run(measured(), windows=4)
        loop.run(measured(25), windows=1)
    assert [count for _, count in loop.resizes] == [1, 2]


@pytest.mark.parametrize(
    ("seen", "in_sync"),
    [
        (Measurements(), 3),
        (replace(measured(), complete=False), 3),
        (replace(measured(), drifted=True), 3),
        (replace(measured(), traffic={}), 3),
        (measured(), 2),
        (measured(), 0),
    ],
)
def test_doubt_never_shrinks_anything(seen, in_sync):
    loop = Loop(3)
    loop.run(seen, windows=10, in_sync=in_sync)
    assert loop.resizes == []


def test_with_no_metrics_nothing_is_claimed():
    direction = Loop(2).step(Measurements(), 1)
    assert (direction.observed_level, direction.predicted_level, direction.objective_met) == (
        None,
    ) * 3


def test_too_few_accesses_for_the_nines_are_reported_and_delay_shrinking():
    loop = Loop(2, spec(percentile=99.999))
    direction = loop.run(measured(), windows=10)
    assert (loop.duplicates, direction.objective_met) == (2, None)
    assert "too few to confirm" in direction.decision.sentence()


@pytest.mark.parametrize(
    ("resource", "seen", "duplicates", "why"),
    [
        (spec(), measured(misses=3000, seconds=0.01), 1, "100% busy"),
        (
            spec(),
            measured(misses=300),
            1,
            "10% of accesses miss for a cause that all duplicates share",
        ),
        (spec(), measured(misses=3000), 1, "100% of accesses miss for a cause"),
        (spec(), measured(misses=60, seconds=0.11, accesses=60), 1, "too much of 100ms"),
        (spec(99.99, maximum=2), measured(5, 10), 2, "duplicates.max allows no more"),
        (spec(99.99, maxNodes=2), measured(5, 10), 2, "maxNodes allows no more"),
        (spec(writeAck="all"), measured(5, 160, kind=Kind.WRITE), 1, "writeAck all"),
    ],
)
def test_out_of_reach_it_keeps_the_best_useful_size_and_says_why(resource, seen, duplicates, why):
    loop = Loop(1, resource)
    direction = loop.run(seen, windows=3)
    assert (loop.duplicates, direction.decision.reason) == (duplicates, Reason.OUT_OF_REACH)
    assert why in direction.decision.sentence()


def test_fan_out_takes_more_duplicates():
    single, fanned = Loop(1), Loop(1, spec(fan_out=50))
    for loop in (single, fanned):
        loop.run(measured(5), windows=1)
    assert single.duplicates < fanned.duplicates


def test_a_slow_duplicate_is_not_counted_on():
    traffic = measured(1).traffic[Kind.READ]
    both = {**traffic.service, 1: Distribution.from_counts([0.2], [100])}
    seen = replace(measured(), traffic={Kind.READ: replace(traffic, service=both)})
    assert Loop(2).step(seen, 1).predicted_level == pytest.approx(
        Loop(1).step(measured(1), 1).predicted_level
    )


@pytest.mark.parametrize(("present", "wanted"), [(0, 2), (1, 2), (5, 3)])
def test_bounds_apply_at_once_and_need_no_metrics(present, wanted):
    direction = Loop(present, spec(minimum=2, maximum=3)).step(Measurements(), 1)
    assert (direction.actions.partitions[0], direction.decision.reason) == (wanted, Reason.BOUNDS)


def with_backlog(seen, seconds_each):
    [(kind, traffic)] = seen.traffic.items()
    backlog = {"backlog_accesses": 500, "backlog_seconds": 500 * seconds_each}
    return replace(seen, traffic={kind: replace(traffic, **backlog)})


def test_a_store_that_drains_in_batches_carries_more_and_recovers_sooner_from_a_pause():
    seen = measured(pauses=5, seconds=0.005, kind=Kind.WRITE)
    single, batched = (
        1 - Loop(1).step(with_backlog(seen, each), 1).predicted_level for each in (0.005, 0.001)
    )
    # Five pauses and a deviation, each late for 200 ms and then while 150 a second drain at 1 ms.
    assert batched == pytest.approx(7.2 * 0.205 / WINDOW / (1 - 0.15), rel=0.25)
    assert single > 3 * batched


def test_batches_do_not_make_one_service_quicker():
    seen = with_backlog(measured(seconds=0.11, accesses=60, misses=60), 0.02)
    assert Loop(1).step(seen, 1).predicted_level == 0


@pytest.mark.parametrize(("kind", "level"), [(Kind.READ, 1), (Kind.WRITE, 0)])
def test_only_writes_wait_for_the_log(kind, level):
    seen = replace(measured(kind=kind), log_seconds=0.1)
    assert Loop(2).step(seen, 1).predicted_level == pytest.approx(level, abs=1e-3)


@pytest.mark.parametrize(("paused", "cause"), [(0.0, "outside the stores"), (0.1, "all at once")])
def test_the_measured_coincidence_of_pauses_tells_where_unexpected_misses_arise(paused, cause):
    loop = Loop(3, spec(minimum=3, maximum=3))
    seen = replace(measured(10, misses=250), common_pause_share=paused)
    assert cause in loop.run(seen, windows=6).decision.sentence()


def test_duplicates_that_share_the_reads_keep_room_for_the_loss_of_one():
    loop = Loop(2, spec(reads="auto"))
    loop.run(measured(seconds=0.001, accesses=1200 * WINDOW), windows=3)
    assert loop.duplicates == 3


@pytest.mark.parametrize("duplicates", [1, 2])
def test_nine_windows_in_ten_lie_in_the_range_that_was_predicted_for_them(duplicates):
    store = SimulatedSidecars(seed=3, duplicates=duplicates)
    store.pauses = [Pauses(store.random, every=(0.4, 3)) for _ in range(duplicates)]
    loop, telemetry = (
        Loop(duplicates, spec(minimum=duplicates, maximum=duplicates)),
        Telemetry(store),
    )

    async def windows():
        directions = []
        for _ in range(41):
            await telemetry.poll(store.targets, store.now, WINDOW)
            directions.append(loop.step(telemetry.observe(store.now, WINDOW, [0])[0], WINDOW))
            store.run(WINDOW)
        return directions[1:]

    pairs = [(a.predicted_range, b.observed_level) for a, b in pairwise(asyncio.run(windows()))]
    assert sum(low <= level <= high for (low, high), level in pairs) >= 0.9 * len(pairs)
    # Nor is it wider than is of use. A window has a dozen pauses, and about three that coincide.
    (low, _), usual = pairs[-1][0], sum(1 - level for _, level in pairs) / len(pairs)
    assert 1 - low < (3, 5)[duplicates - 1] * usual


def test_no_duplicate_is_added_to_a_machine_that_has_one_and_none_goes_with_a_lost_machine():
    loop, pausing = Loop(1), measured(pauses=15)
    sentence = loop.run(pausing, 3, machines=2).decision.sentence()
    assert loop.duplicates == 2
    assert "would share one of the cluster's 2 nodes" in sentence
    loop.run(pausing, 3, machines=9)
    assert (grown := loop.duplicates) > 2
    loop.run(pausing, 6, machines=2)
    assert loop.duplicates == grown


def test_duplicates_on_one_machine_are_predicted_as_one():
    def level(duplicates, **placed):
        loop = Loop(duplicates, spec(minimum=duplicates, maximum=duplicates))
        return loop.run(measured(pauses=10), 2, **placed).predicted_level

    assert level(2, sharing=1) == pytest.approx(level(1), abs=1e-3)
    assert level(2) > level(1) + 0.02


def test_the_window_in_which_a_new_duplicate_came_in_sync_says_nothing_of_the_store():
    loop = Loop(1, spec(minimum=2))
    loop.step(measured(), WINDOW)
    loop.step(measured(), WINDOW, in_sync=1)
    learnt = loop.memory.evidence
    loop.step(measured(seconds=0.02), 2 * WINDOW)
    assert loop.memory.evidence is learnt
    loop.step(measured(seconds=0.02), WINDOW)
    assert loop.memory.evidence is not learnt


@pytest.mark.parametrize(("seconds", "is_fitted_again"), [(0.0002, False), (0.003, True)])
def test_a_drift_in_usual_services_is_followed_only_where_it_could_matter(seconds, is_fitted_again):
    loop = Loop(2, spec(minimum=2))
    loop.run(measured(seconds=seconds), 2)
    fitted = loop.memory.capacity
    loop.run(measured(seconds=1.3 * seconds), 4)
    assert (loop.memory.capacity is not fitted) == is_fitted_again
