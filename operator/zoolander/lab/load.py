"""Open-loop load through an unmodified ZooKeeper client.

Accesses are sent on a Poisson schedule whatever becomes of earlier ones, and each is timed from
when it was due. A client that waited for replies would send little during a pause, and so hide it.
"""

import contextlib
import random
import threading
import time
from dataclasses import dataclass
from functools import partial
from typing import Any, Final, Self

from kazoo.client import KazooClient
from kazoo.exceptions import KazooException
from kazoo.handlers.threading import KazooTimeoutError

from zoolander.errors import UserError

MAX_IN_FLIGHT: Final = 10_000
"""Past this an access fails without being sent."""
_ROOT: Final = "/zoolander-load"
_CONNECT_SECONDS: Final = 30


@dataclass(frozen=True)
class Workload:
    rate_per_second: float
    write_share: float = 0.1
    keys: int = 100
    value_bytes: int = 1024
    sessions: int = 4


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
        self._clients: list[Any] = []
        self._accesses: list[Access] = []
        self._in_flight = 0
        self._answered = threading.Condition()
        self._stop = threading.Event()
        self._sender = threading.Thread(target=self._send_all, name="load", daemon=True)

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self._disconnect)
            try:
                self._prepare()
            except (KazooException, KazooTimeoutError) as error:
                raise UserError(f"cannot prepare the load on {self._hosts}: {error!r}") from error
            on_failure.pop_all()
        self._sender.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.finish(patience_seconds=0)
        self._disconnect()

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

    def _prepare(self) -> None:
        for _ in range(self._workload.sessions):
            self._clients.append(KazooClient(self._hosts, timeout=_CONNECT_SECONDS))
            self._clients[-1].start(_CONNECT_SECONDS)
        for key in range(self._workload.keys):
            self._clients[0].ensure_path(f"{_ROOT}/{key}")
            self._clients[0].set(f"{_ROOT}/{key}", bytes(self._workload.value_bytes))
        for client in self._clients:
            client.sync(_ROOT)

    def _disconnect(self) -> None:
        for client in self._clients:
            client.stop()
            client.close()

    def _send_all(self) -> None:
        due = time.monotonic()
        end = due + self._limit_seconds
        while (due := due + self._random.expovariate(self._workload.rate_per_second)) < end:
            if self._stop.wait(max(0, due - time.monotonic())):
                return
            self._send(Access(due))

    def _send(self, access: Access) -> None:
        client = self._random.choice(self._clients)
        path = f"{_ROOT}/{self._random.randrange(self._workload.keys)}"
        with self._answered:
            self._accesses.append(access)
            if self._in_flight >= MAX_IN_FLIGHT:
                access.failed = True
                return
            self._in_flight += 1
        if self._random.random() < self._workload.write_share:
            result = client.set_async(path, self._random.randbytes(self._workload.value_bytes))
        else:
            result = client.get_async(path)
        result.rawlink(partial(self._record, access))

    def _record(self, access: Access, result: Any) -> None:
        seconds = time.monotonic() - access.due
        with self._answered:
            if access.seconds is None:
                access.seconds = seconds
                access.failed |= not result.successful()
                self._in_flight -= 1
                self._answered.notify_all()
