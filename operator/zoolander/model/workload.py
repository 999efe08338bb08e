"""This module defines what the models need to know besides service times."""

from dataclasses import dataclass

from zoolander.model.distribution import Distribution


@dataclass(frozen=True, kw_only=True)
class Workload:
    """The accesses to one partition, every one of which goes to each of its duplicates."""

    rate: float
    """Accesses a second."""
    mean_batch: float = 1.0
    """The mean number of accesses that arrive together. Batches are Poisson, and their sizes
    geometric."""
    concurrency: int = 1
    """Accesses that one duplicate serves at once."""
    network_seconds: float = 0.0
    multicast_seconds: float = 0.0
    """The delay that each duplicate adds to every access."""

    def __post_init__(self) -> None:
        if not all(x >= 0 for x in (self.rate, self.network_seconds, self.multicast_seconds)):
            raise ValueError("the rate and the delays cannot be negative")
        if not (self.mean_batch >= 1 and self.concurrency >= 1):
            raise ValueError("the mean batch and the concurrency are at least 1")

    def utilisation(self, service: Distribution) -> float:
        return self.rate * service.mean / self.concurrency

    def time_left(self, latency_seconds: float, duplicates: int) -> float:
        """What remains of the bound for waiting and service."""
        return latency_seconds - self.network_seconds - duplicates * self.multicast_seconds
