"""Writes a proxy's metrics into a scrape. contract/metrics.py defines their names."""

from collections.abc import Collection

from zoolander_sidecar.contract import metrics
from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.layout import WITNESS
from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.meters import Exposition, Labels
from zoolander_sidecar.proxy.wiring import Wiring
from zoolander_sidecar.reads.cache import AnswerCache
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.routing.route import Route


def expose_partitions(scrape: Exposition, partitions: Collection[Wiring]) -> None:
    routes = [wiring.route for wiring in partitions]
    kinds = [(_labels(route, kind=kind), route.traffic, kind) for route in routes for kind in Kind]
    scrape.histogram(
        metrics.RESPONSE_SECONDS,
        "From a request's arrival at the proxy to its reply or failure.",
        [(labels, traffic.responses[kind]) for labels, traffic, kind in kinds],
    )
    scrape.counter(
        metrics.MISSES,
        "Accesses that failed, or took longer than the objective's latency.",
        [(labels, traffic.misses[kind]) for labels, traffic, kind in kinds],
    )
    scrape.counter(
        metrics.ARRIVAL_BATCHES,
        "Groups of accesses that arrived together on one connection.",
        [(labels, traffic.batches[kind]) for labels, traffic, kind in kinds],
    )
    scrape.counter(
        metrics.ARRIVALS,
        "Accesses received.",
        [
            (_labels(route, shard=shard, kind=kind), count)
            for route in routes
            for (shard, kind), count in route.traffic.arrivals.items()
        ],
    )
    scrape.histogram(
        metrics.NETWORK_SECONDS,
        "The round trip to an agent, less the time for which it held the read.",
        [(_labels(route), route.traffic.network) for route in routes],
    )
    scrape.histogram(
        metrics.MULTICAST_SECONDS,
        "The time to send one duplicate its copy of a batch of messages.",
        [(_labels(route), route.traffic.multicast) for route in routes],
    )
    scrape.counter(
        metrics.RACE_WINS,
        "Accesses for which this duplicate's reply was the one used.",
        [
            (_labels(w, duplicate=index, kind=kind), wins[index])
            for w in partitions
            for kind, wins in ((Kind.READ, w.route.race.wins), (Kind.WRITE, w.replicator.wins))
            for index in w.replicator.peers
            if index != WITNESS
        ],
    )
    scrape.counter(
        metrics.READ_COPIES,
        "Copies of reads sent to this duplicate.",
        [
            (_labels(route, duplicate=index), route.race.copies[index])
            for route in routes
            for index in route.peers
            if index != WITNESS
        ],
    )
    duplicates = [
        (_labels(wiring, duplicate=duplicate.index), duplicate)
        for wiring in partitions
        for duplicate in wiring.replicator.status().duplicates
    ]
    scrape.gauge(
        metrics.LAG,
        "Writes sequenced that this duplicate has not applied.",
        [(labels, duplicate.lag) for labels, duplicate in duplicates],
    )
    scrape.gauge(
        metrics.IN_SYNC,
        "1 if this duplicate is in sync.",
        [(labels, int(d.standing is Standing.IN_SYNC)) for labels, d in duplicates],
    )
    scrape.counter(
        metrics.COMMON_PAUSE_SECONDS,
        "The time for which all duplicates in sync were paused at once.",
        [(_labels(wiring), wiring.common_pauses.seconds) for wiring in partitions],
    )


def expose_cache(scrape: Exposition, cache: AnswerCache, partitions: Collection[Wiring]) -> None:
    scrape.counter(
        metrics.CACHE_HITS,
        "Reads that were answered from the proxy's cache.",
        [(_labels(wiring), wiring.route.race.cache_hits) for wiring in partitions],
    )
    scrape.gauge(metrics.CACHE_BYTES, "The memory that the cache takes.", [({}, cache.size)])


def expose_clocks(scrape: Exposition, clock: Clock, partitions: Collection[Wiring]) -> None:
    offsets: list[tuple[Labels, float]] = [({}, clock.error_seconds())]
    offsets += [
        (_labels(wiring, duplicate=index), clock.error_seconds((wiring.index, index)))
        for wiring in partitions
        if wiring.replicator.sequencer
        for index in wiring.replicator.peers
    ]
    scrape.gauge(
        metrics.CLOCK_OFFSET_SECONDS,
        "How far a clock is ahead of the voters' agreed time, or 0 while within the tolerance.",
        offsets,
    )


def _labels(route: Route | Wiring, **more: int | str) -> Labels:
    return {"partition": route.index, **more}
