"""Splits a delimited text file into its headings and its rows of data."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from typing import Final

from zoolander.samples.format import Decimal, Hints, SamplesError
from zoolander.samples.numbers import split_cell
from zoolander.samples.units import unit_in, unit_named, words

LINES_SNIFFED: Final = 200
_MAX_LINES_IN_CELL: Final = 20
_SPACES: Final = " "
_LATENCY_WORDS: Final = frozenset(
    {"latency", "latencies", "lat", "service", "duration", "elapsed", "response", "rtt", "took"}
)
_COMMENT: Final = re.compile(r"\s*#(\s|$|[a-z#])")
_SUMMARY: Final = re.compile(
    r"(?i)\W*((grand |sub)?totals?|sum|mean|average|avg|median|max|min)([\s:=].*)?"
)
_SPOILT: Final = re.compile(
    r"(?i)n/?a|nan|null|none|-?inf\w*|time(d )?out|error|#\S+|(\w+ |[~<>] ?)\d+[.,]\d+ ?\w{0,2}"
)


@dataclass(frozen=True)
class Table:
    headings: list[str]
    """As many as there are columns, and empty where the file gives none."""
    rows: list[list[str]]
    lines: list[int]
    """The line of each row."""
    passed_over: list[int]
    """The lines that are neither data, the headings, comments nor blank."""
    blank_lines: list[int]
    """Those between the first line of text and the last."""
    semicolons: bool

    def cells(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]


def parse_table(text: str, hints: Hints) -> Table:
    lines = text.splitlines()
    numbered = [
        (n, line)
        for n, line in enumerate(join_quoted(lines) if '"' in text else lines, 1)
        if line.strip(' \t,;|"') and not line.startswith("```")
    ]
    if numbered and re.fullmatch(r"(?i)\"?sep=.?\"?", numbered[0][1].strip(_SPACES)):
        del numbered[0]
    return _lay_out(numbered, _find_delimiter(numbered, hints))


def join_quoted(lines: list[str]) -> list[str]:
    """Puts a row whose quoted cell spans lines on the first of them, and blanks the others."""
    joined = list(lines)
    for at, line in enumerate(joined):
        if line.count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*("")?[^"]*$', line):
            for end in range(at + 1, min(at + _MAX_LINES_IN_CELL, len(joined))):
                if joined[end].count('"') % 2:
                    if re.match(r'(?:[^"]|"")*"($|[,;\t|])', joined[end]):
                        joined[at : end + 1] = [" ".join(joined[at : end + 1])] + [""] * (end - at)
                    break
    return joined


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
    head = [(n, line) for n, line in numbered[:LINES_SNIFFED] if re.search(r"\d", line)]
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
    above = [line for n, line in numbered[:LINES_SNIFFED] if n < whole[0][0]]
    if above:
        (headings,) = _split(above[-1:], ",")
        return "," if len(headings) > 1 and not unit_named(headings[-1].strip()) else None
    if hints.decimal is Decimal.COMMA:
        return None
    if hints.column or any("." in line or line.count(",") > 1 for _, line in whole):
        return ","
    raise SamplesError(
        f"line {whole[0][0]}: {whole[0][1].strip()} may be one number or two columns: "
        "pass --decimal comma, or --column with 1 or 2"
    )


def _lay_out(numbered: list[tuple[int, str]], delimiter: str | None) -> Table:
    """Parts the rows of data from the titles and headings above them and the totals below."""
    comments = {at for at, (_, line) in enumerate(numbered) if "#" in line and _COMMENT.match(line)}
    lines = [n for n, _ in numbered]
    rows = _split(
        [line.lstrip("# \t") if at in comments else line for at, (_, line) in enumerate(numbered)],
        delimiter,
    )
    first, width = _find_data(rows, comments)
    # A comment is the heading only where there is no other, as NumPy writes it.
    above = [rows[at] for at in range(first) if at not in comments] or rows[:first][-1:]
    headings = _merge_units([[cell.strip() for cell in row] for row in above[-2:]])
    if delimiter == _SPACES and len(headings) != width:
        headings = []
    if delimiter == "," and len(headings) > 1 and "".join(rows[first][len(headings) :]).strip():
        raise SamplesError(
            f"line {lines[first]} has {width} cells under {len(headings)} headings: head every "
            "column, and with decimal commas part the columns with semicolons"
        )

    last = len(rows)
    while last > first and _is_total(rows[last - 1], rows[first]):
        last -= 1
    kept = [
        at
        for at in range(first, last if last > first else len(rows))
        if at not in comments and rows[at] not in above
    ]
    most = max(width, len(headings))
    for at in kept:
        if len(rows[at]) > most and "".join(rows[at][most:]).strip():
            raise SamplesError(
                f"line {lines[at]} has {len(rows[at])} cells where others have {width}: "
                "put quotes round a cell that holds the delimiter"
            )
    used = {*kept, *comments, max((at for at in range(first) if at not in comments), default=-1)}
    return Table(
        (headings + [""] * width)[:most],
        [rows[at] for at in kept],
        [lines[at] for at in kept],
        [n for at, n in enumerate(lines) if at not in used and not _is_subheading(rows[at])],
        [n for before, after in pairwise(lines) for n in range(before + 1, after)],
        semicolons=delimiter == ";",
    )


def _is_total(row: list[str], data: list[str]) -> bool:
    """A label that the first row of data has too, such as an operation named `sum`, is no total."""
    return any(_SUMMARY.fullmatch(cell) and cell not in data for cell in row)


def _find_data(rows: list[list[str]], comments: set[int]) -> tuple[int, int]:
    """The first row of data, and the usual number of cells."""
    head = [at for at in range(min(len(rows), LINES_SNIFFED)) if at not in comments]
    numeric = [at for at in head if _has_number(rows[at])]
    if not numeric:
        raise SamplesError(
            "it holds no service times: write one a row, under a heading such as latency_ms"
        )
    width = Counter(len(rows[at]) for at in reversed(numeric)).most_common(1)[0][0]
    # Above the headings, even a row with a number in it is a title.
    for at in head[: head.index(numeric[len(numeric) // 2])]:
        row = rows[at]
        if at in numeric or len(row) < width - 1 or not any(map(names_latency, row)):
            continue
        if any(map(unit_in, row)) or (width > 1 and len(row) == width):
            numeric = [below for below in numeric if below > at]
            break
    first = numeric[0] if len(rows[numeric[0]]) > 1 else _first_of_width(rows, numeric, width)
    # Spoilt first rows are not headings: they are reported like any others.
    above = [at for at in head if at < first]
    headings = [at for at in above if len(rows[at]) == width and _is_heading(rows[at])]
    for at in reversed(above):
        if headings and at > headings[-1]:
            spoilt = len(rows[at]) == width and not _is_subheading(rows[at])
        else:
            spoilt = not headings and _is_spoilt(rows[at], rows[first])
        if not spoilt:
            break
        first = at
    return first, width


def _is_heading(row: list[str]) -> bool:
    return any(names_latency(cell) or (unit_in(cell) and not split_cell(cell)) for cell in row)


def _is_subheading(row: list[str]) -> bool:
    """Whether the row is a rule, or gives the units of the headings above it."""
    cells = [cell.strip(" ()[]") for cell in row]
    return any(map(unit_named, cells)) or not any(cell.strip("-=:+") for cell in cells)


def _is_spoilt(row: list[str], data: list[str]) -> bool:
    """Whether the row has a word such as `timeout` wherever a row of data has a number."""
    if len(row) != len(data):
        return False
    cells = [cell for cell, below in zip(row, data, strict=True) if split_cell(below)]
    return all(_SPOILT.fullmatch(cell.strip()) for cell in cells)


def _first_of_width(rows: list[list[str]], among: list[int], width: int) -> int:
    return next((at for at in among if len(rows[at]) == width), among[0])


def _merge_units(above: list[list[str]]) -> list[str]:
    """The headings, given the last two rows above the data, of which one may hold only units."""
    if len(above) < 2 or any(map(names_latency, above[1])):
        return above[-1] if above else []
    names, units = above
    if len(names) != len(units) or not (
        any(map(names_latency, names)) or any(unit_named(cell.strip("()[]")) for cell in units)
    ):
        return units
    return [
        f"{name} {unit}" if unit_named(unit.strip("()[]")) else name
        for name, unit in zip(names, units, strict=True)
    ]


def names_latency(heading: str) -> bool:
    return not _LATENCY_WORDS.isdisjoint(words(heading))
