import asyncio

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest

from zoolander.control.readings import Series
from zoolander.control.scrape import MAX_METRICS_BYTES, Scraper
from zoolander_sidecar.contract import metrics
from zoolander_sidecar.contract.layout import Address


def scrape(handler, *, close=False, timeout_seconds=30):
    async def run():
        async with RawTestServer(handler) as server:
            target = Address(server.host, server.port)
            if close:
                await server.close()
            return (await Scraper(timeout_seconds).read([target], now=7.0)).get(target)

    return asyncio.run(run())


def answering(body, status=200):
    async def handler(request):
        return web.Response(body=body, status=status)

    return handler


def test_a_page_of_metrics_becomes_a_reading():
    registry = CollectorRegistry()
    labels = ["partition", "duplicate", "kind"]
    service = Histogram(metrics.SERVICE_SECONDS, "", labels, buckets=[0.5], registry=registry)
    service.labels(0, 1, "read").observe(0.25)
    Counter(metrics.MISSES, "", ["partition", "kind"], registry=registry).labels(0, "write").inc(3)
    Gauge(metrics.IN_SYNC, "", labels[:2], registry=registry).labels(0, 1).set(0)
    Gauge(metrics.START_TIME, "", registry=registry).set(99)

    reading = scrape(answering(generate_latest(registry)))

    assert (reading.at, reading.start_time, reading.in_sync) == (7.0, 99, {(0, 1): False})
    assert reading.counters[Series(metrics.MISSES, 0, kind=metrics.Kind.WRITE)] == 3
    bucket = Series(f"{metrics.SERVICE_SECONDS}_bucket", 0, 1, metrics.Kind.READ, le=0.5)
    assert reading.counters[bucket] == 1


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (b"", 503),
        (b"zoolander_misses_total NaN\n", 200),
        (b'zoolander_misses_total{partition="0\n', 200),
        (b"\xff", 200),
        (b"#" * (MAX_METRICS_BYTES + 1), 200),
    ],
    ids=["refused", "not a count", "cut short", "not text", "too long"],
)
def test_a_bad_answer_is_no_reading(body, status):
    assert scrape(answering(body, status)) is None


def test_a_sidecar_that_is_down_or_hangs_is_no_reading():
    async def hang(request):
        await asyncio.Event().wait()

    assert scrape(hang, close=True) is None
    assert scrape(hang, timeout_seconds=0.05) is None
