"""Service times from a table: which column holds them, and what the other columns say of it."""

import re
from typing import Final

import numpy as np

from zoolander.model.distribution import Distribution, Floats
from zoolander.samples import tools
from zoolander.samples.accesses import from_accesses, read_stamps
from zoolander.samples.format import Hints, SamplesError, Unit
from zoolander.samples.numbers import plain_seconds, split_cell, to_counts, to_seconds
from zoolander.samples.queueing import Marks, Stamps
from zoolander.samples.reading import Samples, left_out
from zoolander.samples.summaries import OBSERVE
from zoolander.samples.table import LINES_SNIFFED, Table, names_latency, parse_table
from zoolander.samples.units import agreed_unit, unit_in, words

_SEND_WORDS: Final = frozenset({"sent", "send", "start", "started", "begin", "issued"})
_REPLY_WORDS: Final = frozenset({"end", "ended", "finished", "completed", "replied", "received"})
_STAMP_WORDS: Final = frozenset({"timestamp", "stamp", "ts", "epoch", "unix", "date", "at"})
_COUNT_WORDS: Final = frozenset({"count", "counts", "frequency", "freq", "occurrences", "weight"})
_OTHER_WORDS: Final = (
    {"id", "index", "seq", "code", "status", "bytes", "size"}
    | _SEND_WORDS
    | _REPLY_WORDS
    | _STAMP_WORDS
    | _COUNT_WORDS
)
_RANK_WORDS: Final = frozenset({"le", "percentile", "quantile", "cumulative"})
_STATISTIC: Final = re.compile(
    r"(?i)(?<![a-z\d])(p(50|75|9\d+)(\.\d+)?|\d\d(\.\d+)?(th|%)|avg|average|mean|median|max(imum)?"
    r"|min(imum)?|(histogram_)?quantile|percentile)(?![a-z\d])|\d\dthPercentile"
)
_PANEL_STEP_SECONDS: Final = 5


def read_table(text: str, hints: Hints, file_name: str) -> Samples:
    if (plain := _read_plain(text.splitlines(), hints)) is not None:
        return plain
    table = parse_table(text, hints)
    known = tools.recognise(table, hints, file_name)
    if known and hints.column is not None:
        # The file's own headings count too, since k6's column is renamed for its metric.
        headed = table if hints.column.strip() in table.headings else known.table
        known = known if _named_column(headed, hints.column) == known.column else None
    if known:
        return _read_tool(known, hints)
    column = _choose_column(table) if hints.column is None else _named_column(table, hints.column)
    heading = table.headings[column]
    warnings = _check_not_summary(table, column, insisted=hints.column is not None)
    unit = agreed_unit(heading, hints.unit)
    took = _seconds(table, column, unit, hints)
    name = heading or f"column {column + 1}"
    if (tally := _tally(table, column)) is not None:
        at, counts = tally
        return Samples(
            service=Distribution.from_counts(took, counts),
            format="tally",
            column=f"{name}, weighted by {table.headings[at]}",
            unit=unit,
            notes=_unread(table, column, at),
            warnings=warnings,
        )
    stamps = _stamps(table, column)
    return from_accesses(
        took,
        stamps,
        hints,
        format="table",
        column=name,
        unit=unit,
        notes=_unread(table, column),
        warnings=warnings or _interval_warning(table, column, stamps),
    )


def _read_plain(lines: list[str], hints: Hints) -> Samples | None:
    """The usual file, one heading over bare numbers, at ten times the speed."""
    if len(lines) < 2 or hints != Hints() or not re.fullmatch(r"[^\W\d]+", heading := lines[0]):
        return None
    unit = unit_in(heading)
    if unit is None or not names_latency(heading):
        return None
    if _STATISTIC.search(heading) or _RANK_WORDS & set(words(heading)):
        return None
    if (took := plain_seconds(lines[1:], unit)) is None:
        return None
    return from_accesses(took, None, hints, format="table", column=heading, unit=unit)


def _read_tool(known: tools.ToolTable, hints: Hints) -> Samples:
    table, unit = known.table, tools.tool_unit(known.tool, known.unit, hints)
    stamps = None
    if known.stamp_column is not None:
        stamps = read_stamps(table.cells(known.stamp_column), known.stamp_unit, known.marks)
    return from_accesses(
        _seconds(table, known.column, unit, hints),
        stamps,
        hints,
        format=known.tool,
        column=table.headings[known.column],
        unit=unit,
        notes=known.notes + _unread(table, known.column),
    )


def _seconds(table: Table, column: int, unit: Unit | None, hints: Hints) -> Floats:
    cells = table.cells(column)
    return to_seconds(cells, table.lines, unit, hints.decimal, semicolons=table.semicolons)


def _numeric(table: Table) -> list[int]:
    sniffed = table.rows[:LINES_SNIFFED]
    return [
        at
        for at in range(len(table.headings))
        if any(at < len(row) and split_cell(row[at]) for row in sniffed)
    ]


def _unread(table: Table, *read: int) -> tuple[str, ...]:
    others = (table.headings[at] or at + 1 for at in _numeric(table) if at not in read)
    # In a table of one column, a blank line may have been an access with no time.
    blanks = table.blank_lines if len(table.headings) == 1 else []
    return (
        *left_out("the numeric columns", others),
        *left_out("the titles, totals or repeated headings on lines", table.passed_over),
        *left_out("the blank lines", blanks),
    )


def _named_column(table: Table, wanted: str) -> int:
    headings = table.headings
    named = [at for at, name in enumerate(headings) if name.lower() == wanted.strip().lower()]
    if len(named) == 1:
        return named[0]
    if not named and wanted.isdecimal() and 1 <= int(wanted) <= len(headings):
        return int(wanted) - 1
    raise SamplesError(
        f"--column {wanted} does not pick one column: "
        f"choose from {_list(headings, list(range(len(headings))))}"
    )


def _choose_column(table: Table) -> int:
    headings, numeric = table.headings, _numeric(table)
    likely = [
        at
        for at in numeric
        if _OTHER_WORDS.isdisjoint(words(headings[at]))
        or (names_latency(headings[at]) and unit_in(headings[at]))
    ]
    first_cells = {at: next(filter(None, map(split_cell, table.cells(at)))) for at in likely}
    timed = [at for at in likely if unit_in(headings[at]) or first_cells[at][1]]
    # A column that is headed as the latency is the one, even if it starts with no number.
    named = [at for at in likely if names_latency(headings[at])] or [
        at for at, name in enumerate(headings) if names_latency(name) and unit_in(name)
    ]
    choices = [at for at in named if unit_in(headings[at]) or at in timed]
    choices = choices or sorted({*named, *timed}) or likely
    if len(choices) == 1 or (choices and all(_STATISTIC.search(headings[at]) for at in choices)):
        return choices[0]
    raise SamplesError(
        "it is not clear which column holds the service times: "
        f"pass --column with one of {_list(headings, choices or numeric)}"
    )


def _check_not_summary(table: Table, column: int, *, insisted: bool) -> tuple[str, ...]:
    """Refuses a table of percentiles or means. If the user has named its column, only warns."""
    suspects = [name for name in table.headings if _RANK_WORDS & set(words(name))]
    if _STATISTIC.search(table.headings[column]):
        suspects.insert(0, table.headings[column])
    if not any(_COUNT_WORDS & set(words(name)) for name in table.headings):
        suspects += [name for name in table.headings if "bucket" in words(name)]
    if not suspects:
        return ()
    finding = f"column {suspects[0][:60]!r} suggests a summary, such as a dashboard's panel"
    if insisted:
        return (f"The {finding}. A summary hides rare pauses, so the prediction may be far off.",)
    raise SamplesError(
        f"the {finding}, and not one access a row: save the /metrics page with the histogram "
        f"behind it, {OBSERVE}, or insist with --column"
    )


def _count_columns(table: Table, column: int) -> list[int]:
    """Those headed `count` or the like, but not `retry_count`, which counts something else."""
    allowed = _COUNT_WORDS | {"n", "samples", "sample", "requests", "accesses", "number", "of"}
    return [
        at
        for at, name in enumerate(table.headings)
        if at != column and (found := set(words(name))) and found <= allowed
        if found & _COUNT_WORDS or found & {"n", "samples", "requests", "accesses"}
    ]


def _tally(table: Table, column: int) -> tuple[int, Floats] | None:
    """The column that says how often each time was seen, and its counts."""
    candidates = _count_columns(table, column)
    if len(candidates) != 1 or _stamp_columns(table, column):
        return None
    if any({"id", "seq"} & set(words(name)) for name in table.headings):
        return None
    (at,) = candidates
    counts = to_counts(table.cells(at), table.lines)
    if at < column and len(counts) > 2 and counts[0] in (0, 1) and np.all(np.diff(counts) == 1):
        return None  # It numbers the rows.
    if not counts.any():
        raise SamplesError("every count is 0: save the tally after some accesses")
    return at, counts


def _stamp_columns(table: Table, column: int) -> list[tuple[int, Marks]]:
    found = []
    for marks, names in (
        (Marks.SENDING, _SEND_WORDS),
        (Marks.REPLY, _REPLY_WORDS),
        (Marks.EITHER, _STAMP_WORDS | {"time"}),
    ):
        for at, heading in enumerate(table.headings):
            named = set(words(heading))
            if at != column and named & names and not names_latency(heading):
                found += [] if "bytes" in named else [(at, marks)]
    return found


def _stamps(table: Table, column: int) -> Stamps | None:
    for at, marks in _stamp_columns(table, column):
        if stamps := read_stamps(table.cells(at), unit_in(table.headings[at]), marks):
            return stamps
    return None


def _interval_warning(table: Table, column: int, stamps: Stamps | None) -> tuple[str, ...]:
    steps = np.abs(np.diff(stamps.seconds)) if stamps else np.zeros(0)
    if len(steps) >= 10 and steps.min() == np.median(steps) >= _PANEL_STEP_SECONDS:
        sign = f"The rows are exactly {steps.min():g} s apart"
    elif _stamp_columns(table, column) and _count_columns(table, column):
        sign = "Each row has a timestamp and a count"
    else:
        return ()
    return (
        f"{sign}, as in a dashboard's export. Each was taken as one access; if it is a summary of "
        "an interval, the prediction is wrong.",
    )


def _list(headings: list[str], columns: list[int]) -> str:
    return ", ".join(
        f"{at + 1} ({headings[at][:40]})" if headings[at] else f"{at + 1}" for at in columns[:20]
    )
