"""What a study returns: tables and plots, which become JSON, text and HTML alike."""

import math
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from zoolander.lab.bench.targets import Target
from zoolander.model.distribution import Floats
from zoolander_sidecar.contract.layout import StoreKind

Row = Mapping[str, Any]
"""Its keys are those of the JSON."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    kind: StoreKind
    seconds: float
    """Of one turn."""
    turns: int
    seed: int
    workloads: Sequence[str]
    """If empty, the study's own."""
    rate: float | None
    latency_seconds: float | None
    soak_seconds: float
    znodes: int
    tell: Callable[[str], None]
    """Shows progress."""


@dataclass(frozen=True)
class Column:
    heading: str
    show: Callable[[Row], str]


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Row]

    def cells(self) -> list[list[str]]:
        return [[column.show(row) for column in self.columns] for row in self.rows]


@dataclass(frozen=True)
class TailPlot:
    title: str
    bound_seconds: float
    curves: Mapping[str, Sequence[Sequence[float]]]
    """By peer: pairs of a time, and the share that took longer."""


@dataclass(frozen=True)
class Findings:
    method: str
    tables: Sequence[Table]
    plots: Sequence[TailPlot] = field(default_factory=tuple)
    targets: Sequence[Target] = field(default_factory=tuple)


def column(heading: str, key: str, form: str = "{}", scale: float = 1) -> Column:
    """A list is one figure for each turn, and is shown as their median and range."""

    def show(row: Row) -> str:
        value = row.get(key)
        if value is None or isinstance(value, str):
            return value or "-"
        if not isinstance(value, list):
            return form.format(value * scale)
        low, middle, high = (
            form.format(each(value) * scale) for each in (min, statistics.median, max)
        )
        return f"{middle} ({low} to {high})" if len(value) > 1 else middle

    return Column(heading, show)


def pooled(parts: Iterable[Sequence[float]]) -> Floats:
    return np.sort(np.concatenate([np.asarray(part, dtype=np.float64) for part in parts]))


def quantile(ordered: Floats, share: float) -> float | None:
    """None where there is nothing, or it falls among the failures."""
    if not len(ordered):
        return None
    value = float(ordered[min(len(ordered) - 1, int(len(ordered) * share))])
    return value if math.isfinite(value) else None


def tail(ordered: Floats) -> list[list[float]]:
    shares = np.geomspace(0.98, 1 / max(2, len(ordered)), 120)
    points = ((quantile(ordered, 1 - share), float(share)) for share in shares)
    return [[float(f"{time:.4g}"), float(f"{share:.4g}")] for time, share in points if time]
