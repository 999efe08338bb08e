"""Open-loop load through an unmodified client.

Accesses are sent on a Poisson schedule whatever becomes of earlier ones, and each is timed from
when it was due. A client that waited for replies would send little during a pause, and so hide it.
"""

import random
import threading
import time
from dataclasses import dataclass
from functools import partial
from typing import Final, Self

from zoolander.lab import clients
from zoolander_sidecar.contract.layout import StoreKind

MAX_IN_FLIGHT: Final = 10_000
"""Past this an access fails without being sent."""
_GROUP: Final = "load"


@dataclass(frozen=True)
class Workload:
    rate_per_second: float
    write_share: float = 0.1
    keys: int = 100
    value_bytes: int = 1024
    sessions: int = 4
    store: StoreKind = StoreKind.ZOOKEEPER


@dataclass(slots=True)
class Access:
    due: float
    """On the clock of `time.monotonic`."""
    seconds: float | None = None
    """None until it is answered."""
    failed: bool = False


@dataclass(frozen=True)
class Tally:
    accesses: int
    misses: int
    """Those that failed or were late."""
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


class Load:
    """Runs from entry until `finish`, and for `limit_seconds` at the most."""

    def __init__(self, hosts: str, workload: Workload, seed: int, limit_seconds: float) -> None:
        self._hosts = hosts
        self._workload = workload
        self._random = random.Random(f"load {seed}")
        self._limit_seconds = limit_seconds
        self._accesses: list[Access] = []
        self._in_flight = 0
        self._answered = threading.Condition()
        self._stop = threading.Event()
        self._sender = threading.Thread(target=self._send_all, name="load", daemon=True)

    def __enter__(self) -> Self:
        workload = self._workload
        self._client = clients.connect(workload.store, self._hosts, workload.sessions)
        self._client.fill(_GROUP, [bytes(workload.value_bytes)] * workload.keys)
        self._sender.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.finish(patience_seconds=0)
        self._client.close()

    def between(self, start: float, end: float) -> list[Access]:
        """The accesses that were due from `start` up to `end`."""
        return [access for access in self._accesses[:] if start <= access.due < end]

    def finish(self, patience_seconds: float) -> None:
        """Stops sending. What is not answered within the patience has failed."""
        self._stop.set()
        self._sender.join()
        with self._answered:
            self._answered.wait_for(lambda: not self._in_flight, patience_seconds)
            for access in self._accesses:
                access.failed |= access.seconds is None

    def _send_all(self) -> None:
        due = time.monotonic()
        end = due + self._limit_seconds
        while (due := due + self._random.expovariate(self._workload.rate_per_second)) < end:
            if self._stop.wait(max(0, due - time.monotonic())):
                return
            self._send(Access(due))

    def _send(self, access: Access) -> None:
        key, done = self._random.randrange(self._workload.keys), partial(self._record, access)
        with self._answered:
            self._accesses.append(access)
            if self._in_flight >= MAX_IN_FLIGHT:
                access.failed = True
                return
            self._in_flight += 1
        if self._random.random() < self._workload.write_share:
            self._client.write(
                _GROUP, key, self._random.randbytes(self._workload.value_bytes), done
            )
        else:
            self._client.read(_GROUP, key, done)

    def _record(self, access: Access, succeeded: bool) -> None:
        seconds = time.monotonic() - access.due
        with self._answered:
            if access.seconds is None:
                access.seconds = seconds
                access.failed |= not succeeded
                self._in_flight -= 1
                self._answered.notify_all()
