"""Everything that one run of the request-level simulation is given."""

from dataclasses import dataclass
from typing import Final

FAST_TIMES: Final = 3.0
HEAVY_CLIENTS_LOAD: Final = 0.8


@dataclass(frozen=True, kw_only=True)
class Setting:
    servers: int = 3
    replicas: int = 3
    """A key is held by this many neighbours on a ring of the servers."""
    clients: int = 2
    concurrency: int = 1
    service_seconds: float = 0.0005
    service_sigma: float | None = 0.6
    """The sigma of the lognormal service times. None makes them exponential."""
    network_seconds: float = 0.0001
    """The one-way delay between a client and a server."""
    latency_seconds: float = 0.02
    utilisation: float = 0.5
    """The share of all servers' capacity that the load would use if each read were served once."""
    fluctuation_seconds: float | None = None
    """At this interval each server becomes FAST_TIMES as fast, or not, by the toss of a coin."""
    pause_seconds: float = 0.0
    pause_every_seconds: float = 5.0
    """The mean gap between pauses. Gaps and pauses are uniform within 50% of their means."""
    heavy_clients: float | None = None
    """The share of the clients that sends HEAVY_CLIENTS_LOAD of the reads."""
    refresh_share: float = 0.0
    """The share of reads that also go to the other replicas, only to refresh their feedback."""
    reports_waiting_only: bool = False
    """Whether the queue that a server reports leaves out the reads in service."""
    compares_estimators: bool = False
    reads: int = 100_000

    @property
    def rate(self) -> float:
        speed = (1 + FAST_TIMES) / 2 if self.fluctuation_seconds else 1.0
        return self.utilisation * self.servers * self.concurrency * speed / self.service_seconds
