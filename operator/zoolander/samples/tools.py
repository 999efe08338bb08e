"""Knows the tables of k6, JMeter, vegeta and fio, by their headings or by their exact shape."""

import re
from dataclasses import dataclass, replace
from typing import Final

from zoolander.samples.format import Hints, SamplesError, Unit
from zoolander.samples.queueing import Marks
from zoolander.samples.reading import left_out, listed
from zoolander.samples.table import Table

_ROWS_SNIFFED: Final = 50
_K6_DURATIONS: Final = ("http_req_duration", "grpc_req_duration")
_VEGETA_HEADINGS: Final = ["timestamp", "code", "latency", "bytes_out", "bytes_in", "error"]
_FIO_HEADINGS: Final = ["time", "latency", "direction", "block_size"]


@dataclass(frozen=True, kw_only=True)
class ToolTable:
    tool: str
    table: Table
    """It has the tool's headings, and only the rows that are accesses."""
    column: int
    unit: Unit
    stamp_column: int | None
    stamp_unit: Unit | None = None
    """None for a Unix time or a date."""
    marks: Marks
    notes: tuple[str, ...] = ()


def recognise(table: Table, hints: Hints, file_name: str) -> ToolTable | None:
    headings = [heading.lower().replace(" ", "_") for heading in table.headings]
    stamp = headings.index("timestamp") if "timestamp" in headings else None
    if {"metric_name", "metric_value"} <= set(headings):
        return _k6(table, headings, stamp, hints)
    if {"timestamp", "elapsed", "label"} <= set(headings) and (
        {"responsecode", "threadname", "success"} & set(headings)
    ):
        # A property of JMeter's decides whether a sample is stamped at its start or its end.
        return ToolTable(
            tool="JMeter",
            table=table,
            column=headings.index("elapsed"),
            unit=Unit.MS,
            stamp_column=stamp,
            marks=Marks.EITHER,
            notes=("JMeter counts whole milliseconds, so a shorter access may read as 0.",),
        )
    # A line with one cell above the rows is a title.
    if any(headings[2:]):
        return None
    rows = [[_whole(cell) for cell in row] for row in table.rows[:_ROWS_SNIFFED]]
    if _nearly_all(list(map(_is_vegeta, rows))):
        return ToolTable(
            tool="vegeta",
            table=_headed(table, _VEGETA_HEADINGS),
            column=2,
            unit=Unit.NS,
            stamp_column=0,
            marks=Marks.SENDING,
        )
    if _nearly_all(list(map(_is_fio, rows))):
        return _fio(table, [row[3] for row in rows if _is_fio(row)], file_name)
    return None


def _whole(cell: str) -> int | None:
    try:
        number = float(cell)
    except ValueError:
        return None
    return int(number) if number.is_integer() and number >= 0 else None


def _nearly_all(fits: list[bool]) -> bool:
    """A damaged row does not hide the tool. It is reported when its cell is read."""
    return sum(fits) >= 0.9 * len(fits)


def _is_vegeta(row: list[int | None]) -> bool:
    """A Unix time in nanoseconds, a status code, the latency, two sizes, and four cells or more."""
    if len(row) < 9 or None in row[:5]:
        return False
    return 10**18 <= (row[0] or 0) < 10**19 and (row[1] or 0) < 1000


def _is_fio(row: list[int | None]) -> bool:
    """A time, the latency, a direction from 0 to 2, a block size, and one to three cells more."""
    if not 5 <= len(row) <= 7 or None in row[:4]:
        return False
    return row[2] in (0, 1, 2) and (row[3] or 0) % 512 == 0


def tool_unit(tool: str, unit: Unit, hints: Hints) -> Unit:
    """fio is the one tool whose unit has changed: before version 3 it wrote microseconds."""
    if hints.unit not in (None, unit) and tool != "fio":
        raise SamplesError(f"{tool} writes {unit} but --unit says {hints.unit}: leave --unit out")
    return hints.unit or unit


def k6_metric(names: list[str], wanted: str | None) -> str:
    found = [name for name in names if name in ((wanted,) if wanted else _K6_DURATIONS)]
    if len(found) != 1:
        raise SamplesError(f"pass --metric with the k6 metric that times accesses: {listed(names)}")
    return found[0]


def _k6(table: Table, headings: list[str], stamp: int | None, hints: Hints) -> ToolTable:
    metrics = [cell.strip() for cell in table.cells(headings.index("metric_name"))]
    names = sorted(set(metrics))
    metric = k6_metric(names, hints.metric)
    if alike := [n for n in names if n != metric and n.lower() == metric.lower()]:
        raise SamplesError(f"both {metric} and {alike[0]} name a metric: spell it one way")
    kept = [at for at, name in enumerate(metrics) if name == metric]
    column = headings.index("metric_value")
    return ToolTable(
        tool="k6",
        table=replace(
            table,
            headings=[metric if at == column else name for at, name in enumerate(table.headings)],
            rows=[table.rows[at] for at in kept],
            lines=[table.lines[at] for at in kept],
        ),
        column=column,
        unit=Unit.MS,
        stamp_column=stamp,
        marks=Marks.REPLY,
        notes=left_out("the metrics", (name for name in names if name != metric)),
    )


def _fio(table: Table, blocks: list[int | None], file_name: str) -> ToolTable:
    """Its logs of bandwidth and of operations have the same shape, and only their names differ."""
    if re.search(r"_(bw|iops|slat)(\.\d+)?\.log$", file_name):
        raise SamplesError(
            "by its name it is fio's log of bandwidth, IOPS or submission: run fio with "
            "--write_lat_log=NAME, and give NAME_clat.1.log"
        )
    if not any(blocks):
        raise SamplesError(
            "it is a fio log whose rows are summaries of intervals: run fio with --log_avg_msec=0"
        )
    return ToolTable(
        tool="fio",
        table=_headed(table, _FIO_HEADINGS),
        column=1,
        unit=Unit.NS,
        stamp_column=0,
        stamp_unit=Unit.MS,
        marks=Marks.REPLY,
    )


def _headed(table: Table, headings: list[str]) -> Table:
    return replace(table, headings=headings + table.headings[len(headings) :])
