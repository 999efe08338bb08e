"""This module gets readings from a Prometheus that scrapes the sidecars.

It queries raw counters, not rates. Resets, gaps and restarts are then handled by the same code as
when the sidecars are scraped directly, and the two sources lead to the same decision.
"""

import asyncio
import json
import logging
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Final
from urllib.parse import urlsplit

from prometheus_api_client.exceptions import PrometheusApiClientException
from prometheus_api_client.prometheus_connect import PrometheusConnect
from urllib3.util import Retry

from zoolander.control.readings import NAMES, Reading
from zoolander.errors import UserError
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.contract.metrics import START_TIME

_TIMEOUT_SECONDS: Final = 5
_MAX_UNSEEN_SECONDS: Final = 120
"""How long a new sidecar may go unseen before that counts as a problem."""
_MAX_TOKEN_BYTES: Final = 16 << 10
_STAMP: Final = "zoolander_scraped_at"
_OWN_LABELS: Final = {"__name__", _STAMP, "partition", "duplicate", "kind", "shard", "le"}

_log: Final = logging.getLogger(__name__)


@dataclass(frozen=True)
class PrometheusServer:
    """Where Prometheus is, and how to query it."""

    url: str
    labels: Mapping[str, str] = field(default_factory=dict)
    """Labels that select this cluster's series, if the server also holds other clusters'."""
    token_file: Path | None = None
    """A bearer token, read for each query so that it can be renewed."""

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid or parts.query or parts.fragment or parts.username:
            raise UserError(
                "Prometheus's URL should be like http://prometheus.monitoring:9090, with no "
                "query or password in it"
            )
        for name in self.labels:
            if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
                raise UserError(f"{name!r} is not a label's name: use letters, digits and _")

    def query(self, expression: str) -> list[Any]:
        """Blocks. Raises OSError, ValueError or PrometheusApiClientException."""
        headers = {}
        if self.token_file:
            with self.token_file.open() as file:
                token = file.read(_MAX_TOKEN_BYTES).strip()
            if not token.isprintable():  # The library's own error would quote it.
                raise ValueError(f"{self.token_file} should hold one line")
            headers["Authorization"] = f"Bearer {token}"
        connection: Any = PrometheusConnect(
            self.url.rstrip("/"), headers, retry=Retry(0), timeout=_TIMEOUT_SECONDS
        )
        with connection:
            return list(connection.custom_query(expression))


@dataclass
class _Scrape:
    """The last scrape of one sidecar by one job."""

    stamp: float | None = None
    """When, on Prometheus's clock."""
    age_seconds: float = 0.0
    samples: list[tuple[str, Mapping[str, str], float]] = field(default_factory=list)


class PrometheusSource:
    """One store's ReadingSource. A sidecar's series are those whose `instance` is its address."""

    def __init__(self, server: PrometheusServer) -> None:
        self._server = server
        self._latest: dict[Address, tuple[float, Reading]] = {}
        self._seen_at: dict[Address, float] = {}
        self.problem: str | None = None
        """Why readings are missing, as a sentence for the user."""

    async def read(self, targets: Collection[Address], now: float) -> Mapping[Address, Reading]:
        self._latest = {t: latest for t, latest in self._latest.items() if t in targets}
        self._seen_at = {target: self._seen_at.get(target, now) for target in targets}
        if not targets:
            return {}
        try:
            expression = _expression(targets, self._server.labels)
            scrapes = _newest_scrapes(await asyncio.to_thread(self._server.query, expression))
        except (OSError, PrometheusApiClientException, ValueError, LookupError, TypeError) as error:
            self.problem = (
                f"Prometheus at {self._server.url} cannot be queried, so the store keeps its "
                f"size: {_root_cause(error):.300}"
            )
            return {}
        readings = {}
        for target in targets:
            if (scrape := scrapes.get(str(target))) and (one := self._reading(target, scrape, now)):
                readings[target], self._seen_at[target] = one, now
        unseen = [str(t) for t, at in self._seen_at.items() if now - at > _MAX_UNSEEN_SECONDS]
        self.problem = None
        if unseen:
            self.problem = (
                f"Prometheus at {self._server.url} has no series whose instance is {min(unseen)}: "
                "have it scrape the metrics port of the store's pods."
            )
        return readings

    def _reading(self, target: Address, scrape: _Scrape, now: float) -> Reading | None:
        assert scrape.stamp is not None
        # Timed by its age, which does not depend on the two clocks agreeing.
        at = now - scrape.age_seconds
        if latest := self._latest.get(target):
            stamp, reading = latest
            if scrape.stamp <= stamp or at <= reading.at:
                return reading
        try:
            reading = Reading.from_samples(at, scrape.samples)
        except ValueError as error:
            _log.warning("ignoring the metrics of %s: %s", target, error)
            return None
        self._latest[target] = scrape.stamp, reading
        return reading


def _root_cause(error: BaseException) -> str:
    """Describes the innermost error, because the errors that wrap it quote the whole query."""
    while cause := error.__cause__ or error.__context__:
        error = cause
    return f"{type(error).__name__}: {error}"


def _expression(targets: Iterable[Address], labels: Mapping[str, str]) -> str:
    """The query for the counters and their scrape time. It is one query so that both come from the
    same scrape."""
    instances = "|".join(sorted(re.escape(str(target)) for target in targets))
    matchers = [f"instance=~{_quote(instances)}"]
    matchers += [f"{name}={_quote(value)}" for name, value in labels.items()]
    which = ",".join(matchers)
    counters = f"{{__name__=~{_quote('|'.join(sorted(NAMES)))},{which}}}"
    stamps = f'label_replace(timestamp({START_TIME}{{{which}}}), "{_STAMP}", "1", "", "")'
    return f"{counters} or {stamps}"


def _quote(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _newest_scrapes(result: Iterable[Any]) -> dict[str, _Scrape]:
    """The newest scrape of each instance. If several jobs or replicas scrape one sidecar, only one
    of them may be counted."""
    scrapes: defaultdict[frozenset[tuple[str, str]], _Scrape] = defaultdict(_Scrape)
    for series in result:
        labels, (asked_at, text) = series["metric"], series["value"]
        scrape = scrapes[frozenset(pair for pair in labels.items() if pair[0] not in _OWN_LABELS)]
        if _STAMP in labels:
            scrape.stamp, scrape.age_seconds = float(text), asked_at - float(text)
        else:
            scrape.samples.append((labels["__name__"], labels, float(text)))
    whole = [(dict(key)["instance"], s) for key, s in scrapes.items() if s.stamp and s.samples]
    return dict(sorted(whole, key=lambda pair: -pair[1].age_seconds))
