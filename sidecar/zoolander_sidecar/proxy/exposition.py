"""A proxy's metrics."""

from collections.abc import Sequence

from zoolander_sidecar.contract import metrics
from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.meters import Exposition, Labels
from zoolander_sidecar.proxy.route import PartitionRoute


def expose_routes(
    scrape: Exposition, routes: Sequence[PartitionRoute], shards: Sequence[int]
) -> None:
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
    by_index = {route.index: route for route in routes}
    scrape.counter(
        metrics.ARRIVALS,
        "Accesses received.",
        [
            (_labels(route, shard=shard, kind=kind), route.traffic.arrivals[shard, kind])
            for shard, partition in enumerate(shards)
            if (route := by_index.get(partition))
            for kind in Kind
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
            (_labels(route, duplicate=index, kind=kind), wins[index])
            for route in routes
            for kind, wins in ((Kind.READ, route.race.wins), (Kind.WRITE, route.replicator.wins))
            for index in route.replicator.peers
        ],
    )
    duplicates = [
        (_labels(route, duplicate=duplicate.index), duplicate)
        for route in routes
        for duplicate in route.replicator.status().duplicates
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


def _labels(route: PartitionRoute, **more: int | str) -> Labels:
    return {"partition": route.index, **more}
