"""The record of one access, and the count of misses among such records while a load still runs."""

from dataclasses import dataclass


@dataclass(slots=True)
class Access:
    """The timing of one request of the generator's. In a `Load`, a request is a single access."""

    due: float
    """When the schedule wanted it sent, by `time.monotonic`."""
    seconds: float | None = None
    """The time from `due` to the reply, which may be an error. It is None if there is no reply."""
    failed: bool = False


@dataclass(frozen=True)
class Tally:
    accesses: int
    misses: int
    """The accesses that failed or were late."""
    failed: int
    p50_seconds: float | None
    p99_seconds: float | None

    @property
    def miss_rate(self) -> float | None:
        return self.misses / self.accesses if self.accesses else None


def tally(accesses: list[Access], bound_seconds: float, now: float) -> Tally:
    """An unanswered access counts once it is late, with the time that it has taken so far."""
    counted = [
        (now - access.due if access.seconds is None else access.seconds, access.failed)
        for access in accesses
        if access.seconds is not None or access.failed or now - access.due > bound_seconds
    ]
    times = sorted(seconds for seconds, _ in counted)
    return Tally(
        accesses=len(counted),
        misses=sum(failed or seconds > bound_seconds for seconds, failed in counted),
        failed=sum(failed for _, failed in counted),
        p50_seconds=times[len(times) // 2] if times else None,
        p99_seconds=times[len(times) * 99 // 100] if times else None,
    )
