"""Runs a scenario under each policy, and computes each run's figures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Final

import numpy as np

from zoolander.api.resource import Spec
from zoolander.lab.simulation.policies import Director, LatencyThreshold, Policy, with_duplicates
from zoolander.lab.simulation.scenario import REPORT_SECONDS, Scenario
from zoolander.lab.simulation.store import SimulatedStore
from zoolander.model.cost import Prices
from zoolander.model.distribution import Floats
from zoolander.sizing.bounds import storage_bytes
from zoolander.sizing.placement import Indexes

DIRECTOR: Final = "director"
IDEAL: Final = "ideal"
_NEAR_BEST: Final = 1.25

Progress = Callable[[str, float], None]
"""A callback that takes a policy's name, and the share of the trace that it has run."""


@dataclass(kw_only=True)
class Run:
    """The result of one policy on one scenario. Each list has an entry for each step."""

    policy: str
    scenario: Scenario
    accesses: list[float] = field(default_factory=list)
    misses: list[float] = field(default_factory=list)
    partitions: list[int] = field(default_factory=list)
    nodes: list[int] = field(default_factory=list)
    """The store nodes, including those that are booting but not the standbys."""
    standby_nodes: list[int] = field(default_factory=list)
    moves: int = 0
    moved_bytes: float = 0.0
    isolated_after_seconds: float | None = None
    """The time from the start of the hot spot until its shard first had a partition to itself."""
    hot_duplicates: int = 0
    """The max duplicates of the hot shard's partition while it held only that shard."""
    other_duplicates: int = 0
    """The max duplicates of any other partition during that time."""

    @property
    def node_hours(self) -> float:
        return self._hours(self.nodes)

    @property
    def standby_node_hours(self) -> float:
        return self._hours(self.standby_nodes)

    def _hours(self, nodes: list[int]) -> float:
        return sum(nodes) * self.scenario.step_seconds / 3600

    @property
    def miss_rate(self) -> float:
        return sum(self.misses) / max(1.0, sum(self.accesses))

    @property
    def window_miss_rates(self) -> Floats:
        """The miss rate in each five minutes."""
        windows = _windows(self.scenario)
        accesses = np.maximum(np.bincount(windows, self.accesses), 1.0)
        return np.asarray(np.bincount(windows, self.misses) / accesses)

    @property
    def windows_met(self) -> float:
        return float(np.mean(self.window_miss_rates <= self.scenario.budget))

    @property
    def cost(self) -> float:
        prices = Prices.of(self.scenario.spec)
        hours = (
            self.node_hours + self.standby_node_hours
        ) / self.scenario.spec.store.nodes_per_duplicate
        return hours * prices.duplicate_hour + sum(self.misses) * prices.miss


def run_director(scenario: Scenario, progress: Progress | None = None) -> Run:
    return _run_directed(DIRECTOR, scenario, scenario.spec, progress)


def run_ideal(scenario: Scenario) -> Run:
    """Runs an ideal policy. It knows each five minutes' mean load and the store's true behaviour,
    splits load perfectly, keeps no margin, and resizes at once and at no cost."""
    run, windows = Run(policy=IDEAL, scenario=scenario), _windows(scenario)
    for load, steps in zip(_window_loads(scenario), np.bincount(windows).tolist(), strict=True):
        partitions, duplicates, misses = _best_layout(scenario, scenario.spec, load)
        run.accesses += [float(load.sum()) * scenario.step_seconds] * steps
        run.misses += [misses * scenario.step_seconds] * steps
        run.partitions += [partitions] * steps
        run.nodes += [partitions * duplicates * scenario.spec.store.nodes_per_duplicate] * steps
    return run


def run_baselines(scenario: Scenario, progress: Progress | None = None) -> Iterator[Run]:
    spec, loads = scenario.spec, _window_loads(scenario)
    peak = loads[(loads / scenario.machine.saturation).max(axis=1).argmax()]
    for share in (1.0, 0.7):
        layout = _best_layout(scenario, spec, peak / share)[:2]
        yield _run(f"fixed-{share:.0%}", scenario, None, layout, progress)
    for name, duplicates in (("two duplicates", 2), ("partitions only", 1)):
        if spec.partitions.min * duplicates <= (spec.max_total_duplicates or np.inf):
            yield _run_directed(name, scenario, with_duplicates(spec, duplicates), progress)
    fixed = with_duplicates(spec, _best_layout(scenario, spec, peak)[1])
    policy = LatencyThreshold(fixed, scenario.budget)
    yield _run("latency threshold", scenario, policy, _first_layout(scenario, fixed), progress)


def _run_directed(name: str, scenario: Scenario, spec: Spec, progress: Progress | None) -> Run:
    has_choice = spec.partitions.max > 1 or spec.duplicates.min < spec.max_duplicates
    policy = Director(spec) if has_choice else None
    return _run(name, scenario, policy, _first_layout(scenario, spec), progress)


def _run(
    name: str,
    scenario: Scenario,
    policy: Policy | None,
    layout: tuple[int, int],
    progress: Progress | None,
) -> Run:
    store = SimulatedStore(scenario, _balanced(scenario.popularity, layout[0]), layout[1])
    run, hot_spot = Run(policy=name, scenario=scenario), scenario.trace.hot_spot
    standbys = 0 if not isinstance(policy, Director) else scenario.spec.partitions.standby
    placement = store.placement
    for start, rates in scenario.loads():
        accesses, misses = store.serve(start, rates)
        now = start + scenario.step_seconds
        if progress:
            progress(name, len(run.nodes) / scenario.steps)
        if start >= 0:
            sizes, in_use = placement.partitions, {0, *placement.shards}
            idle = sum([sizes[i].duplicates for i in sizes if i not in in_use][:standbys])
            run.accesses.append(accesses)
            run.misses.append(misses)
            run.partitions.append(len(in_use))
            members = scenario.spec.store.nodes_per_duplicate
            run.nodes.append((sum(size.duplicates for size in sizes.values()) - idle) * members)
            run.standby_nodes.append(idle * members)
        if hot_spot and now > hot_spot[1]:
            _note_hot_spot(run, store, hot_spot[0], now - hot_spot[1])
        if policy:
            actions = policy(store.placement, store.measure(), now)
            store.obey(actions)
            placement = store.placement
            if start >= 0:
                run.moves += len(actions.start)
                run.moved_bytes += sum(scenario.sizes[list(m.shards)].sum() for m in actions.start)
    return run


def _note_hot_spot(run: Run, store: SimulatedStore, shard: int, seconds: float) -> None:
    if np.sum(store.shards == store.shards[shard]) == 1:
        sizes = {index: size.duplicates for index, size in store.placement.partitions.items()}
        run.isolated_after_seconds = run.isolated_after_seconds or seconds
        run.hot_duplicates = max(run.hot_duplicates, sizes.pop(int(store.shards[shard])))
        run.other_duplicates = max([run.other_duplicates, *sizes.values()])


def _first_layout(scenario: Scenario, spec: Spec) -> tuple[int, int]:
    _, rates = next(scenario.loads())
    return _best_layout(scenario, spec, rates.sum(axis=0))[:2]


def _best_layout(scenario: Scenario, spec: Spec, load: Floats) -> tuple[int, int, float]:
    """The cheapest layout that meets the objective, or else the cheapest of those that come
    nearest. Returns its partitions, duplicates and misses a second."""
    maximum = min(spec.max_partitions, scenario.shards)
    least = max(spec.partitions.min, int(np.ceil(scenario.data_bytes / storage_bytes(spec))))
    partitions, duplicates = np.array(
        [
            (spread, count)
            for spread in range(min(least, maximum), maximum + 1)
            for count in range(spec.duplicates.min, spec.duplicates.max + 1)
            if spread * count <= (spec.max_total_duplicates or np.inf)
        ]
    ).T
    misses = scenario.reference.miss_rates(load / partitions[:, None], duplicates) @ load
    allowed = scenario.budget * load.sum()
    good = misses <= (allowed if misses.min() <= allowed else _NEAR_BEST * misses.min())
    hourly = Prices.of(spec).hourly((partitions * duplicates).astype(np.float64), misses)
    best = np.lexsort((misses, np.where(good, hourly, np.inf)))[0]
    return int(partitions[best]), int(duplicates[best]), float(misses[best])


def _balanced(popularity: Floats, partitions: int) -> Indexes:
    """Each shard's partition, chosen greedily to even out the load."""
    shards, held = np.zeros(len(popularity), dtype=np.intp), np.zeros(partitions)
    for shard in np.argsort(-popularity):
        shards[shard] = held.argmin()
        held[shards[shard]] += popularity[shard]
    return shards


def _windows(scenario: Scenario) -> Indexes:
    middles = (np.arange(scenario.steps) + 0.5) * scenario.step_seconds
    return (middles // REPORT_SECONDS).astype(np.intp)


def _window_loads(scenario: Scenario) -> Floats:
    totals = np.array([rates.sum(axis=0) for start, rates in scenario.loads() if start >= 0])
    windows = _windows(scenario)
    return np.stack([np.bincount(windows, k) / np.bincount(windows) for k in totals.T], axis=1)
