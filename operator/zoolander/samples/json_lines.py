"""Service times from the JSON that vegeta and k6 write, with one object on each line."""

import json
from typing import Any

import numpy as np

from zoolander.samples.accesses import from_accesses, read_stamps
from zoolander.samples.format import Hints, SamplesError, Unit
from zoolander.samples.queueing import Marks
from zoolander.samples.reading import Samples, left_out
from zoolander.samples.tools import k6_metric, tool_unit

_Records = list[tuple[int, dict[str, Any]]]
"""Each object with its line."""


def read_json_lines(text: str, hints: Hints) -> Samples:
    records: _Records = []
    for number, line in enumerate(text.splitlines(), 1):
        if not line.strip():
            continue
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            record = None
        if not records and not (
            isinstance(record, dict) and (_is_vegeta(record) or _is_k6(record))
        ):
            raise SamplesError(
                "it is JSON, but not vegeta's or k6's, with one result a line: write one service "
                "time a row, or save a /metrics page"
            )
        if not isinstance(record, dict):
            raise SamplesError(f"line {number} is not a JSON object: correct or remove it")
        records.append((number, record))
    if _is_vegeta(records[0][1]):
        return _read(records, hints, "vegeta", "latency", Unit.NS, Marks.SENDING)
    points = [(n, each) for n, each in records if each.get("type") == "Point"]
    names = sorted({str(each.get("metric")) for _, each in points})
    metric = k6_metric(names, hints.metric)
    chosen = [
        (n, {"timestamp": data.get("time"), metric: data.get("value")})
        for n, each in points
        if each.get("metric") == metric
        for data in [each["data"] if isinstance(each.get("data"), dict) else {}]
    ]
    notes = left_out("the metrics", (name for name in names if name != metric))
    return _read(chosen, hints, "k6", metric, Unit.MS, Marks.REPLY, notes)


def _is_vegeta(record: dict[str, Any]) -> bool:
    return {"code", "timestamp", "latency"} <= record.keys() and "seq" in record


def _is_k6(record: dict[str, Any]) -> bool:
    return {"type", "metric", "data"} <= record.keys()


def _read(
    records: _Records,
    hints: Hints,
    tool: str,
    field: str,
    unit: Unit,
    marks: Marks,
    notes: tuple[str, ...] = (),
) -> Samples:
    unit = tool_unit(tool, unit, hints)
    for number, record in records:
        value = record.get(field)
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1e30:
            raise SamplesError(
                f"line {number}: {field} is {value!r:.40}, which is not a service time: correct "
                "or remove the line"
            )
    took = np.array([float(record[field]) for _, record in records]) / unit.per_second
    stamps = read_stamps([str(record.get("timestamp")) for _, record in records], None, marks)
    return from_accesses(took, stamps, hints, format=tool, column=field, unit=unit, notes=notes)
