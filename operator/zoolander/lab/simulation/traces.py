"""Load over time: from a user's file, or built in."""

import csv
import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

import numpy as np

from zoolander.errors import UserError
from zoolander.model.distribution import Floats

TRACE_FORMAT: Final = 1
MAX_TRACE_BYTES: Final = 8 << 20
MAX_TRACE_SECONDS: Final = 7 * 86_400
MAX_RATE: Final = 1e7
_COLUMNS: Final = ("seconds", "reads", "writes", "shard")
_HOUR: Final = 3600.0
_MIX: Final = np.array([0.9, 0.1])


@dataclass(frozen=True, eq=False)
class Curve:
    """Straight between its points, and level before and after them."""

    seconds: Floats
    rates: Floats
    """[point, kind]"""

    def at(self, seconds: float) -> Floats:
        return np.array([np.interp(seconds, self.seconds, column) for column in self.rates.T])


@dataclass(frozen=True)
class Trace:
    spread: Curve
    """Over all shards."""
    aimed: Mapping[int, Curve] = field(default_factory=dict)
    """At single shards, on top of that."""

    @property
    def seconds(self) -> float:
        return max(float(curve.seconds[-1]) for curve in (self.spread, *self.aimed.values()))

    @property
    def hot_spot(self) -> tuple[int, float] | None:
        """The shard at which the most load is aimed, and when that begins."""
        if not self.aimed:
            return None
        shard = max(self.aimed, key=lambda shard: self.aimed[shard].rates.sum(axis=1).max())
        curve = self.aimed[shard]
        first = int(np.argmax(curve.rates.sum(axis=1) > 0))
        return shard, float(curve.seconds[first - 1]) if first else 0.0


def diurnal(peak: float) -> Trace:
    """A day that swings between a third of the peak, at 03:00, and the peak, at 15:00."""
    hours = np.linspace(0, 24, 289)
    return Trace(_curve(hours * _HOUR, peak * (2 - np.cos((hours - 3) * np.pi / 12)) / 3))


def hot_spot(rate: float) -> Trace:
    """From the tenth minute to the fifteenth, shard 0 doubles the load. It cools from the 30th."""
    minutes = np.array([0.0, 10, 15, 30, 35, 60])
    aimed = _curve(minutes * 60, rate * np.array([0.0, 0, 1, 1, 0, 0]))
    return Trace(_curve(minutes * 60, np.full(len(minutes), rate)), {0: aimed})


def night(day: float) -> Trace:
    """Eight hours, of which the middle four have a third of the load."""
    hours = np.array([0, 1.5, 2, 6, 6.5, 8])
    return Trace(_curve(hours * _HOUR, day * np.array([1, 1, 1 / 3, 1 / 3, 1, 1])))


def steady(rate: float, hours: float = 24.0) -> Trace:
    return Trace(_curve(np.array([0, hours * _HOUR]), np.array([rate, rate])))


def _curve(seconds: Floats, rates: Floats) -> Curve:
    return Curve(seconds, rates[:, None] * _MIX)


def load_trace(path: Path) -> Trace:
    """A CSV file with the columns seconds, reads, writes and, if wanted, shard."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TRACE_BYTES + 1)
        if len(data) > MAX_TRACE_BYTES:
            raise ValueError(f"it is over the limit of {MAX_TRACE_BYTES} bytes: keep fewer rows")
        return _parse(data.decode("utf-8-sig"))
    except OSError as error:
        raise UserError(
            f"cannot read the trace {path}: {error.strerror}; name a CSV file, or one of diurnal, "
            "hot-spot, night and steady"
        ) from None
    except UnicodeDecodeError:
        raise UserError(f"{path} is not UTF-8 text: save it as CSV in UTF-8") from None
    except (ValueError, csv.Error) as error:
        raise UserError(f"{path} is not a load trace: {error}") from None


def _parse(text: str) -> Trace:
    if (found := re.search(r"^#\s*format:\s*(\S+)", text, re.M)) and found[1] != str(TRACE_FORMAT):
        raise ValueError(f"it has format {found[1]:.20}, and this release reads {TRACE_FORMAT}")
    heading: list[str] = []
    points: defaultdict[int | None, list[tuple[float, float, float]]] = defaultdict(list)
    for number, line in enumerate(text.splitlines(), start=1):
        if not line.strip(", \t") or line.startswith("#"):
            continue
        cells = [cell.strip().lower() for cell in next(csv.reader([line]))]
        if not heading:
            heading = cells
            if sorted(cells) not in (sorted(_COLUMNS), sorted(_COLUMNS[:3])):
                raise ValueError(
                    f"line {number} should be the heading seconds,reads,writes (and shard, if "
                    f"wanted), not {line!r:.60}"
                )
            continue
        try:
            shard, point = _row(heading, cells)
            if points[shard] and point[0] <= points[shard][-1][0]:
                raise ValueError("its time is not after the last: sort the rows by seconds")
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
        points[shard].append(point)
    return _trace(points)


def _row(heading: list[str], cells: list[str]) -> tuple[int | None, tuple[float, float, float]]:
    if len(cells) > len(heading):
        raise ValueError(f"it has {len(cells)} cells for {len(heading)} columns: remove the rest")
    row = dict(zip(heading, cells, strict=False))
    seconds, reads, writes = (_number(name, row.get(name, "")) for name in _COLUMNS[:3])
    if reads + writes > MAX_RATE:
        raise ValueError(f"the limit is {MAX_RATE:,.0f} accesses a second: give rates, not totals")
    shard = row.get("shard", "")
    if shard and not shard.isdecimal():
        raise ValueError(f"shard is {shard!r:.30}: write a shard's number, or nothing for all")
    return int(shard) if shard else None, (seconds, reads, writes)


def _number(name: str, cell: str) -> float:
    try:
        value = float(cell)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise ValueError(f"{name} is {cell!r:.30}: write a number that is 0 or more, as in 120.5")
    return value


def _trace(points: Mapping[int | None, list[tuple[float, float, float]]]) -> Trace:
    times = [point[0] for each in points.values() for point in each]
    if len(set(times)) < 2:
        raise ValueError("it needs rows for two times at least, under seconds,reads,writes")
    if max(times) - min(times) > MAX_TRACE_SECONDS:
        raise ValueError("it is longer than the limit of seven days: check that times are seconds")
    if not any(reads or writes for each in points.values() for _, reads, writes in each):
        raise ValueError("every rate is 0: give some load")
    tables = {shard: np.array(each) for shard, each in points.items()}
    curves = {shard: Curve(t[:, 0] - min(times), t[:, 1:]) for shard, t in tables.items()}
    aimed = {shard: curve for shard, curve in curves.items() if shard is not None}
    return Trace(curves.get(None, Curve(np.zeros(1), np.zeros((1, 2)))), aimed)
