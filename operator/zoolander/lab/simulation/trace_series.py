"""A series is one column of load, or one of Prometheus's. This module turns it into rates."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from zoolander.lab.simulation.trace_headings import names_a_counter, states_a_rate
from zoolander.lab.simulation.traces import Trace
from zoolander.model.distribution import Floats
from zoolander.samples.format import SamplesError
from zoolander.samples.reading import listed

MAX_TRACE_SECONDS: Final = 7 * 86_400
MAX_RATE: Final = 1e7

_MIN_RISING_ROWS: Final = 10
"""A shorter series that only rises is as likely to be a ramp as a counter."""
_PERIOD_NAMES: Final = {1.0: "a second", 60.0: "a minute", 3600.0: "an hour", 86_400.0: "a day"}


@dataclass(frozen=True)
class Rates:
    per_second: Floats
    unit: str
    """What the values were before they were converted, such as `accesses a minute`."""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class TraceReading:
    """A trace, and what was read to make it."""

    trace: Trace
    format: str
    columns: tuple[str, ...]
    units: tuple[str, ...]
    totals: Floats
    """The accesses a second of each row."""
    notes: tuple[str, ...]

    def describe(self, source: str) -> str:
        first = (
            f"Read {source} ({self.format}): {listed(self.columns)}, as {self._unit}: "
            f"{len(self.totals):,} rows, median {np.median(self.totals):,.6g} and maximum "
            f"{self.totals.max():,.7g} a second."
        )
        return "\n  ".join([first, *dict.fromkeys(self.notes)])

    def to_document(self, source: str) -> dict[str, object]:
        return {
            "file": source,
            "format": self.format,
            "column": ", ".join(self.columns),
            "unit": self._unit,
            "count": len(self.totals),
            "medianRate": float(np.median(self.totals)),
            "maxRate": float(self.totals.max()),
            "notes": list(dict.fromkeys(self.notes)),
        }

    @property
    def _unit(self) -> str:
        return " and ".join(dict.fromkeys(self.units))


def to_rates(heading: str, seconds: Floats, values: Floats, period: float) -> Rates:
    """`seconds` ascend. Unless the series is a counter, each value was counted over `period`."""
    if names_a_counter(heading) and len(values) > 1:
        if _counts_up(values):
            return _differences(heading, seconds, values)
        note = (
            f"{heading[:60]} is named like a counter, but does not count up: it was read as a rate."
        )
        return Rates(values, "accesses a second", (note,))
    notes: tuple[str, ...] = ()
    if only_rises(values) and not states_a_rate(heading):
        notes = (
            f"{heading[:60]} never falls, and was read as a rate. If it is a counter, end its "
            "heading with _total.",
        )
    unit = "accesses " + _PERIOD_NAMES.get(period, f"in {period:g} s")
    return Rates(values / period, unit, notes)


def only_rises(values: Floats) -> bool:
    return len(values) >= _MIN_RISING_ROWS and _counts_up(values) and _mostly_rises(values)


def check_span(seconds: Floats) -> None:
    if not len(seconds) or not np.ptp(seconds):
        raise SamplesError("it needs rows for two times at least")
    if np.ptp(seconds) > MAX_TRACE_SECONDS:
        raise SamplesError("it is longer than the limit of seven days: check the unit of its times")


def _mostly_rises(values: Floats) -> bool:
    return bool(np.mean(np.diff(values) > 0) > 0.8)


def _counts_up(values: Floats) -> bool:
    """A counter falls only when its process restarts, which is seldom. It then starts from zero."""
    steps = np.diff(values)
    falls = steps < 0
    if steps.max() <= 0 or falls.sum() > max(len(steps) >= 4, len(steps) / 10):
        return False
    restarts = values[1:][falls] <= np.minimum(2 * steps.max(), values[:-1][falls] / 2)
    # A sum over nodes falls by one node's share, which still dwarfs any rise.
    return bool(np.all(restarts | (-steps[falls] > 5 * steps.max())))


def _differences(heading: str, seconds: Floats, values: Floats) -> Rates:
    """Each row gets the rate up to the next. The last row, and a restart, get their neighbours'."""
    rates = np.diff(values) / np.diff(seconds)
    sound = rates >= 0
    note = f"{heading[:60]} is a counter, so its differences were taken"
    restarts = f"; restarts bridged: {np.count_nonzero(~sound)}" if not sound.all() else ""
    per_second = np.interp(seconds, seconds[:-1][sound], rates[sound])
    return Rates(per_second, "a counter", (f"{note}{restarts}.",))
