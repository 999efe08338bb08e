"""Sends a workload to a store, and times each request.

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

from zoolander.lab.load.accesses import Access
from zoolander.lab.load.connection import Connection
from zoolander.lab.load.timer import open_timer
from zoolander.lab.load.workloads import Request, RequestMix

MAX_OPEN_REQUESTS: Final = 20_000
"""The limit on the unanswered requests of `offer`."""
DRAIN_SECONDS: Final = 20.0
"""A request has failed if it is still unanswered this long after the schedule ends."""
FAILED: Final = math.inf
_PREPARED_REQUESTS: Final = 8192


@dataclass
class Timings:
    """The latencies of one run, in seconds and in the order of the replies. A failure is FAILED."""

    accesses: "array[float]" = field(default_factory=lambda: array("d"))
    requests: "array[float]" = field(default_factory=lambda: array("d"))
    lags: "array[float]" = field(default_factory=lambda: array("d"))
    """How late the generator itself was with each request."""
    seconds: float = 0.0
    """The length of the run."""
    cpu_seconds: float = 0.0
    """The CPU time of the generator's process."""


class _Flight:
    """A request in progress. A stage is sent once the one before it is wholly answered."""

    __slots__ = ("_began", "_connection", "_due", "_left", "_open", "_stages", "_timings", "record")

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
        self.record: Access | None = None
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
            if self.record is not None:
                self.record.seconds = self._began - self._due

    def give_up(self) -> None:
        self._open.remove(self)
        if self.record is not None:
            self.record.failed = True
        self._timings.accesses.extend([FAILED] * (self._left + sum(map(len, self._stages))))
        self._timings.requests.append(FAILED)

    def _answered(self, succeeded: bool) -> None:
        if self not in self._open:
            return
        now = time.monotonic()
        if not succeeded:
            self.give_up()
            if self.record is not None:
                self.record.seconds = now - self._due
            return
        self._timings.accesses.append(now - self._began)
        self._left -= 1
        if not self._left:
            self._began = now
            self.advance()


class OpenLoop:
    """The open-loop schedule. The connections take the requests in turn, each request whole.

    A request is added to `timings` when it ends. If there is a `history`, the request is added to
    that when it is due, so that a reader sees the unanswered ones too. While `max_open` requests
    are unanswered, a new one fails without being sent.
    """

    def __init__(
        self,
        connections: Sequence[Connection],
        timings: Timings,
        max_open: int,
        history: list[Access] | None = None,
    ) -> None:
        self._connections, self._timings, self._history = connections, timings, history
        self._max_open = max_open
        self._flights: set[_Flight] = set()

    async def send(
        self, workload: RequestMix, *, keys: int, rate: float, seconds: float, seed: int
    ) -> float:
        """Sends `rate` requests a second, unless cancelled. Returns the end of the schedule."""
        gaps, timings, flights = random.Random(f"arrivals {seed}"), self._timings, self._flights
        work = zip(workload.requests(keys, seed), itertools.cycle(self._connections), strict=False)
        with contextlib.closing(open_timer()) as timer:
            due = time.monotonic()
            end = due + seconds
            while (due := due + gaps.expovariate(rate)) < end:
                await timer.sleep_until(due)
                timings.lags.append(time.monotonic() - due)
                flight = _Flight(*next(work), due, timings, flights)
                if self._history is not None:
                    flight.record = Access(due)
                    self._history.append(flight.record)
                if len(flights) > self._max_open:
                    flight.give_up()
                else:
                    flight.advance()
                if len(timings.lags) % 64 == 0:
                    await asyncio.sleep(0)  # Even when it is behind, replies are read and timed.
        return end

    async def drain(self, deadline: float) -> None:
        """Waits for the open requests, and fails those that are unanswered at the deadline."""
        while self._flights and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
        for flight in list(self._flights):
            flight.give_up()


async def offer(
    connections: Sequence[Connection],
    workload: RequestMix,
    *,
    keys: int,
    rate: float,
    seconds: float,
    seed: int,
) -> Timings:
    """Runs an open loop at `rate` requests a second, and waits for the replies."""
    with _timed() as timings:
        generator = OpenLoop(connections, timings, MAX_OPEN_REQUESTS)
        end = await generator.send(workload, keys=keys, rate=rate, seconds=seconds, seed=seed)
        await generator.drain(end + DRAIN_SECONDS)
    return timings


async def saturate(
    connections: Sequence[Connection],
    workload: RequestMix,
    *,
    keys: int,
    in_flight: int,
    seconds: float,
    seed: int,
) -> Timings:
    """Runs a closed loop of single accesses: each reply is followed by another access."""
    prepared = itertools.islice(workload.requests(keys, seed), _PREPARED_REQUESTS)
    accesses = itertools.cycle([access for ((access,),) in prepared])
    clock, ended = time.monotonic, asyncio.Semaphore(0)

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
    """Times a run. Older objects are frozen, or collecting them would look like a store's pause."""
    gc.collect()
    gc.freeze()
    timings, began, used = Timings(), time.monotonic(), time.process_time()
    try:
        yield timings
    finally:
        gc.unfreeze()
    timings.seconds, timings.cpu_seconds = time.monotonic() - began, time.process_time() - used
