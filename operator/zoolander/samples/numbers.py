"""A column of cells as seconds, whichever way its numbers and units are spelled."""

import re
from collections.abc import Sequence
from typing import Final

import numpy as np

from zoolander.model.distribution import Floats
from zoolander.samples.format import Decimal, SamplesError, Unit
from zoolander.samples.units import unit_named

_GROUPING_SPACE: Final = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'\u2019](?=\d{3}(?!\d))")
_CELL: Final = re.compile(
    r"'?(?P<number>[-+\u2212]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?)\s*(?P<unit>[^\W\d_]*)"
)
_GROUPED: Final = {
    mark: re.compile(rf"\+?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+") for mark in ".,"
}


def split_cell(cell: str) -> tuple[str, Unit | None] | None:
    """The number and the unit, if any. None if the cell holds something else."""
    match = _CELL.fullmatch(cell) or _CELL.fullmatch(_GROUPING_SPACE.sub("", cell.strip()))
    if match is None:
        return None
    unit = unit_named(match["unit"]) if match["unit"] else None
    return None if match["unit"] and unit is None else (match["number"], unit)


def plain_seconds(cells: Sequence[str], unit: Unit) -> Floats | None:
    """None unless every cell is a bare, sound number with a decimal point."""
    try:
        values = np.array(cells, dtype=np.float64)
    except ValueError:
        return None
    return values / unit.per_second if np.all(np.isfinite(values) & (values >= 0)) else None


def to_seconds(
    cells: Sequence[str],
    lines: Sequence[int],
    unit: Unit | None,
    decimal: Decimal | None,
    *,
    semicolons: bool,
) -> Floats:
    """`unit` is for the cells that have none. `semicolons` hints at decimal commas."""
    if unit and decimal is not Decimal.COMMA and not semicolons:
        plain = plain_seconds(cells, unit)
        if plain is not None:
            return plain

    # Measurements repeat, so each spelling is read once, at the first line that has it.
    first_line = dict(zip(reversed(cells), reversed(lines), strict=True))
    parts = {}
    for cell in dict.fromkeys(cells):
        part = split_cell(cell)
        if part is None:
            found = repr(cell[:40].strip()) if cell.strip() else "an empty cell"
            raise SamplesError(
                f"line {first_line[cell]}: {found} is not a service time: write how long the "
                "access took, even if it failed, or remove the row"
            )
        parts[cell] = part
    decimal = decimal or decimal_mark({parts[c][0]: first_line[c] for c in parts}, semicolons)
    seconds = {}
    for cell, (number, own_unit) in parts.items():
        value = parse_number(number, decimal, first_line[cell])
        scale = own_unit or unit
        if scale is None:
            raise SamplesError(
                f"line {first_line[cell]}: {cell.strip()} has no unit: pass --unit (ns, us, ms or "
                "s), or head the column with one, as in latency_ms"
            )
        seconds[cell] = value / scale.per_second
    return np.array([seconds[cell] for cell in cells])


def to_counts(cells: Sequence[str], lines: Sequence[int]) -> Floats:
    """A count is whole, so a mark before its last three digits groups thousands.

    The exception is a column printed with three decimals, in which every cell ends in `.000`.
    """
    counts = []
    padded = all(cell.strip().endswith(".000") for cell in cells)
    for cell, line in zip(cells, lines, strict=True):
        number, unit = split_cell(cell) or ("", None)
        if not padded and any(grouped.fullmatch(number) for grouped in _GROUPED.values()):
            number = re.sub("[.,]", "", number)
        if unit or not re.fullmatch(r"\+?\d{1,15}([.,]0*)?|\d(\.\d+)?[eE]\+?\d\d?", number):
            raise SamplesError(
                f"line {line}: {cell.strip()[:40]!r} is not a count: write how many accesses took "
                "that long, as a whole number"
            )
        counts.append(float(number.replace(",", ".")))
    return np.array(counts)


def decimal_mark(numbers: dict[str, int], semicolons: bool) -> Decimal:
    marked = [number for number in numbers if "," in number or "." in number]
    for number in marked:
        last = max(".,", key=number.rfind)
        if number.count(last) > 1:
            return Decimal.POINT if last == "," else Decimal.COMMA
        if not _GROUPED[last].fullmatch(number):
            return Decimal.COMMA if last == "," else Decimal.POINT
    # All that is left looks like 1,234 or 1.234.
    commas = [number for number in marked if "," in number]
    if not commas and not (semicolons and 0 < len(marked) < len(numbers)):
        return Decimal.POINT
    if semicolons and len(commas) == len(numbers):
        return Decimal.COMMA
    number = (commas or marked)[0]
    raise SamplesError(
        f"line {numbers[number]}: {number} may be {number.replace(',', '.')} or "
        f"{re.sub('[.,]', '', number)}: pass --decimal comma or --decimal point"
    )


def parse_number(number: str, decimal: Decimal, line: int) -> float:
    mark, grouping = (",", ".") if decimal is Decimal.COMMA else (".", ",")
    whole, _, fraction = number.replace("\u2212", "-").partition(mark)
    if _GROUPED[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "")
    text = f"{whole}.{fraction}" if fraction else whole
    try:
        if grouping in whole + fraction:
            raise ValueError
        value = float(text)
    except ValueError:
        raise SamplesError(
            f"line {line}: {number[:40]} is not a number with a decimal {decimal}, as the file was "
            "taken to use: keep to one decimal mark, or pass --decimal"
        ) from None
    if not 0 <= value < np.inf:
        raise SamplesError(
            f"line {line}: a service time cannot be {number[:40]}: correct or remove the row"
        )
    return value
