"""Service times from one column of a delimited text file."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from typing import Final

from zoolander.model.distribution import Distribution
from zoolander.samples.format import Decimal, Hints, SamplesError
from zoolander.samples.numbers import split_cell, to_seconds
from zoolander.samples.units import agreed_unit, unit_in, unit_named, words

_LINES_SNIFFED: Final = 200
_SPACES: Final = " "
_LATENCY_WORDS: Final = frozenset(
    {"latency", "latencies", "lat", "service", "duration", "elapsed", "response", "rtt", "took"}
)
_OTHER_WORDS: Final = frozenset(
    {"timestamp", "stamp", "ts", "epoch", "unix", "start", "started", "end", "at", "date", "id"}
    | {"index", "seq", "count", "code", "status", "bytes", "size"}
)
_TALLY_WORDS: Final = frozenset({"le", "bucket", "percentile", "quantile", "frequency"})
_SUMMARY: Final = re.compile(r"(?i)\W*((grand |sub)?totals?|sum|mean|average|avg|median|max|min)\b")
_NO_VALUE: Final = re.compile(
    r"(?i)n/?a|nan|null|none|inf|-+|timeout|timed out|error|#\S+[!?]|#N/A"
)


@dataclass(frozen=True)
class _Table:
    headings: list[str]
    """As many as there are columns, and empty where the file gives none."""
    rows: list[list[str]]
    lines: list[int]


def read_table(text: str, hints: Hints) -> Distribution:
    numbered = [(n, line) for n, line in enumerate(text.splitlines(), 1) if line.strip(' \t,;|"')]
    if numbered and re.fullmatch(r"(?i)\"?sep=.?\"?", numbered[0][1].strip(_SPACES)):
        del numbered[0]
    delimiter = _find_delimiter(numbered, hints)
    table = _lay_out(numbered, delimiter)
    column = _choose_column(table, hints.column)
    cells = [row[column] if column < len(row) else "" for row in table.rows]
    unit = agreed_unit(table.headings[column], hints.unit)
    return Distribution.from_samples(
        to_seconds(cells, table.lines, unit, hints.decimal, semicolons=delimiter == ";")
    )


def _split(lines: list[str], delimiter: str | None) -> list[list[str]]:
    if delimiter is None:
        return [[line.strip().strip('"')] for line in lines]
    if delimiter == _SPACES:
        return [_split_at_spaces(line) for line in lines]
    # Line by line, so that a stray quote cannot swallow the rows after it.
    return [
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if '"' in line
        else line.split(delimiter)
        for line in lines
    ]


def _split_at_spaces(line: str) -> list[str]:
    cells: list[str] = []
    for word in line.split():
        if cells and unit_named(word.strip("()[]")):
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def _has_number(row: list[str]) -> bool:
    return any(split_cell(cell) for cell in row)


def _find_delimiter(numbered: list[tuple[int, str]], hints: Hints) -> str | None:
    """None if there is one column."""
    head = [(n, line) for n, line in numbered[:_LINES_SNIFFED] if re.search(r"\d", line)]
    data = [(n, line) for n, line in head if not line.lstrip().startswith("#")]
    lines = [line for _, line in data]

    def divides(delimiter: str) -> bool:
        rows = _split([line.strip(_SPACES) for line in lines], delimiter)
        return 2 * sum(len(row) > 1 and _has_number(row) for row in rows) >= max(1, len(rows))

    for delimiter in "\t;|":
        if divides(delimiter):
            return delimiter
    whole = [(n, line) for n, line in data if split_cell(line.strip().strip('"'))]
    if 2 * len(whole) < len(data) or any(line.rstrip().endswith(",") for _, line in whole):
        return next((delimiter for delimiter in ("," + _SPACES) if divides(delimiter)), None)
    # Each line reads as one number, though 1,25 may as well be two columns.
    if not whole or not all("," in line and '"' not in line for _, line in whole):
        return None
    above = [line for n, line in numbered[:_LINES_SNIFFED] if n < whole[0][0]]
    if above:
        width = len(_split(above[-1:], ",")[0])
        return "," if width > 1 and width == whole[0][1].count(",") + 1 else None
    if hints.decimal is Decimal.COMMA:
        return None
    if hints.column or any("." in line or line.count(",") > 1 for _, line in whole):
        return ","
    raise SamplesError(
        f"line {whole[0][0]}: {whole[0][1].strip()} may be one number or two columns: "
        "pass --decimal comma, or --column with 1 or 2"
    )


def _lay_out(numbered: list[tuple[int, str]], delimiter: str | None) -> _Table:
    """Parts the rows of data from the titles and headings above them and the totals below."""
    comments = {n for n, line in numbered if "#" in line and re.match(r"\s*#(\s|$|[a-z#])", line)}
    lines = [n for n, _ in numbered]
    rows = _split(
        [line.lstrip("# \t") if n in comments else line for n, line in numbered], delimiter
    )
    sniffed = [
        at
        for at, row in enumerate(rows[:_LINES_SNIFFED])
        if lines[at] not in comments and _has_number(row)
    ]
    if not sniffed:
        raise SamplesError(
            "it holds no service times: write one a row, under a heading such as latency_ms"
        )
    width = Counter(len(rows[at]) for at in reversed(sniffed)).most_common(1)[0][0]
    first = next(at for at in sniffed if len(rows[at]) == width)
    # Above a row of headings, even a row with a number in it is a title.
    for at in range(first + 1, sniffed[len(sniffed) // 2]):
        if at not in sniffed and lines[at] not in comments and rows[at] not in rows[:first]:
            if any(map(_names_latency, rows[at])):
                first = at + 1
                break
    above = [
        [cell.strip() for cell in rows[at]]
        for at in range(first)
        if lines[at] not in comments or (at == first - 1 and comments.issuperset(lines[:first]))
    ]
    if above and any(_NO_VALUE.fullmatch(cell) for cell in above[-1]) and width == 1:
        first -= 1  # A failed first access, not a heading: it is reported like any other.
        above.pop()
    headings = above[-1] if above else []
    if len(above) > 1 and all(not cell or unit_named(cell.strip("()[]")) for cell in headings):
        headings = [f"{a} {b}".strip() for a, b in zip(above[-2], headings, strict=False)]
    if delimiter == _SPACES and len(headings) != width:
        headings = []

    last = len(rows)
    while last > first + 1 and any(map(_SUMMARY.match, rows[last - 1])):
        last -= 1
    if last == first + 1 and any(map(_SUMMARY.match, rows[first])):
        last = len(rows)
    repeated = rows[first - 1] if first else None
    kept = [at for at in range(first, last) if lines[at] not in comments and rows[at] != repeated]
    for at in kept:
        row = rows[at]
        if len(row) > max(width, len(headings)) and any(map(str.strip, row[width:])):
            raise SamplesError(
                f"line {lines[at]} has {len(row)} cells where others have {width}: "
                "put quotes round a cell that holds the delimiter"
            )
    if (
        delimiter == ","
        and 1 < len(headings) < width
        and any(map(str.strip, rows[first][len(headings) :]))
    ):
        raise SamplesError(
            f"line {lines[first]} has {width} cells under {len(headings)} headings: head every "
            "column, and with decimal commas part the columns with semicolons"
        )
    return _Table(
        (headings + [""] * width)[:width], [rows[at] for at in kept], [lines[at] for at in kept]
    )


def _names_latency(heading: str) -> bool:
    return not _LATENCY_WORDS.isdisjoint(words(heading))


def _choose_column(table: _Table, wanted: str | None) -> int:
    headings = table.headings
    if wanted is not None:
        named = [at for at, name in enumerate(headings) if name.lower() == wanted.strip().lower()]
        if len(named) == 1:
            return named[0]
        if not named and wanted.isdecimal() and 1 <= int(wanted) <= len(headings):
            return int(wanted) - 1
        raise SamplesError(
            f"--column {wanted} does not pick one column: "
            f"choose from {_list(headings, list(range(len(headings))))}"
        )
    if tally := next((name for name in headings if _TALLY_WORDS & set(words(name))), None):
        raise SamplesError(
            f"the column {tally!r} suggests a summary, not one access a row: give the samples "
            "themselves or a Prometheus histogram, or insist with --column"
        )
    sniffed = table.rows[:_LINES_SNIFFED]
    parsed = [
        [part for row in sniffed if at < len(row) and (part := split_cell(row[at]))]
        for at in range(len(headings))
    ]
    numeric = [at for at, parts in enumerate(parsed) if parts]
    likely = [
        at
        for at in numeric
        if _OTHER_WORDS.isdisjoint(words(headings[at]))
        or (_names_latency(headings[at]) and unit_in(headings[at]))
    ]
    timed = [at for at in likely if unit_in(headings[at]) or parsed[at][0][1]]
    named = [at for at in likely if _names_latency(headings[at])]
    choices = [at for at in named if at in timed] or sorted({*named, *timed}) or likely
    if len(choices) == 1:
        return choices[0]
    raise SamplesError(
        "it is not clear which column holds the service times: "
        f"pass --column with one of {_list(headings, choices or numeric)}"
    )


def _list(headings: list[str], columns: list[int]) -> str:
    return ", ".join(
        f"{at + 1} ({headings[at][:40]})" if headings[at] else f"{at + 1}" for at in columns[:20]
    )
