"""Sends a workload, and times it.

Open-loop requests follow a Poisson schedule whatever becomes of earlier ones, and each is timed
from when it was due. A client that waited for replies would send little in a pause, and hide it.
"""

import asyncio
import contextlib
import gc
import itertools
import math
import random
import time
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Final

from zoolander.lab.bench.clients import Connection
from zoolander.lab.bench.timer import Timer
from zoolander.lab.bench.workloads import Request, Workload

MAX_OPEN_REQUESTS: Final = 20_000
"""Past this a request fails without being sent."""
DRAIN_SECONDS: Final = 20.0
"""What is unanswered this long after the last request has failed."""
FAILED: Final = math.inf
_PREPARED_REQUESTS: Final = 8192


@dataclass
class Timings:
    """In seconds. What failed took for ever."""

    accesses: "array[float]" = field(default_factory=lambda: array("d"))
    requests: "array[float]" = field(default_factory=lambda: array("d"))
    lags: "array[float]" = field(default_factory=lambda: array("d"))
    """How late the generator itself was with each request."""
    seconds: float = 0.0
    cpu_seconds: float = 0.0
    """The generator's own."""


class _Flight:
    __slots__ = ("_began", "_connection", "_due", "_left", "_open", "_stages", "_timings")

    def __init__(
        self,
        request: Request,
        connection: Connection,
        due: float,
        timings: Timings,
        flights: set["_Flight"],
    ) -> None:
        self._stages, self._connection, self._timings = iter(request), connection, timings
        self._due = self._began = due
        self._left, self._open = 0, flights
        flights.add(self)

    def advance(self) -> None:
        if stage := next(self._stages, None):
            self._left = len(stage)
            for key, writes in stage:
                self._connection.send(key, writes, self._answered)
        else:
            self._open.remove(self)
            self._timings.requests.append(self._began - self._due)

    def give_up(self) -> None:
        self._open.remove(self)
        self._timings.accesses.extend([FAILED] * (self._left + sum(map(len, self._stages))))
        self._timings.requests.append(FAILED)

    def _answered(self, succeeded: bool) -> None:
        if self not in self._open:
            return
        if not succeeded:
            self.give_up()
            return
        now = time.perf_counter()
        self._timings.accesses.append(now - self._began)
        self._left -= 1
        if not self._left:
            self._began = now
            self.advance()


async def offer(
    connections: Sequence[Connection],
    workload: Workload,
    *,
    keys: int,
    rate: float,
    seconds: float,
    seed: int,
) -> Timings:
    """Open loop, at `rate` requests a second. Each request keeps to one connection."""
    gaps, flights = random.Random(f"arrivals {seed}"), set[_Flight]()
    work = zip(workload.requests(keys, seed), itertools.cycle(connections), strict=False)
    with _timed() as timings, contextlib.closing(Timer()) as timer:
        due = time.perf_counter()
        end = due + seconds
        while (due := due + gaps.expovariate(rate)) < end:
            await timer.sleep_until(due)
            timings.lags.append(time.perf_counter() - due)
            flight = _Flight(*next(work), due, timings, flights)
            if len(flights) > MAX_OPEN_REQUESTS:
                flight.give_up()
            else:
                flight.advance()
            if len(timings.lags) % 64 == 0:
                await asyncio.sleep(0)  # Even when it is behind, replies are read and timed.
        while flights and time.perf_counter() < end + DRAIN_SECONDS:
            await asyncio.sleep(0.01)
        for flight in list(flights):
            flight.give_up()
    return timings


async def saturate(
    connections: Sequence[Connection],
    workload: Workload,
    *,
    keys: int,
    in_flight: int,
    seconds: float,
    seed: int,
) -> Timings:
    """Closed loop, of single accesses: each reply is followed by another access."""
    prepared = itertools.islice(workload.requests(keys, seed), _PREPARED_REQUESTS)
    accesses = itertools.cycle([access for ((access,),) in prepared])
    clock, ended = time.perf_counter, asyncio.Semaphore(0)

    def keep_busy(connection: Connection) -> None:
        sent_at = clock()

        def answered(succeeded: bool) -> None:
            nonlocal sent_at
            now = clock()
            record(now - sent_at if succeeded else FAILED)
            if succeeded and now < end:
                sent_at, (key, writes) = now, next(accesses)
                connection.send(key, writes, answered)
            else:
                ended.release()

        key, writes = next(accesses)
        connection.send(key, writes, answered)

    with _timed() as timings:
        record, end = timings.accesses.append, clock() + seconds
        for connection in itertools.islice(itertools.cycle(connections), in_flight):
            keep_busy(connection)
        for left in range(in_flight, 0, -1):
            try:
                await asyncio.wait_for(ended.acquire(), end + DRAIN_SECONDS - clock())
            except TimeoutError:
                timings.accesses.extend([FAILED] * left)
                break
    return timings


@contextlib.contextmanager
def _timed() -> Iterator[Timings]:
    """A collection of what earlier turns left would be a pause that no store had."""
    gc.collect()
    gc.freeze()
    timings, began, used = Timings(), time.perf_counter(), time.process_time()
    try:
        yield timings
    finally:
        gc.unfreeze()
    timings.seconds, timings.cpu_seconds = time.perf_counter() - began, time.process_time() - used
