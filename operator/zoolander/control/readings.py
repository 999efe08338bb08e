"""This module defines a reading of a sidecar's metrics, and the interface for fetching readings."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Final, NamedTuple, Protocol, Self

from zoolander_sidecar.contract import metrics
from zoolander_sidecar.contract.layout import Address

COUNTERS: Final = frozenset(
    {
        f"{metrics.SERVICE_SECONDS}_bucket",
        f"{metrics.SERVICE_SECONDS}_sum",
        f"{metrics.RESPONSE_SECONDS}_count",
        f"{metrics.NETWORK_SECONDS}_count",
        f"{metrics.NETWORK_SECONDS}_sum",
        f"{metrics.MULTICAST_SECONDS}_count",
        f"{metrics.MULTICAST_SECONDS}_sum",
        f"{metrics.LOG_SYNC_SECONDS}_count",
        f"{metrics.LOG_SYNC_SECONDS}_sum",
        metrics.MISSES,
        metrics.ARRIVALS,
        metrics.ARRIVAL_BATCHES,
        metrics.CACHE_HITS,
        metrics.BACKLOG_ACCESSES,
        metrics.BACKLOG_SECONDS,
        metrics.COMMON_PAUSE_SECONDS,
        metrics.CPU_SECONDS,
    }
)
NAMES: Final = COUNTERS | {metrics.IN_SYNC, metrics.SHARD_BYTES, metrics.START_TIME}
"""The names of all the series that a source needs to fetch."""


class Series(NamedTuple):
    """Identifies a series by its name and by the labels that the metrics contract defines. A label
    that it lacks is None."""

    name: str
    partition: int | None = None
    duplicate: int | None = None
    kind: metrics.Kind | None = None
    shard: int | None = None
    le: float | None = None

    @classmethod
    def of(cls, name: str, labels: Mapping[str, str]) -> Self:
        """ValueError if the labels break the contract."""
        partition, duplicate, shard = (
            int(labels[label]) if label in labels else None
            for label in ("partition", "duplicate", "shard")
        )
        kind = metrics.Kind(labels["kind"]) if "kind" in labels else None
        le = float(labels["le"]) if "le" in labels else None
        return cls(name, partition, duplicate, kind, shard, le)


@dataclass(frozen=True, kw_only=True)
class Reading:
    """One sidecar's metrics at one moment."""

    at: float
    """When it was taken, on the caller's clock."""
    start_time: float | None
    """When the sidecar's process started. A change shows a restart."""
    counters: Mapping[Series, float]
    in_sync: Mapping[tuple[int | None, int | None], bool]
    """By partition and duplicate. Only sequencers report it."""
    shard_bytes: Mapping[tuple[int | None, int], float] = field(default_factory=dict)
    """By partition and shard. Only agents report it."""

    @classmethod
    def from_samples(
        cls, at: float, samples: Iterable[tuple[str, Mapping[str, str], float]]
    ) -> Self:
        """From one sidecar's (name, labels, value). ValueError if they break the contract."""
        named = ((Series.of(name, labels), v) for name, labels, v in samples if name in NAMES)
        return cls.from_series(at, named)

    @classmethod
    def from_series(cls, at: float, values: Iterable[tuple[Series, float]]) -> Self:
        start_time = None
        counters = {}
        in_sync = {}
        sizes = {}
        for series, value in values:
            if not 0 <= value < math.inf:
                raise ValueError(f"{series.name} is {value}")
            if series.name in COUNTERS:
                counters[series] = value
            elif series.name == metrics.START_TIME:
                start_time = value
            elif series.name == metrics.IN_SYNC:
                in_sync[series.partition, series.duplicate] = value > 0
            elif series.shard is None:
                raise ValueError(f"{series.name} has no shard label")
            else:
                sizes[series.partition, series.shard] = value
        return cls(
            at=at, start_time=start_time, counters=counters, in_sync=in_sync, shard_bytes=sizes
        )


class ReadingSource(Protocol):
    """Fetches readings, from the sidecars directly or through Prometheus."""

    async def read(self, targets: Collection[Address], now: float) -> Mapping[Address, Reading]:
        """The latest reading of each sidecar, by its metrics address. A reading that is unavailable
        is omitted, and raises no error. The same reading may be returned again."""
