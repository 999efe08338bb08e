"""This module estimates the load and the size to plan for in each shard.

Load is smoothed so that it rises quickly and falls slowly. It is then extrapolated for three
patterns: one shard heating up, a steady climb of the whole load, and a slow trend.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Final

import numpy as np

from zoolander.model.distribution import Floats
from zoolander.sizing.measurements import KINDS, Measurements
from zoolander.sizing.placement import Indexes
from zoolander_sidecar.contract.layout import ROOT_SHARD

# In units of the objective's window.
_FIRST_LOOK: Final = 0.25
"""Incomplete measurements of the load are ignored until they span this long."""
_RISE: Final = 1.5
_FALL: Final = 3.0
"""`_RISE` and `_FALL` are the time constants of the smoothing, upward and downward."""
_NOISE_MEMORY: Final = 30.0
_MIN_WATCH: Final = 5.0
_LOOK_AHEAD: Final = 2.0
"""How far ahead a heating shard's load is forecast: half a window for the measurements' age, and
the rest to start a partition and copy the shard."""
_RECENT_GAP: Final = 0.2
_CLIMB_SPANS: Final = np.array([6.0, 4.0, 2.0, 0.0])
_CLIMB_AHEAD: Final = 4.0
"""How far ahead a climb of the whole load is forecast. It is longer than `_LOOK_AHEAD` because a
split takes many copies, and a hot shard takes one."""
_TREND_LAGS: Final = (10.0, 20.0)
"""The time constants of the two moving averages from which the slow trend is estimated."""
_RISE_AHEAD: Final = 6.0
"""How far ahead a slow rise is forecast: to the middle of a paced split."""
_FALL_AHEAD: Final = 18.0
"""How far ahead a slow fall is forecast. A merge comes late: after the slow smoothing, a wait, and
a calm spell in the noise."""

_SURGE_DEVIATIONS: Final = 5.0
_HEATING_DEVIATIONS: Final = 4.0
_CLIMB_DEVIATIONS: Final = 7.0
_FALL_DEVIATIONS: Final = 0.8
"""How far the two moving averages must differ to show a fall, in deviations of one window's noise.
That is about five deviations of the difference itself."""
_MIN_HEATING: Final = 0.05
"""To count as heating, a shard must gain this share of its partition's load in a window, beyond the
growth of the whole store."""
_IDLE_RATE: Final = 0.01
"""An idle store's demand stops decaying below this many accesses a second, so that it keeps the
duplicates that hide its pauses."""
_LARGEST_NOISE: Final = 0.2
_LARGEST_TREND: Final = 0.04
"""The most by which the trend may change the load. It equals a merge's headroom, so that a forecast
fall that does not come overloads nothing."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Demand:
    """The load and the size of each shard, and the history from which load is forecast.

    The root shard is each array's last row, so that ROOT_SHARD, which is -1, indexes it.
    """

    rates: Floats
    """[shard, kind]: the accesses a second to plan for."""
    smoothed: Floats
    """The same, without any forecast."""
    heating: frozenset[int] = frozenset()
    """Shards whose load is rising much faster than the rest."""
    sizes: Floats
    """[shard]: bytes."""
    full_bytes: float = math.inf
    """The bytes of data that would fill a partition's heap. It is measured, since small znodes take
    far more heap than their data."""
    at: float | None = None
    """When `rates` was last measured, if ever."""
    noise: float = 0.0
    """The standard deviation of a partition's load from window to window, as a share of it."""
    recent: tuple[tuple[float, Floats], ...] = ()
    """Pairs of a time and the shards' unsmoothed loads, going back a window or just over."""
    totals: tuple[tuple[float, float], ...] = ()
    """Pairs of a time and the total unsmoothed load, going back far enough to see a climb."""
    averages: tuple[float, ...] = ()
    """The moving averages of the total load, one for each of `_TREND_LAGS`."""
    falling: bool = False
    """Whether `averages` show a fall that noise does not explain."""
    noise_windows: float = 0.0
    """How many windows the estimate of `noise` is based on."""

    @property
    def shards(self) -> int:
        return len(self.sizes) - 1


def no_demand(shards: int) -> Demand:
    rates = np.zeros((shards + 1, len(KINDS)))
    return Demand(rates=rates, smoothed=rates, sizes=np.zeros(shards + 1))


def by_partition(values: Floats, shards: Indexes, partitions: int = 0) -> Floats:
    """Sums rows by the partition that holds each, ROOT_SHARD's into partition 0."""
    holders = np.append(shards, 0)
    if values.ndim == 1:
        return np.asarray(np.bincount(holders, values, partitions), dtype=np.float64)
    return np.stack([np.bincount(holders, column, partitions) for column in values.T], axis=-1)


def follow(
    before: Demand,
    measured: Mapping[int, Measurements],
    shards: Indexes,
    now: float,
    window_seconds: float,
) -> Demand:
    """The demand after one more set of measurements. Missing measurements lower nothing."""
    complete = bool(measured) and all(each.complete for each in measured.values())
    raw, sizes = _read(measured, shards)
    demand = replace(before, sizes=sizes if complete else np.maximum(sizes, before.sizes))
    if known := [each for each in measured.values() if each.fullness and each.shard_bytes]:
        data = sum(sum(each.shard_bytes.values()) for each in known)
        demand = replace(demand, full_bytes=data / sum(each.fullness for each in known))
    span = max((each.span_seconds for each in measured.values()), default=0.0)
    if not complete and span < _FIRST_LOOK * window_seconds:
        return demand
    if before.at is None:
        return replace(demand, rates=raw, smoothed=raw, at=now)

    holders = np.append(shards, 0)
    load, smooth = raw.sum(axis=1), before.smoothed.sum(axis=1)
    held, held_smooth = by_partition(load, shards), by_partition(smooth, shards)
    # Whether load is rising is judged by partition. Judged by shard, noise alone would ratchet the
    # loads up.
    windows = min(max(now - before.at, 0.0) / window_seconds, 1.0)
    rise, fall = (-math.expm1(-windows / lag) for lag in (_RISE, _FALL))
    weight = np.where(held > held_smooth, rise, fall if complete else 0.0)[holders]
    chance = np.sqrt((held_smooth + 1) / window_seconds) + before.noise * held_smooth
    surging = (held - held_smooth > _SURGE_DEVIATIONS * chance)[holders]
    weight[surging] = 1.0
    if not load.any() and smooth.sum() < _IDLE_RATE:
        weight[:] = 0.0
    rates = before.smoothed + weight[:, None] * (raw - before.smoothed)
    demand = replace(demand, rates=rates, smoothed=rates, heating=frozenset(), at=now)
    if not complete:
        return replace(demand, recent=(), totals=())

    demand, recent = _trend(demand, float(load.sum()), windows), before.recent
    while len(recent) > 1 and now - recent[1][0] >= window_seconds:
        recent = recent[1:]
    if recent and (age := (now - recent[0][0]) / window_seconds) >= 1:
        least = np.maximum(_MIN_HEATING * held_smooth, _HEATING_DEVIATIONS * chance)[holders]
        demand = _forecast(demand, raw, recent[0][1], age, least)
        demand = _note_noise(demand, held, by_partition(recent[0][1], shards), windows)
    if not recent or now - recent[-1][0] >= _RECENT_GAP * window_seconds:
        recent = (*recent, (now, load))
        demand = replace(demand, totals=(*demand.totals, (now, float(load.sum()))))
    if demand.heating:
        return replace(demand, recent=recent, totals=())
    return _extrapolate_rise(replace(demand, recent=recent), window_seconds)


def _read(measured: Mapping[int, Measurements], shards: Indexes) -> tuple[Floats, Floats]:
    holders, count = [*shards.tolist(), 0], len(shards)
    # Lists, since an array is slow to fill an item at a time.
    reads, writes, sizes = ([0.0] * len(holders) for _ in range(3))
    read, _ = KINDS
    for index, each in measured.items():
        for (shard, kind), rate in each.shard_rates.items():
            if ROOT_SHARD <= shard < count:
                (reads if kind == read else writes)[shard] += rate
        for shard, size in each.shard_bytes.items():
            # A copy under way, or one that is not yet dropped, is not the shard's size.
            if ROOT_SHARD <= shard < count and holders[shard] == index:
                sizes[shard] = size
    return np.column_stack([reads, writes]), np.array(sizes)


def _forecast(demand: Demand, raw: Floats, earlier: Floats, age: float, least: Floats) -> Demand:
    """Extrapolates the load of each shard that gained `least` more than the store's growth
    explains.

    Other shards are left alone, or a step in the whole load would be forecast at three times its
    size.
    """
    load = raw.sum(axis=1)
    growth = max(1.0, float(load.sum() / earlier.sum())) if earlier.any() else np.inf
    heating = np.flatnonzero((load / growth - earlier > least / growth)[:-1])
    rates = demand.rates.copy()
    ahead = 1 + _LOOK_AHEAD / age * (1 - earlier[heating] / load[heating])
    rates[heating] = np.maximum(rates[heating], raw[heating] * ahead[:, None])
    return replace(demand, rates=rates, heating=frozenset(heating.tolist()))


def _trend(demand: Demand, total: float, windows: float) -> Demand:
    """Extrapolates a slow rise or fall of the whole load, such as a daily cycle.

    On a steady slope, the two averages differ by the slope times the difference of their lags.
    """
    newer, older = (
        average - math.expm1(-windows / lag) * (total - average)
        for average, lag in zip(demand.averages or (total, total), _TREND_LAGS, strict=True)
    )
    slope = (newer - older) / (newer or 1) / (_TREND_LAGS[1] - _TREND_LAGS[0])
    if falling := older - newer > _FALL_DEVIATIONS * demand.noise * newer:
        trend = slope * _FALL_AHEAD
    else:
        # Do not take a noisy dip for a fall, or a crest for a rise. A resize made for one would be
        # undone at the other.
        ahead = newer * (1 + max(0.0, slope) * (_TREND_LAGS[0] + _RISE_AHEAD))
        trend = max(ahead / (float(demand.rates.sum()) or 1) - 1, -demand.noise)
    trend = min(max(trend, -_LARGEST_TREND), _LARGEST_TREND)
    rates = demand.rates * (1 + trend)
    return replace(demand, rates=rates, averages=(newer, older), falling=falling)


def _extrapolate_rise(demand: Demand, window_seconds: float) -> Demand:
    """Extrapolates a rise of the whole load that has lasted three consecutive spans. A single step
    in the load shows in at most two, and so is ignored."""
    if not demand.totals:
        return demand
    times, totals = np.transpose(demand.totals)
    marks = times[-1] - _CLIMB_SPANS * window_seconds
    if times[0] > marks[0]:
        return demand
    demand = replace(demand, totals=demand.totals[np.searchsorted(times, marks[0], "right") - 1 :])
    loads = np.interp(marks, times, totals)
    slopes = np.diff(loads) / -np.diff(_CLIMB_SPANS)
    chance = math.sqrt((loads[0] + 1) / window_seconds) + demand.noise * loads[0]
    if slopes.min() <= 0 or loads[-1] - loads[0] < _CLIMB_DEVIATIONS * chance:
        return demand
    ahead = loads[-1] + _CLIMB_AHEAD * min(slopes.mean(), 2 * slopes.min())
    return replace(demand, rates=demand.rates * max(1.0, ahead / demand.rates.sum()))


def _note_noise(demand: Demand, new: Floats, old: Floats, windows: float) -> Demand:
    """Updates the estimate of the noise from the partitions' loads now and a window ago. `windows`
    have passed since the last update."""
    if not (total := float(np.sum(new + old))) or not windows or demand.heating:
        return demand
    # For normal noise the mean difference of two windows is 2 / sqrt(pi) deviations.
    seen = math.sqrt(math.pi) * float(np.sum(np.abs(new - old))) / total
    # A step in the load is not noise, so one window counts for only so much.
    seen = min(seen, 3 * demand.noise + 0.02, _LARGEST_NOISE)
    watched = min(demand.noise_windows + windows, _NOISE_MEMORY)
    noise = demand.noise + windows / max(watched, _MIN_WATCH) * (seen - demand.noise)
    return replace(demand, noise=noise, noise_windows=watched)
