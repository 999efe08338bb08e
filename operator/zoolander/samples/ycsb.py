"""Service times from YCSB's raw measurements, or from the buckets in its report."""

import math
import re
from collections import Counter, defaultdict
from typing import Final

import numpy as np

from zoolander.model.distribution import Distribution
from zoolander.samples.accesses import from_accesses, read_stamps
from zoolander.samples.format import Hints, SamplesError, Unit
from zoolander.samples.numbers import to_seconds
from zoolander.samples.queueing import Marks, Stamps
from zoolander.samples.reading import Samples, left_out, listed
from zoolander.samples.summaries import YCSB_ADVICE
from zoolander.samples.units import agreed_unit

RAW_HEADING: Final = re.compile(
    r" latency raw data: op\"?([,;\t|])\W*timestamp\(ms\)\W+latency\(us\)[^\w\n\r]*(?=[\r\n]|\Z)"
)
_NOT_A_ROW: Final = re.compile(r"(?i)\[|#|totals?$")
"""The start of a line of YCSB's report, of a comment, or of a spreadsheet's total."""
_REPORT_ROW: Final = re.compile(
    r"\[([\w-]+)\] *[,;\t] *([^,;\t]+)[,;\t] *(\d{1,18}(?:\.\d+)?(?:E-?\d\d?)?)[,;\t]*"
)


def is_access(operation: str) -> bool:
    """YCSB also times its shutdown, its checks, pairs of accesses, and waits for a turn."""
    others = ("CLEANUP", "VERIFY", "READ-MODIFY-WRITE", "INTENDED-", "OVERALL", "TOTAL_GC")
    return not operation.upper().startswith(others)


def read_raw(text: str, hints: Hints) -> Samples:
    """A row is an operation, the millisecond at which it ended, and its microseconds."""
    agreed_unit("latency(us)", hints.unit)
    heading = RAW_HEADING.search(text)
    assert heading is not None
    rows: list[tuple[str, str, str, int]] = []
    others, in_section = [], False
    for number, line in enumerate(text.replace('"', "").splitlines(), 1):
        cells = [cell.strip() for cell in line.strip().strip("|").split(heading[1])]
        if "latency raw data" in line:
            in_section = True
        elif not re.search(r"\w", line):
            continue
        elif not in_section or len(cells) == 1 or _NOT_A_ROW.match(cells[0]):
            others.append(number)
        elif len(cells) >= 3 and re.fullmatch(r"[\w -]+", cells[0]) and not any(cells[3:]):
            rows.append((cells[0], cells[1], cells[2], number))
        else:
            raise SamplesError(
                f"line {number} is not an operation, a timestamp and a latency as YCSB writes "
                "them: correct or remove the row"
            )
    seen = Counter(row[0] for row in rows)
    chosen = _choose(list(seen), hints.metric)
    _, ends, micros, lines = zip(*(row for row in rows if row[0] in chosen), strict=True)
    took = to_seconds(micros, lines, Unit.US, hints.decimal, semicolons=heading[1] == ";")
    if stamps := read_stamps(ends, Unit.MS, Marks.REPLY):
        # Each operation has its own section, so only the timestamps give the accesses' order.
        order = np.argsort(stamps.seconds, kind="stable")
        took, stamps = took[order], Stamps(stamps.seconds[order], Marks.REPLY)
    skipped = (f"{name} ({count:,})" for name, count in seen.items() if name not in chosen)
    return from_accesses(
        took,
        stamps,
        hints,
        format="YCSB",
        column=f"latency(us) of {listed(chosen)}",
        unit=Unit.US,
        notes=left_out("the operations", skipped) + left_out("the lines of text", others),
    )


def read_report(text: str, hints: Hints) -> Samples:
    figures: defaultdict[str, dict[str, float]] = defaultdict(dict)
    for number, line in enumerate(text.replace('"', "").splitlines(), 1):
        if row := _REPORT_ROW.fullmatch(line.strip()):
            if row[2] in figures[row[1]]:
                raise SamplesError(f"line {number} repeats a figure: keep one run in the file")
            figures[row[1]][row[2]] = float(row[3])
    chosen = _choose([name for name in figures if figures[name].get("Operations")], hints.metric)
    parts = [_buckets(figures[name]) for name in chosen]
    return Samples(
        service=Distribution.pooled([service for service, _ in parts]),
        format="YCSB histogram",
        column=f"the buckets of {listed(chosen)}",
        unit=parts[0][1],
        notes=left_out("the sections", (name for name in figures if name not in chosen)),
    )


def _choose(operations: list[str], wanted: str | None) -> list[str]:
    if wanted is not None and wanted not in operations:
        raise SamplesError(f"pass --metric with one of its operations: {listed(operations)}")
    if chosen := [wanted] if wanted else list(filter(is_access, operations)):
        return chosen
    raise SamplesError(
        f"it looks like YCSB's, but has no accesses as YCSB writes them: {YCSB_ADVICE}"
    )


def _buckets(figures: dict[str, float]) -> tuple[Distribution, Unit]:
    """Numbered rows are buckets only if they count every operation: a time series has them too."""
    counts = dict(sorted((int(key), n) for key, n in figures.items() if key.isdecimal()))
    overflow = next((n for key, n in figures.items() if key.startswith(">")), None)
    if not counts or sum(counts.values()) + (overflow or 0) != figures["Operations"]:
        raise SamplesError(
            f"it is YCSB's summary, with no buckets that count every operation: {YCSB_ADVICE}"
        )
    if overflow is None:  # The verbose form of its HdrHistogram lists exact microseconds.
        return Distribution.from_counts(np.array([*counts]) / 1e6, [*counts.values()]), Unit.US
    # A bucket is a millisecond wide, and is numbered by its lower bound.
    bounds = sorted({edge for bucket in counts for edge in (bucket, bucket + 1)} - {0})
    seen = [counts.get(bound - 1, 0.0) for bound in bounds]
    mean = figures.get("AverageLatency(us)")
    total = None if mean is None else mean * figures["Operations"] / 1e6
    service = Distribution.from_buckets(
        np.array([*bounds, math.inf]) / 1e3, [*seen, overflow], total
    )
    return service, Unit.MS
