"""Service times from one column of a delimited text file."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from typing import Final

from zoolander.model.distribution import Distribution, Floats
from zoolander.samples.format import Decimal, Hints, SamplesError
from zoolander.samples.numbers import plain_seconds, split_cell, to_seconds
from zoolander.samples.units import agreed_unit, unit_in, unit_named, words

_LINES_SNIFFED: Final = 200
_MAX_LINES_IN_CELL: Final = 20
_SPACES: Final = " "
_LATENCY_WORDS: Final = frozenset(
    {"latency", "latencies", "lat", "service", "duration", "elapsed", "response", "rtt", "took"}
)
_OTHER_WORDS: Final = frozenset(
    {"timestamp", "stamp", "ts", "epoch", "unix", "start", "started", "end", "at", "date", "id"}
    | {"index", "seq", "count", "code", "status", "bytes", "size"}
)
_TALLY_WORDS: Final = frozenset({"le", "bucket", "percentile", "quantile", "frequency"})
_COMMENT: Final = re.compile(r"\s*#(\s|$|[a-z#])")
_SUMMARY: Final = re.compile(
    r"(?i)\W*((grand |sub)?totals?|sum|mean|average|avg|median|max|min)([\s:=].*)?"
)
_SPOILT: Final = re.compile(
    r"(?i)n/?a|nan|null|none|-?inf\w*|time(d )?out|error|#\S+|(\w+ |[~<>] ?)\d+[.,]\d+ ?\w{0,2}"
)


@dataclass(frozen=True)
class _Table:
    headings: list[str]
    """As many as there are columns, and empty where the file gives none."""
    rows: list[list[str]]
    lines: list[int]


def read_table(text: str, hints: Hints) -> Distribution:
    lines = text.splitlines()
    if (plain := _read_plain(lines, hints)) is not None:
        return Distribution.from_samples(plain)
    numbered = [
        (n, line)
        for n, line in enumerate(_join_quoted(lines) if '"' in text else lines, 1)
        if line.strip(' \t,;|"') and not line.startswith("```")
    ]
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


def _read_plain(lines: list[str], hints: Hints) -> Floats | None:
    """The usual file, one heading over bare numbers, at ten times the speed."""
    if len(lines) < 2 or hints != Hints() or not re.fullmatch(r"[^\W\d]+", lines[0]):
        return None
    unit = unit_in(lines[0])
    if unit is None or not _names_latency(lines[0]) or _TALLY_WORDS & set(words(lines[0])):
        return None
    return plain_seconds(lines[1:], unit)


def _join_quoted(lines: list[str]) -> list[str]:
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


def _lay_out(numbered: list[tuple[int, str]], delimiter: str | None) -> _Table:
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
    while last > first and any(map(_SUMMARY.fullmatch, rows[last - 1])):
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
    return _Table(
        (headings + [""] * width)[:most], [rows[at] for at in kept], [lines[at] for at in kept]
    )


def _find_data(rows: list[list[str]], comments: set[int]) -> tuple[int, int]:
    """The first row of data, and the usual number of cells."""
    head = [at for at in range(min(len(rows), _LINES_SNIFFED)) if at not in comments]
    numeric = [at for at in head if _has_number(rows[at])]
    if not numeric:
        raise SamplesError(
            "it holds no service times: write one a row, under a heading such as latency_ms"
        )
    width = Counter(len(rows[at]) for at in reversed(numeric)).most_common(1)[0][0]
    # Above the headings, even a row with a number in it is a title.
    for at in head[: head.index(numeric[len(numeric) // 2])]:
        row = rows[at]
        if at in numeric or len(row) < width - 1 or not any(map(_names_latency, row)):
            continue
        if any(map(unit_in, row)) or (width > 1 and len(row) == width):
            numeric = [below for below in numeric if below > at]
            break
    first = numeric[0] if len(rows[numeric[0]]) > 1 else _first_of_width(rows, numeric, width)
    # A spoilt first value is not a heading: it is reported like any other.
    while (
        width == 1 and first and first - 1 not in comments and _SPOILT.fullmatch(rows[first - 1][0])
    ):
        first -= 1
    return first, width


def _first_of_width(rows: list[list[str]], among: list[int], width: int) -> int:
    return next((at for at in among if len(rows[at]) == width), among[0])


def _merge_units(above: list[list[str]]) -> list[str]:
    """The headings, given the last two rows above the data, of which one may hold only units."""
    if len(above) < 2 or any(map(_names_latency, above[1])):
        return above[-1] if above else []
    names, units = above
    if len(names) != len(units) or not (
        any(map(_names_latency, names)) or any(unit_named(cell.strip("()[]")) for cell in units)
    ):
        return units
    return [
        f"{name} {unit}" if unit_named(unit.strip("()[]")) else name
        for name, unit in zip(names, units, strict=True)
    ]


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
