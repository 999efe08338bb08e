"""A study returns its findings as tables and plots, from which JSON, text and HTML are made."""

import math
import statistics
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np

from zoolander.lab.bench.targets import RatioTarget
from zoolander.model.distribution import Floats
from zoolander_sidecar.contract.layout import StoreKind

Row = Mapping[str, Any]
"""One row of a table. Its keys are the keys of the JSON output."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The command's options. Where one is None, each study uses its own default."""

    kind: StoreKind
    seconds: float
    """The length of one turn."""
    turns: int
    seed: int
    workloads: Sequence[str]
    """The workloads to run. If it is empty, each study runs its default ones."""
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

    def text(self) -> str:
        rows = [[column.heading for column in self.columns], *self.cells()]
        widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def html(self) -> str:
        lines = [f"<table><caption>{escape(self.title)}</caption>"]
        lines.append("<tr>" + "".join(f"<th>{escape(each.heading)}</th>" for each in self.columns))
        lines += ["<tr>" + "".join(f"<td>{escape(c)}</td>" for c in row) for row in self.cells()]
        return "\n".join([*lines, "</table>"])


@dataclass(frozen=True)
class TailPlot:
    title: str
    bound_seconds: float
    curves: Mapping[str, Sequence[Sequence[float]]]
    """For each peer, pairs of a time in seconds and the share of requests that took longer."""


@dataclass(frozen=True)
class Findings:
    method: str
    """How the study measured, in prose for the report."""
    tables: Sequence[Table]
    plots: Sequence[TailPlot] = field(default_factory=tuple)
    targets: Sequence[RatioTarget] = field(default_factory=tuple)


def column(heading: str, key: str, form: str = "{}", scale: float = 1) -> Column:
    """A column that shows `key`. A list of figures, one a turn, shows as median and range."""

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
    """All the parts' values in one sorted array."""
    return np.sort(np.concatenate([np.asarray(part, dtype=np.float64) for part in parts]))


def quantile(ordered: Floats, share: float) -> float | None:
    """The quantile of sorted times, or None if there are none or it falls among the failures."""
    if not len(ordered):
        return None
    value = float(ordered[min(len(ordered) - 1, int(len(ordered) * share))])
    return value if math.isfinite(value) else None


def tail(ordered: Floats) -> list[list[float]]:
    """A curve for `TailPlot.curves`, from sorted times."""
    shares = np.geomspace(0.98, 1 / max(2, len(ordered)), 120)
    points = ((quantile(ordered, 1 - share), float(share)) for share in shares)
    return [[float(f"{time:.4g}"), float(f"{share:.4g}")] for time, share in points if time]
