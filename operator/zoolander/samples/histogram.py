"""Service times from a histogram in Prometheus's text format."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Final

import numpy as np
from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.samples import Sample

from zoolander.model.distribution import Distribution
from zoolander.samples.format import Hints, SamplesError
from zoolander.samples.reading import Samples, left_out
from zoolander.samples.summaries import OBSERVE
from zoolander.samples.units import agreed_unit
from zoolander_sidecar.contract.metrics import SERVICE_SECONDS

_BUCKET: Final = re.compile(r"^[ \t]*([a-zA-Z_:][\w:]*)_bucket[ \t]*\{", re.MULTILINE)

_Labels = frozenset[tuple[str, str]]


def read_histogram(text: str, hints: Hints) -> Samples:
    """The series that match are added together."""
    name, wanted = _choose(text, hints.metric)
    unit = agreed_unit(name, hints.unit)
    if unit is None:
        raise SamplesError(f"the name {name} gives no unit: pass --unit (ns, us, ms or s)")
    series: defaultdict[_Labels, dict[float, float]] = defaultdict(dict)
    sums: dict[_Labels, float] = {}
    for line, sample, bound in _samples(text, name):
        labels = frozenset(item for item in sample.labels.items() if item[0] != "le")
        if not wanted <= labels:
            continue
        if bound is None:
            sums[labels] = sample.value
        elif bound in series[labels]:
            raise SamplesError(f"line {line} repeats a bucket: keep one scrape in the file")
        else:
            series[labels][bound] = sample.value
    if not series:
        raise SamplesError(f"no series of {name} has the labels that --metric gives")

    bounds = sorted(next(iter(series.values())))
    if any(sorted(buckets) != bounds for buckets in series.values()):
        raise SamplesError(
            f"the series of {name} differ in buckets: pick one, as --metric '{name}{{job=\"a\"}}'"
        )
    if len(bounds) < 2 or bounds[-1] != math.inf:
        raise SamplesError(f'{name} needs a finite bucket and le="+Inf": save the whole histogram')
    counts = np.diff([[buckets[b] for b in bounds] for buckets in series.values()], prepend=0.0)
    if np.any(counts < 0):
        raise SamplesError(f"the buckets of {name} are not cumulative: save them as scraped")
    if not counts.any():
        raise SamplesError(f"{name} is empty: save it after the store has served some accesses")
    total = sum(sums.values()) / unit.per_second if sums.keys() == series.keys() else None
    if total is None and counts[:, -1].any():
        raise SamplesError(
            f"some of {name} is past its last bucket, and only {name}_sum can say how far: "
            "save that line too"
        )
    seconds = np.array(bounds) / unit.per_second
    notes = left_out("the histograms", sorted(set(_BUCKET.findall(text)) - {name}))
    return Samples(
        service=Distribution.from_buckets(seconds, counts.sum(axis=0), total),
        format="Prometheus histogram",
        column=f"{len(series)} series of {name}",
        unit=unit,
        notes=notes,
    )


def _choose(text: str, metric: str | None) -> tuple[str, _Labels]:
    names = sorted(set(_BUCKET.findall(text)))
    if not names and "quantile=" in text:
        raise SamplesError(
            "these metrics hold Prometheus summaries, as ZooKeeper's do, and a few quantiles "
            f"cannot be made into a histogram: {OBSERVE}"
        )
    if not names:
        raise SamplesError("these metrics hold no histogram: save one with its _bucket lines")
    match = re.fullmatch(r"\s*([\w:]*?)(?:_bucket)?\s*(?:\{(.*)\})?\s*", metric or "")
    pairs = [pair for pair in (match[2] or "").split(",") if pair.strip()] if match else []
    labels = [re.fullmatch(r'\s*(\w+)\s*=\s*"?([^"~]*)"?\s*', pair) for pair in pairs]
    if match is None or not all(labels):
        raise SamplesError('--metric takes a name and exact labels, as in name{kind="read"}')
    name = match[1] or (names[0] if len(names) == 1 else SERVICE_SECONDS)
    if name not in names:
        raise SamplesError(f"pass --metric with one of its histograms: {', '.join(names[:20])}")
    return name, frozenset((label[1], label[2]) for label in labels if label)


def _samples(text: str, name: str) -> Iterator[tuple[int, Sample, float | None]]:
    """The line, the sample, and the bound if it is a bucket and not the sum."""
    ours = re.compile(rf"\s*{re.escape(name)}_(bucket|sum)\b")
    for number, line in enumerate(text.splitlines(), 1):
        if not (match := ours.match(line)):
            continue
        try:
            # What follows " # " is an OpenMetrics exemplar.
            (family,) = text_string_to_metric_families(line.partition(" # ")[0].strip())
            (sample,) = family.samples
            bound = float(sample.labels["le"]) if match[1] == "bucket" else None
            if not (0 <= sample.value < math.inf and (bound is None or bound >= 0)):
                raise ValueError
        except (ValueError, KeyError, IndexError):
            raise SamplesError(
                f"line {number} is not a histogram's {match[1]}: save the metrics as scraped"
            ) from None
        yield number, sample, bound
