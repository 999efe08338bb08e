"""Service times from HdrHistogram's interval logs and percentile files.

Neither states its unit. By convention a log holds nanoseconds, and a percentile file milliseconds.
"""

import base64
import re
import struct
import zlib
from collections import Counter, defaultdict
from typing import Final

import numpy as np
from hdrh.codec import HdrCookieException, HdrLengthException
from hdrh.histogram import HdrHistogram

from zoolander.model.distribution import Distribution
from zoolander.samples.format import Hints, SamplesError, Unit
from zoolander.samples.reading import Samples, left_out, listed
from zoolander.samples.ycsb import is_access

MAX_HISTOGRAM_BYTES: Final = 4 << 20
"""Of one interval, once it is decompressed."""

_LEAST_MEDIAN_SECONDS: Final = 1e-5
"""No store answers over a network this fast, so a smaller median shows a wrong unit."""
_INTERVAL: Final = re.compile(
    r"(?:Tag=(?P<tag>[^,]*),)?[\d.]+,[\d.]+,(?P<max>[\d.]+),(?P<histogram>HIST[\w+/=]+)"
)
_DAMAGE: Final = (
    *(HdrCookieException, HdrLengthException, zlib.error, struct.error),
    *(ValueError, TypeError, IndexError, OverflowError),
)


def read_log(text: str, hints: Hints) -> Samples:
    """The intervals are added together."""
    by_tag: defaultdict[str, Counter[float]] = defaultdict(Counter)
    stated_max = 0.0
    for number, line in enumerate(text.splitlines(), 1):
        line = re.sub(r'["\s]', "", line)
        if not line.strip(",") or line.startswith(("#", "StartTimestamp")):
            continue
        try:
            if (interval := _INTERVAL.fullmatch(line.rstrip(","))) is None:
                raise ValueError
            by_tag[interval["tag"] or ""].update(_decode(interval["histogram"]))
            stated_max = max(stated_max, float(interval["max"]))
        except _DAMAGE:
            raise SamplesError(
                f"line {number} is not an interval of an HdrHistogram log in the V2 encoding: "
                "give the log as it was written, and remove a last line that was cut short"
            ) from None
    tags = _choose_tags(sorted(by_tag), hints.metric)
    counts = sum((by_tag[tag] for tag in tags), Counter[float]())
    if not counts:
        raise SamplesError("its histograms are empty: save the log after some accesses")
    notes = left_out("the tags", (tag or "(none)" for tag in sorted(by_tag) if tag not in tags))
    unit = hints.unit
    if unit is None:
        # YCSB records microseconds. Other writers that do so divide by 1,000 for Interval_Max.
        largest = max(max(each, default=0) for each in by_tag.values())
        micros = "[Logging for: " in text or 900 * stated_max < largest < 1100 * stated_max
        unit = Unit.US if micros else Unit.NS
        notes += (_assumed(unit),)
    service = Distribution.from_counts(np.array([*counts]) / unit.per_second, [*counts.values()])
    if hints.unit is None and service.quantile(0.5) < _LEAST_MEDIAN_SECONDS:
        raise SamplesError(
            f"an HdrHistogram log states no unit, and in {unit} its median is too small for a "
            "store: pass --unit (ns, us, ms or s)"
        )
    column = f"the tags {listed(tags)}" if any(tags) else "every interval"
    return Samples(
        service=service, format="HdrHistogram log", column=column, unit=unit, notes=notes
    )


def _decode(encoded: str) -> dict[float, int]:
    """How often each value was recorded. A value stands for the middle of its narrow range."""
    # The library would decompress any amount, and trusts the range that the header states.
    inflater = zlib.decompressobj()
    payload = inflater.decompress(base64.b64decode(encoded)[8:], MAX_HISTOGRAM_BYTES)
    lowest, highest = struct.unpack_from(">qq", payload, 16)
    if not inflater.eof or not 0 < lowest <= highest:
        raise ValueError
    histogram = HdrHistogram.decode(encoded)
    counts = np.frombuffer(histogram.counts, dtype=np.uint64)
    value = histogram.get_value_from_index
    return {(value(i) + value(i + 1) - 1) / 2: int(counts[i]) for i in counts.nonzero()[0].tolist()}


def _choose_tags(tags: list[str], wanted: str | None) -> list[str]:
    if wanted is None:
        # cassandra-stress logs each operation's service (-st), response (-rt) and wait (-wt) times.
        if service := [tag for tag in tags if tag.endswith("-st")]:
            return service
        if len(tags) <= 1:
            return tags
        if all(tag.isupper() for tag in tags):
            return [tag for tag in tags if is_access(tag)]
    elif wanted in tags:
        return [wanted]
    raise SamplesError(f"pass --metric with one of its tags: {listed(tags) or 'it has none'}")


def read_percentiles(text: str, hints: Hints) -> Samples:
    """Each row's value stands for the accesses that TotalCount gained in that row."""
    lines = text.splitlines()
    tops = [at for at, line in enumerate(lines) if "TotalCount" in line and "Value" in line]
    notes: tuple[str, ...] = () if hints.unit else (_assumed(Unit.MS),)
    warnings: tuple[str, ...] = ()
    if len(tops) == 2 and "Uncorrected Latency" in text:
        notes += ("Left out wrk2's corrected spectrum, which includes queueing.",)
    elif len(tops) > 1:
        raise SamplesError(f"line {tops[1] + 1} starts a second distribution: keep one in the file")
    elif "Recorded Latency" in text:
        warnings = (
            "wrk2's corrected spectrum holds response times, which include queueing, so the "
            "prediction may be far too low. Run wrk2 with --u_latency.",
        )
    values, totals, share = [], [0.0], 0.0
    for number, line in enumerate(lines[tops[-1] + 1 :], tops[-1] + 2):
        cells = _cells(line)
        if not cells or cells[0].startswith("#") or (share == 1 and not cells[0][0].isdigit()):
            if cells and share == 1:
                break
            continue
        try:
            value, share, total = map(float, cells[:3])
            if not (0 <= value < np.inf and totals[-1] <= total < np.inf and len(cells) <= 4):
                raise ValueError
        except ValueError:
            raise SamplesError(
                f"line {number} is not a value, a percentile and a rising TotalCount: give the "
                "file as it was written"
            ) from None
        values.append(value)
        totals.append(total)
    if share != 1 or not totals[-1]:
        raise SamplesError("its percentiles stop short of 1, so the tail is missing: give them all")
    unit = hints.unit or Unit.MS
    return Samples(
        service=Distribution.from_counts(np.array(values) / unit.per_second, np.diff(totals)),
        format="HdrHistogram percentiles",
        column="Value, weighted by TotalCount",
        unit=unit,
        notes=notes,
        warnings=warnings,
    )


def _cells(line: str) -> list[str]:
    """Java writes decimal commas in some locales, and then only spaces part the cells."""
    cells = re.findall(r'[^\s;"]+', line)
    if len(cells) >= 3 and not any(cell.endswith(",") or cell[0] == "," for cell in cells):
        return [cell.replace(",", ".") for cell in cells]
    return re.findall(r'[^\s,;"]+', line)


def _assumed(unit: Unit) -> str:
    return f"The file states no unit, and {unit} is its writer's convention; --unit changes that."
