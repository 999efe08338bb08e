"""Samples from a file that lists accesses one by one, with their timestamps if it has them."""

import contextlib
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from zoolander.model.distribution import Distribution, Floats
from zoolander.samples.format import Hints, Unit
from zoolander.samples.queueing import Marks, Stamps, without_queueing
from zoolander.samples.reading import Samples
from zoolander.samples.units import words


def from_accesses(
    took_seconds: Floats,
    stamps: Stamps | None,
    hints: Hints,
    *,
    format: str,
    column: str,
    unit: Unit | None,
    notes: tuple[str, ...] = (),
    warnings: tuple[str, ...] = (),
) -> Samples:
    """A column that is headed as service times is taken at its word."""
    service = Distribution.from_samples(took_seconds)
    samples = Samples(
        service=service, format=format, column=column, unit=unit, notes=notes, warnings=warnings
    )
    named = set(words(column))
    if hints.service_times or ("service" in named and "response" not in named):
        return samples
    return without_queueing(samples, took_seconds, stamps)


def read_stamps(cells: Sequence[str], unit: Unit | None, marks: Marks) -> Stamps | None:
    """None unless every cell is a date in ISO 8601, a Unix time, or a number in a known unit."""
    try:
        values = np.array(cells, dtype=np.float64)
    except ValueError:
        if moment(cells[0]) is None or None in (moments := list(map(moment, cells))):
            return None
        return Stamps(np.array(moments), marks)
    # A Unix time of this century has a size that tells its unit.
    unit = unit or next((u for u in Unit if 9e8 < values[0] / u.per_second < 5e9), None)
    if unit is None or not np.isfinite(values).all():
        return None
    return Stamps((values - values[0]) / unit.per_second, marks)


def moment(cell: str) -> float | None:
    """The Unix time of a date in ISO 8601, which is in UTC unless it says otherwise."""
    with contextlib.suppress(ValueError):
        when = datetime.fromisoformat(cell.strip())
        return when.replace(tzinfo=when.tzinfo or UTC).timestamp()
    return None
