"""This module gets readings directly from the sidecars' metrics ports."""

import asyncio
import logging
import re
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache
from typing import Final

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from zoolander.control.readings import NAMES, Reading, Series
from zoolander_sidecar.contract.admin import METRICS_ROUTE
from zoolander_sidecar.contract.layout import Address

MAX_METRICS_BYTES: Final = 8 << 20
_MAX_SERIES_CHARACTERS: Final = 1000
_KNOWN_SERIES: Final = 1 << 15
_WANTED: Final = re.compile(rf"\n((?:{'|'.join(sorted(NAMES))})\b(?:{{.*}})?)(.*)")
"""Matches only the lines that are needed. Most lines are buckets that no decision uses."""

_log = logging.getLogger(__name__)


class Scraper:
    """A ReadingSource. It holds no connection between calls, so there is nothing to close."""

    def __init__(self, timeout_seconds: float = 2.0) -> None:
        self._timeout = aiohttp.ClientTimeout(total=timeout_seconds)

    async def read(self, targets: Collection[Address], now: float) -> Mapping[Address, Reading]:
        async with aiohttp.ClientSession(timeout=self._timeout) as session:
            readings = await asyncio.gather(*(_scrape(session, target, now) for target in targets))
        return {t: reading for t, reading in zip(targets, readings, strict=True) if reading}


async def _scrape(session: aiohttp.ClientSession, target: Address, now: float) -> Reading | None:
    try:
        async with session.get(f"http://{target}{METRICS_ROUTE}", allow_redirects=False) as reply:
            if reply.status != 200:
                raise ValueError(f"it answered HTTP {reply.status}")
            body = bytearray()
            async for chunk in reply.content.iter_any():
                body += chunk
                if len(body) > MAX_METRICS_BYTES:
                    raise ValueError(f"they are over the limit of {MAX_METRICS_BYTES} bytes")
        return Reading.from_series(now, _values(body.decode()))
    except (aiohttp.ClientError, OSError) as error:
        _log.debug("no metrics from %s: %r", target, error)
    except (ValueError, IndexError) as error:
        _log.warning("ignoring the metrics of %s: %s", target, error)
    return None


def _values(text: str) -> Iterator[tuple[Series, float]]:
    for series, rest in _WANTED.findall(f"\n{text}"):
        if len(series) > _MAX_SERIES_CHARACTERS:
            raise ValueError(f"a series has over {_MAX_SERIES_CHARACTERS} characters")
        yield _parse(series), float(rest.split()[0])


@lru_cache(_KNOWN_SERIES)
def _parse(series: str) -> Series:
    """Parses a series' name and labels. It is cached, since parsing is most of a scrape's cost and
    only the values change between scrapes."""
    [family] = text_string_to_metric_families(f"{series} 0")
    return Series.of(family.samples[0].name, family.samples[0].labels)
