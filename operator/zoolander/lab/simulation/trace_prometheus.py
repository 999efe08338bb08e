"""A trace from Prometheus: a saved answer to a range query, or a query made now."""

import json
import math
from collections.abc import Sequence
from typing import Any, Final

import numpy as np
from prometheus_api_client.exceptions import PrometheusApiClientException

from zoolander.control.prometheus import PrometheusServer
from zoolander.errors import UserError
from zoolander.lab.simulation.trace_headings import (
    Role,
    measures_something_else,
    period_seconds,
    role_of,
)
from zoolander.lab.simulation.trace_series import MAX_RATE, TraceReading, check_span, to_rates
from zoolander.lab.simulation.traces import USUAL_MIX, Curve, Trace
from zoolander.model.distribution import Floats
from zoolander.samples.format import SamplesError

MAX_SERIES: Final = 256
_POINTS_ASKED: Final = 1440
_MIXES: Final[dict[Role | None, Floats]] = {
    Role.READS: np.array([1.0, 0.0]),
    Role.WRITES: np.array([0.0, 1.0]),
}


def read_answer(text: str) -> TraceReading:
    try:
        answer = json.loads(text)
        # promtool prints the list of series alone.
        data = {"result": answer} if isinstance(answer, list) else answer.get("data", answer)
        if isinstance(answer, dict) and answer.get("status") == "error":
            raise SamplesError(f"it is an error from Prometheus: {answer.get('error')!s:.200}")
        result = data["result"]
        if not all("metric" in series for series in result):
            raise ValueError
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise SamplesError(
            "it is JSON, but not a whole answer from Prometheus's /api/v1/query_range: save one, "
            "or write a row for each time, under seconds,reads,writes"
        ) from None
    return _read_series(result, "")


def query_trace(server: PrometheusServer, query: str, span_seconds: float) -> TraceReading:
    """The query's values over the last `span_seconds`, asked for as a PromQL subquery."""
    span = math.ceil(span_seconds)
    try:
        result = server.query(f"({query}\n)[{span}s:{math.ceil(span / _POINTS_ASKED)}s]")
    except (OSError, PrometheusApiClientException, ValueError, LookupError, TypeError) as error:
        cause: BaseException = error
        while deeper := cause.__cause__ or cause.__context__:
            cause = deeper
        raise UserError(
            f"Prometheus at {server.url} did not answer the query: {cause!s:.300}; check the URL "
            "and the query, or shorten --since"
        ) from None
    try:
        return _read_series(result, query)
    except SamplesError as error:
        raise UserError(f"{query}: {error}") from None


def _read_series(result: Sequence[Any], query: str) -> TraceReading:
    """The series are added. Each is straight between its points, and 0 outside them."""
    if not result:
        raise SamplesError("the answer has no series: check the query's names, labels and times")
    if len(result) > MAX_SERIES:
        raise SamplesError(f"it has over {MAX_SERIES} series: put sum(...) round the query")
    labels, times, values = zip(*map(_parse, result), strict=True)
    metrics = {each.get("__name__", "") for each in labels}
    if any({"le", "quantile"} & each.keys() for each in labels) or any(
        map(measures_something_else, metrics)
    ):
        raise SamplesError("it does not count accesses: query the rate of a counter of requests")
    if len(metrics) > 1 and not all(role_of(metric) in _MIXES for metric in metrics):
        raise SamplesError("its metrics differ, and may count an access twice: query one of them")
    seconds = np.unique(np.concatenate(times))
    check_span(seconds)
    if len(seconds) * len(result) > 1 << 24:
        raise SamplesError("its series have too many different times: put sum(...) round the query")
    total, names, units, notes = np.zeros((len(seconds), 2)), [], [], []
    for own_labels, own_times, own_values in zip(labels, times, values, strict=True):
        name = query or own_labels.get("__name__", "value")
        tags = ",".join(f"{key}={text}" for key, text in own_labels.items() if key != "__name__")
        rates = to_rates(name, own_times, own_values, period_seconds(name))
        role = _kind(own_labels) or role_of(name)
        per_second = np.interp(seconds, own_times, rates.per_second, left=0, right=0)
        total += np.outer(per_second, _MIXES.get(role, USUAL_MIX))
        names.append(f"{name}{{{tags}}}" if tags else name)
        units.append(rates.unit)
        notes += [
            note.replace("end its heading with _total", "query its rate") for note in rates.notes
        ]
        if missing := len(seconds) - len(own_times):
            notes.append(f"{names[-1]:.60} lacks {missing:,} of the {len(seconds):,} times.")
    if not total.any():
        raise SamplesError("every rate is 0: give some load")
    if total.max() > MAX_RATE:
        raise SamplesError(f"the limit is {MAX_RATE:,.0f} a second: query rates and not totals")
    if len(result) > 1:
        notes.append(f"The {len(result)} series were added together.")
    return TraceReading(
        trace=Trace(Curve(seconds - seconds[0], total)),
        format="Prometheus",
        columns=tuple(names),
        units=tuple(units),
        totals=total.sum(axis=1),
        notes=tuple(notes),
    )


def _kind(labels: dict[str, str]) -> Role | None:
    """Reads or writes, if a label says so in one word, as `kind="read"` does."""
    roles = (role_of(text) for text in labels.values() if text.isalpha())
    return next((role for role in roles if role in _MIXES), None)


def _parse(series: Any) -> tuple[dict[str, str], Floats, Floats]:
    try:
        if "values" not in series and "value" in series:
            raise SamplesError("it is the answer for one instant: ask /api/v1/query_range")
        labels = {key: str(text) for key, text in series["metric"].items()}
        points = np.array([(float(at), float(value)) for at, value in series["values"]])
        times, values = points[np.argsort(points[:, 0])].T
        if not np.isfinite(times).all() or not np.diff(times).all():
            raise ValueError
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
        raise SamplesError(
            "a series is not a list of times and values: save the answer as Prometheus gave it"
        ) from None
    if len(bad := np.flatnonzero(~(np.isfinite(values) & (values >= 0)))):
        raise SamplesError(
            f"the value at {times[bad[0]]:.0f} is {values[bad[0]]}, which is not a rate: end the "
            "query with >= 0 to leave such points out"
        )
    return labels, times, values
