"""The cells of a trace's column as times or as loads, however they are spelled."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Final

import numpy as np

from zoolander.lab.simulation.trace_headings import LONG_UNITS, period_seconds
from zoolander.model.distribution import Floats
from zoolander.samples.accesses import moment
from zoolander.samples.format import Decimal, SamplesError
from zoolander.samples.numbers import decimal_mark, parse_number, split_cell
from zoolander.samples.units import unit_in, unit_named, words

_DAY: Final = 86_400
_LATEST_EPOCH_SECONDS: Final = 1e11
"""A larger time with no unit is a Unix time in milliseconds."""
_CLOCK: Final = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_WITH_UNIT: Final = re.compile(r"(.*?\d)\s*([^\W\d_]*)")
_FORMATTED: Final = re.compile(
    r"(?P<number>.*?\d) ?(?P<scale>[Kk]|Mil|M)? ?"
    r"(?P<unit>(?:ops|req|reqs|rd|wr|reads|writes|c|p|io|msg)/(?:s|m|min)|ops|rps|opm|rpm)?"
)
"""Grafana formats 1,800 operations a second as `1.80K ops/s`."""
_SCALES: Final = {None: 1.0, "K": 1e3, "k": 1e3, "M": 1e6, "Mil": 1e6}


@dataclass(frozen=True)
class Column:
    heading: str
    cells: Sequence[str]
    lines: Sequence[int]
    decimal: Decimal | None
    semicolons: bool

    def numbers(self, cells: Sequence[str], advice: str) -> Floats:
        """`cells` are this column's, less any unit."""
        spelt = []
        for cell, line in zip(cells, self.lines, strict=True):
            part = split_cell(cell)
            if part is None or part[1] or part[0].startswith(("-", "\u2212")):
                raise self.refusal(line, advice)
            spelt.append((part[0], line))
        decimal = self.decimal or decimal_mark(dict(reversed(spelt)), self.semicolons)
        return np.array([parse_number(number, decimal, line) for number, line in spelt])

    def refusal(self, line: int, advice: str) -> SamplesError:
        cell = self.cells[self.lines.index(line)]
        found = repr(cell[:40]) if cell else "empty"
        return SamplesError(f"line {line}: {self.heading[:40]} is {found}: {advice}")


def read_times(column: Column) -> Floats:
    if all(clocks := [_CLOCK.fullmatch(cell) for cell in column.cells]):
        parts = np.array([[float(part) for part in each.groups("0")] for each in clocks if each])
        seconds = parts @ np.array([3600.0, 60.0, 1.0])
        # A clock that goes back by half a day or more has passed midnight.
        return np.asarray(seconds + _DAY * np.cumsum(np.diff(seconds, prepend=0) <= -_DAY / 2))
    advice = "write every time the same way, as in 90, 1.5min, 13:30 or 2026-03-01 13:30"
    if re.match(r"\d{4}-\d\d-", column.cells[0]):
        moments = list(map(moment, column.cells))
        if None in moments:
            raise column.refusal(column.lines[moments.index(None)], advice)
        return np.array(moments)
    numbers, units = zip(*map(_part_unit, column.cells), strict=True)
    values = column.numbers(numbers, advice)
    usual = 1e-3 if values.min() > _LATEST_EPOCH_SECONDS else 1.0
    if unit := unit_in(column.heading):
        usual = 1 / unit.per_second
    usual = next((LONG_UNITS[w] for w in words(column.heading) if w in LONG_UNITS), usual)
    return np.asarray(values * [each or usual for each in units])


def _part_unit(cell: str) -> tuple[str, float | None]:
    """The number, and the seconds in its unit if it has one."""
    if match := _WITH_UNIT.fullmatch(cell):
        unit = unit_named(match[2])
        if seconds := (1 / unit.per_second if unit else LONG_UNITS.get(match[2].lower())):
            return match[1], seconds
    return cell, None


def read_loads(column: Column) -> tuple[Floats, float]:
    """The values, and the seconds over which each was counted. A unit in the cells decides."""
    parts = [_FORMATTED.fullmatch(cell) for cell in column.cells]
    bare = [
        part["number"] if part else cell for part, cell in zip(parts, column.cells, strict=True)
    ]
    values = column.numbers(bare, "write a number that is 0 or more, as in 120.5")
    values *= [_SCALES[part["scale"] if part else None] for part in parts]
    periods = {period_seconds(unit) for unit in {part["unit"] for part in parts if part} if unit}
    if len(periods) > 1:
        raise SamplesError(f"the cells of {column.heading[:40]!r} differ in unit: keep to one")
    return values, periods.pop() if periods else period_seconds(column.heading)


def is_numeric(column: Column) -> bool:
    """Whether any cell starts with a number, as `12`, `1.8K ops/s` and `3 ms` do."""
    return any(
        (_FORMATTED.fullmatch(cell) and cell[0].isdigit()) or split_cell(cell)
        for cell in column.cells
    )
