"""From a user's file of load over time to a trace, or to a message that says what to change."""

import csv
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Final

import numpy as np

from zoolander.errors import UserError
from zoolander.lab.simulation.trace_cells import Column, is_numeric, read_loads, read_times
from zoolander.lab.simulation.trace_headings import (
    LOAD_WORDS,
    Role,
    differ_by_node,
    measures_something_else,
    names_a_counter,
    role_of,
)
from zoolander.lab.simulation.trace_series import (
    MAX_RATE,
    Rates,
    TraceReading,
    check_span,
    only_rises,
    to_rates,
)
from zoolander.lab.simulation.traces import USUAL_MIX, Curve, Trace
from zoolander.model.distribution import Floats
from zoolander.samples.format import Decimal, SamplesError
from zoolander.samples.load import decode_text
from zoolander.samples.reading import left_out, listed
from zoolander.samples.table import join_quoted

TRACE_FORMAT: Final = 1
MAX_TRACE_BYTES: Final = 8 << 20

_LINES_SNIFFED: Final = 200
_COMMENT: Final = re.compile(r"\s*#(?!N/A\b|[A-Z/0]+[!?])")
"""A spreadsheet's error, such as #DIV/0!, begins a row and not a comment."""
_SUMMARY: Final = re.compile(r"(?i)\W*((grand |sub)?totals?|sum|mean|average|avg|max|min)\W*")
_NO_HEADING: Final = (
    "no heading names a time and a load: start with seconds,reads,writes or seconds,rate"
)


def load_trace(path: Path, decimal: Decimal | None = None) -> Trace:
    return read_trace(path, decimal).trace


def read_trace(path: Path, decimal: Decimal | None = None) -> TraceReading:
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
        text = decode_text(data)
        if text.lstrip().startswith(("{", "[")):
            # Prometheus's client is slow to import.
            from zoolander.lab.simulation.trace_prometheus import read_answer

            return read_answer(text)
        return _read(*_columns(text, decimal))
    except (SamplesError, csv.Error) as error:
        raise UserError(f"{path}: {error}") from None


def _columns(text: str, decimal: Decimal | None) -> tuple[list[Column], list[int]]:
    """The columns, and the lines of the titles and totals around them."""
    if (found := re.search(r"^#\s*format:\s*(\d+)", text, re.M)) and found[1] != str(TRACE_FORMAT):
        raise SamplesError(f"it has format {found[1]:.20}, and this release reads {TRACE_FORMAT}")
    numbered = [
        (n, line)
        for n, line in enumerate(join_quoted(text.splitlines()), 1)
        if re.search(r"\w", line)
    ]
    top, delimiter, headings = _find_heading(numbered)
    rows = [
        (n, cells)
        for n, line in numbered
        if n > top and not _COMMENT.match(line)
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
    lines = [n for n, _ in rows]
    columns = [
        Column(
            heading or f"column {at + 1}",
            [row[at] if at < len(row) else "" for _, row in rows],
            lines,
            decimal,
            delimiter == ";",
        )
        for at, heading in enumerate(headings)
    ]
    read = {top, *lines}
    return columns, [
        n for n, line in numbered if n not in read and not line.startswith(("#", "sep="))
    ]


def _find_heading(numbered: list[tuple[int, str]]) -> tuple[int, str, list[str]]:
    """Its line, delimiter and cells: the last line above the data that names a time and a load.

    Failing that, it is the last that names a time and anything else, such as `Time,Value`.
    """
    found = fallback = None
    for n, line in numbered[:_LINES_SNIFFED]:
        if (found or fallback) and re.match(r"[\s|\"]*\d", line):
            break
        for delimiter in "\t;|, ":
            cells = _split(line.lstrip("# "), delimiter)
            roles = set(map(role_of, cells))
            if Role.TIME in roles and roles & LOAD_WORDS.keys():
                # A comment is the heading only where there is no other, as NumPy writes it.
                found = found if found and line.startswith("#") else (n, delimiter, cells)
                break
            if Role.TIME in roles and len(cells) > 1 and delimiter != " " and line[0] != "#":
                fallback = n, delimiter, cells
                break
    if (best := found or fallback) is None:
        raise SamplesError(_NO_HEADING)
    return best


def _split(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _assign(columns: Sequence[Column]) -> tuple[dict[Role, list[Column]], tuple[str, ...]]:
    """The columns of each role, and notes on the choice. Only one load's nodes may share a role."""
    roles: dict[Role, list[Column]] = {}
    others = []
    for column in columns:
        if role := role_of(column.heading):
            roles.setdefault(role, []).append(column)
        elif is_numeric(column):
            others.append(column)
    notes: tuple[str, ...] = ()
    if not roles.keys() & LOAD_WORDS.keys():
        if not others or any(measures_something_else(column.heading) for column in others):
            raise SamplesError(_NO_HEADING)
        roles[Role.ACCESSES], others = others, []
        notes = ("No heading names a load, so what is beside the time was taken as all accesses.",)
    if {Role.READS, Role.WRITES} <= roles.keys():
        others += roles.pop(Role.ACCESSES, [])
    for role, alike in roles.items():
        headings = [column.heading for column in alike]
        if len(alike) == 1:
            continue
        if role not in LOAD_WORDS or not differ_by_node(headings):
            advice = "keep one of them"
            if role in LOAD_WORDS:
                advice = "if they are parts of it, add them into one column; if not, keep one"
            raise SamplesError(
                f"both {headings[0][:40]!r} and {headings[1][:40]!r} may be the {role}: {advice}"
            )
        notes += (f"Added together, as the {role} of {len(alike)} nodes: {listed(headings)}.",)
    return roles, notes + left_out("the numeric columns", (column.heading for column in others))


def _rows_by_shard(
    times: Floats, lines: Sequence[int], shards: Column | None
) -> dict[int | None, list[int]]:
    """Each shard's rows in order of time. Those under None are for all shards."""
    rows: defaultdict[int | None, list[int]] = defaultdict(list)
    for row in np.argsort(times, kind="stable").tolist():
        # pandas writes 7.0 in a column of numbers that has empty cells.
        number = re.fullmatch(
            r"(?:\+?([0-9]{1,9})(?:[.,]0+)?)?", shards.cells[row] if shards else ""
        )
        if number is None:
            assert shards is not None
            raise shards.refusal(lines[row], "write a shard's number, or nothing for all")
        own = rows[int(number[1]) if number[1] else None]
        if own and times[own[-1]] == times[row]:
            raise SamplesError(
                f"lines {lines[own[-1]]} and {lines[row]} have the same time: add them together"
            )
        own.append(row)
    return rows


def _load(column: Column, times: Floats, groups: Sequence[list[int]]) -> Rates:
    """The column's rate in each row. Each group of rows is one series."""
    values, period = read_loads(column)
    per_second, unit = np.zeros(len(values)), ""
    notes: list[str] = []
    for rows in groups:
        unnamed = role_of(column.heading) is None and not names_a_counter(column.heading)
        if unnamed and only_rises(values[rows]):
            raise SamplesError(
                f"{column.heading[:40]!r} never falls, so it may be a counter: head it "
                "requests_total if it is one, or rate if it is not"
            )
        rates = to_rates(column.heading, times[rows], values[rows], period)
        per_second[rows], unit = rates.per_second, rates.unit
        notes += rates.notes
    if per_second.max() > MAX_RATE:
        advice = f"the limit is {MAX_RATE:,.0f} a second, so give rates and not totals"
        raise column.refusal(column.lines[int(per_second.argmax())], advice)
    return Rates(per_second, unit, tuple(notes))


def _by_kind(given: Mapping[Role, Floats]) -> Floats:
    """[row, kind]"""
    if given.keys() == {Role.ACCESSES}:
        return np.outer(given[Role.ACCESSES], USUAL_MIX)
    kinds = [given.get(Role.READS), given.get(Role.WRITES)]
    known = sum(kind for kind in kinds if kind is not None)
    rest = np.maximum(given.get(Role.ACCESSES, known) - known, 0)
    return np.column_stack([rest if kind is None else kind for kind in kinds])


def _read(columns: Sequence[Column], passed_over: Sequence[int]) -> TraceReading:
    roles, notes = _assign(columns)
    [clock] = roles[Role.TIME]
    times = read_times(clock) if clock.lines else np.zeros(0)
    check_span(times)
    rows = _rows_by_shard(times, clock.lines, next(iter(roles.get(Role.SHARD, [])), None))
    loads = {
        role: [_load(column, times, list(rows.values())) for column in roles[role]]
        for role in LOAD_WORDS
        if role in roles
    }
    rates = _by_kind(
        {role: np.sum([load.per_second for load in own], axis=0) for role, own in loads.items()}
    )
    if not rates.any():
        raise SamplesError("every rate is 0: give some load")
    curves = {shard: Curve(times[own] - times.min(), rates[own]) for shard, own in rows.items()}
    aimed = {shard: curve for shard, curve in curves.items() if shard is not None}
    every = [load for own in loads.values() for load in own]
    return TraceReading(
        trace=Trace(curves.get(None, Curve(np.zeros(1), np.zeros((1, 2)))), aimed),
        format="table",
        columns=tuple(column.heading for role in loads for column in roles[role]),
        units=tuple(load.unit for load in every),
        totals=rates.sum(axis=1),
        notes=(
            *notes,
            *(note for load in every for note in load.notes),
            *left_out("the titles, totals or repeated headings on lines", passed_over),
        ),
    )
