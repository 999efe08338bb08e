"""From a user's file of load over time to a trace, or to a message that says what to change."""

import contextlib
import csv
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Final

import numpy as np

from zoolander.errors import UserError
from zoolander.lab.simulation.traces import USUAL_MIX, Curve, Trace
from zoolander.model.distribution import Floats
from zoolander.samples.format import Decimal, SamplesError
from zoolander.samples.load import decode_text
from zoolander.samples.numbers import decimal_mark, parse_number, split_cell
from zoolander.samples.units import unit_in, unit_named, words

TRACE_FORMAT: Final = 1
MAX_TRACE_BYTES: Final = 8 << 20
MAX_TRACE_SECONDS: Final = 7 * 86_400
MAX_RATE: Final = 1e7

_DAY: Final = 86_400
_LINES_SNIFFED: Final = 200
_LATEST_EPOCH_SECONDS: Final = 1e11
"""A larger time with no unit is a Unix time in milliseconds."""
_LONG_UNITS: Final = {
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
}
_LOAD_WORDS: Final = {
    "reads": {"read", "reads", "get", "gets"},
    "writes": {"write", "writes", "put", "puts", "set", "sets"},
    "accesses": {"accesses", "rate", "requests", "load", "ops", "rps", "qps"},
}
_TIME_WORDS: Final = frozenset({"time", "timestamp", "t", "ts", "date", "datetime", "elapsed"})
_OTHER_WORDS: Final = frozenset({"latency", "ms", "bytes", "size", "error", "errors", "miss", "p"})
_SUMMARY: Final = re.compile(r"(?i)\W*((grand |sub)?totals?|sum|mean|average|avg|max|min)\W*")
_CLOCK: Final = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_WITH_UNIT: Final = re.compile(r"(.*?\d)\s*([^\W\d_]*)")


@dataclass(frozen=True)
class _Column:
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


def load_trace(path: Path, decimal: Decimal | None = None) -> Trace:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TRACE_BYTES + 1)
    except OSError as error:
        raise UserError(
            f"cannot read the trace {path}: {error.strerror}; name a CSV file, or one of diurnal, "
            "hot-spot, hot-key, night and steady"
        ) from None
    try:
        if len(data) > MAX_TRACE_BYTES:
            raise SamplesError(f"it is over the limit of {MAX_TRACE_BYTES >> 20} MiB: thin it out")
        return _trace(_columns(decode_text(data), decimal))
    except (SamplesError, csv.Error) as error:
        raise UserError(f"{path}: {error}") from None


def _columns(text: str, decimal: Decimal | None) -> dict[str, _Column]:
    """By role."""
    if (found := re.search(r"^#\s*format:\s*(\d+)", text, re.M)) and found[1] != str(TRACE_FORMAT):
        raise SamplesError(f"it has format {found[1]:.20}, and this release reads {TRACE_FORMAT}")
    if text.lstrip().startswith(("{", "[")):
        raise SamplesError("it is JSON: write a row for each time, under seconds,reads,writes")
    numbered = [(n, line) for n, line in enumerate(text.splitlines(), 1) if re.search(r"\w", line)]
    top, delimiter, headings = _find_heading(numbered)
    rows = [
        (n, cells)
        for n, line in numbered
        if n > top and not line.lstrip().startswith("#")
        if (cells := _split(line, delimiter)) != headings
    ]
    while rows and any(map(_SUMMARY.fullmatch, rows[-1][1][:2])):
        rows.pop()
    for n, cells in rows:
        if any(cells[len(headings) :]):
            raise SamplesError(
                f"line {n} has {len(cells)} cells under {len(headings)} headings: head every "
                "column, and with decimal commas part the columns with semicolons"
            )
    columns: dict[str, _Column] = {}
    for at, heading in enumerate(headings):
        if role := _role(heading):
            if role in columns:
                raise SamplesError(
                    f"both {columns[role].heading[:40]!r} and {heading[:40]!r} may be the {role}: "
                    "keep one of them"
                )
            cells = [row[at] if at < len(row) else "" for _, row in rows]
            columns[role] = _Column(heading, cells, [n for n, _ in rows], decimal, delimiter == ";")
    return columns


def _find_heading(numbered: list[tuple[int, str]]) -> tuple[int, str, list[str]]:
    """Its line, delimiter and cells: the last line above the data that names a time and a load."""
    found = None
    for n, line in numbered[:_LINES_SNIFFED]:
        if found and re.match(r"[\s|\"]*\d", line):
            break
        for delimiter in "\t;|, ":
            cells = _split(line.lstrip("# "), delimiter)
            roles = set(map(_role, cells))
            if "time" in roles and roles & _LOAD_WORDS.keys():
                # A comment is the heading only where there is no other, as NumPy writes it.
                found = found if found and line.startswith("#") else (n, delimiter, cells)
                break
    if found is None:
        raise SamplesError(
            "no heading names a time and a load: start with seconds,reads,writes or seconds,rate"
        )
    return found


def _split(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _role(heading: str) -> str | None:
    found = set(words(heading))
    if found - {"id", "number"} == {"shard"}:
        return "shard"
    if load := next((role for role, names in _LOAD_WORDS.items() if found & names), None):
        return None if found & (_OTHER_WORDS | _TIME_WORDS) else load
    if found and all(word in _LONG_UNITS or unit_named(word) for word in found):
        return "time"
    return "time" if found & _TIME_WORDS and "latency" not in found else None


def _long_unit(heading: str) -> float | None:
    return next((_LONG_UNITS[word] for word in words(heading) if word in _LONG_UNITS), None)


def _times(column: _Column) -> Floats:
    if all(clocks := [_CLOCK.fullmatch(cell) for cell in column.cells]):
        parts = np.array([[float(part) for part in each.groups("0")] for each in clocks if each])
        seconds = parts @ np.array([3600.0, 60.0, 1.0])
        # A clock that goes back by half a day or more has passed midnight.
        return np.asarray(seconds + _DAY * np.cumsum(np.diff(seconds, prepend=0) <= -_DAY / 2))
    advice = "write every time the same way, as in 90, 1.5min, 13:30 or 2026-03-01 13:30"
    if re.match(r"\d{4}-\d\d-", column.cells[0]):
        moments = list(map(_moment, column.cells))
        if None in moments:
            raise column.refusal(column.lines[moments.index(None)], advice)
        return np.array(moments)
    numbers, units = zip(*map(_part_unit, column.cells), strict=True)
    values = column.numbers(numbers, advice)
    usual = 1e-3 if values.min() > _LATEST_EPOCH_SECONDS else 1.0
    if unit := unit_in(column.heading):
        usual = 1 / unit.per_second
    usual = _long_unit(column.heading) or usual
    return np.asarray(values * [each or usual for each in units])


def _moment(cell: str) -> float | None:
    with contextlib.suppress(ValueError):
        moment = datetime.fromisoformat(cell)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return None


def _part_unit(cell: str) -> tuple[str, float | None]:
    """The number, and the seconds in its unit if it has one."""
    if match := _WITH_UNIT.fullmatch(cell):
        unit = unit_named(match[2])
        if seconds := (1 / unit.per_second if unit else _LONG_UNITS.get(match[2].lower())):
            return match[1], seconds
    return cell, None


def _rates(columns: Mapping[str, _Column]) -> Floats:
    """[row, kind]"""

    def per_second(column: _Column) -> Floats:
        advice = "write a number that is 0 or more, as in 120.5"
        rates = column.numbers(column.cells, advice) / (_long_unit(column.heading) or 1)
        if rates.max() > MAX_RATE:
            advice = f"the limit is {MAX_RATE:,.0f} a second, so give rates and not totals"
            raise column.refusal(column.lines[int(rates.argmax())], advice)
        return rates

    given = {role: per_second(columns[role]) for role in _LOAD_WORDS if role in columns}
    if given.keys() == {"accesses"}:
        return np.outer(given["accesses"], USUAL_MIX)
    kinds = [given.get("reads"), given.get("writes")]
    known = sum(kind for kind in kinds if kind is not None)
    rest = np.maximum(given.get("accesses", known) - known, 0)
    return np.column_stack([rest if kind is None else kind for kind in kinds])


def _trace(columns: Mapping[str, _Column]) -> Trace:
    lines = columns["time"].lines
    if not lines or not np.ptp(times := _times(columns["time"])):
        raise SamplesError("it needs rows for two times at least")
    if np.ptp(times) > MAX_TRACE_SECONDS:
        raise SamplesError("it is longer than the limit of seven days: check the unit of its times")
    if not (rates := _rates(columns)).any():
        raise SamplesError("every rate is 0: give some load")
    rows: defaultdict[int | None, list[int]] = defaultdict(list)
    for row in np.argsort(times, kind="stable").tolist():
        cell = columns["shard"].cells[row] if "shard" in columns else ""
        if not re.fullmatch(r"[0-9]{0,9}", cell):
            raise columns["shard"].refusal(lines[row], "write a shard's number, or nothing for all")
        own = rows[int(cell) if cell else None]
        if own and times[own[-1]] == times[row]:
            raise SamplesError(
                f"lines {lines[own[-1]]} and {lines[row]} have the same time: add them together"
            )
        own.append(row)
    curves = {shard: Curve(times[own] - times.min(), rates[own]) for shard, own in rows.items()}
    aimed = {shard: curve for shard, curve in curves.items() if shard is not None}
    return Trace(curves.get(None, Curve(np.zeros(1), np.zeros((1, 2)))), aimed)
