"""Runs the open-loop generator in a thread, through an unmodified client library.

The caller is free to resize or disturb the store meanwhile, and can read the timings at any time.
"""

import asyncio
import contextlib
import random
import threading
import time
from dataclasses import dataclass
from functools import partial
from typing import Final, Self

from zoolander.lab.load import libraries
from zoolander.lab.load.accesses import Access
from zoolander.lab.load.connection import VALUE_BYTES, Connection
from zoolander.lab.load.generator import OpenLoop, Timings
from zoolander.lab.load.workloads import RequestMix
from zoolander_sidecar.contract.layout import StoreKind

MAX_IN_FLIGHT: Final = 10_000
"""The limit on the unanswered accesses of a `Load`."""
_GROUP: Final = "load"


@dataclass(frozen=True)
class Workload:
    """Single accesses, to keys that are equally likely."""

    rate_per_second: float
    write_share: float = 0.1
    keys: int = 100
    value_bytes: int = VALUE_BYTES
    sessions: int = 4
    store: StoreKind = StoreKind.ZOOKEEPER


class Load:
    """Fills the keys on entry, then sends until `finish` is called or `limit_seconds` pass."""

    def __init__(self, hosts: str, workload: Workload, seed: int, limit_seconds: float) -> None:
        self._hosts = hosts
        self._workload = workload
        self._seed = seed
        self._limit_seconds = limit_seconds
        self._accesses: list[Access] = []
        self._started = threading.Event()
        self._closing = asyncio.Event()

    def __enter__(self) -> Self:
        workload = self._workload
        new_value = partial(random.Random(f"values {self._seed}").randbytes, workload.value_bytes)
        with contextlib.ExitStack() as stack:
            connection = libraries.connect(
                workload.store, self._hosts, _GROUP, new_value, workload.sessions
            )
            stack.callback(connection.close)
            connection.fill([bytes(workload.value_bytes)] * workload.keys)
            self._loop = asyncio.new_event_loop()
            thread = threading.Thread(target=self._run, args=[connection], name="load", daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(self._loop.call_soon_threadsafe, self._closing.set)
            self._started.wait()
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._cleanup:
            self.finish(timeout_seconds=0)

    def between(self, start: float, end: float) -> list[Access]:
        """The accesses that were due from `start` up to `end`."""
        return [access for access in self._accesses[:] if start <= access.due < end]

    def finish(self, timeout_seconds: float) -> None:
        """Stops sending. An access that is not answered within the timeout has failed."""
        asyncio.run_coroutine_threadsafe(self._finish(timeout_seconds), self._loop).result()

    def _run(self, connection: Connection) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve(connection))

    async def _serve(self, connection: Connection) -> None:
        workload = self._workload
        mix = RequestMix(((workload.write_share,),), workload.rate_per_second)
        self._generator = OpenLoop([connection], Timings(), MAX_IN_FLIGHT, history=self._accesses)
        self._sending = asyncio.create_task(
            self._generator.send(
                mix, keys=workload.keys, rate=mix.rate, seconds=self._limit_seconds, seed=self._seed
            )
        )
        self._started.set()
        await self._closing.wait()

    async def _finish(self, timeout_seconds: float) -> None:
        self._sending.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await self._sending
        await self._generator.drain(time.monotonic() + timeout_seconds)
