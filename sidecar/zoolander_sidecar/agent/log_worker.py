"""Does a Follower's log jobs on a thread of their own, so that a slow disk holds up no read."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Final, TypeVar

from zoolander_sidecar.agent.disk_log import DiskLog
from zoolander_sidecar.agent.manifest import LogError, LostLogError
from zoolander_sidecar.contract import metrics
from zoolander_sidecar.meters import Exposition, Histogram, Labels
from zoolander_sidecar.replication.follower import Follower
from zoolander_sidecar.replication.jobs import LogContents, LogWrite, NewLog

REOPEN_SECONDS: Final = 0.5

_T = TypeVar("_T")

log = logging.getLogger(__name__)


class LogWorker:
    def __init__(self, disk: DiskLog, follower: Follower, done: Callable[[], None]) -> None:
        """`done` is called after each job, which may have made work for the store."""
        self._disk = disk
        self._follower = follower
        self._done = done
        self._thread = ThreadPoolExecutor(1, "log")
        self._work = asyncio.Event()
        self._syncs = Histogram()

    def wake(self) -> None:
        self._work.set()

    def expose(self, scrape: Exposition, labels: Labels) -> None:
        scrape.gauge(metrics.LOG_BYTES, "The log's size on disk.", [(labels, self._disk.size)])
        scrape.histogram(
            metrics.LOG_SYNC_SECONDS,
            "The time to write and sync one group of entries.",
            [(labels, self._syncs)],
        )

    async def create(self, job: NewLog) -> LogContents:
        """Raises LogError."""
        try:
            contents = await self._call(lambda: self._disk.create(job.state, job.base, job.entries))
        except OSError as error:
            raise LogError(_describe(error)) from error
        log.info("Created log %s at %s", job.state.id, job.base.after(job.entries).ticket)
        return contents

    async def run(self) -> None:
        reported = None
        try:
            while True:
                try:
                    self._follower.log_opened(await self._open())
                    await self._keep_working()
                except (LogError, OSError) as error:
                    problem = f"its log cannot be used: {_describe(error)}"
                    self._follower.log_failed(problem)
                    if problem != reported:
                        log.error("The log cannot be used: %s", _describe(error))
                        reported = problem
                await asyncio.sleep(REOPEN_SECONDS)
        finally:
            self._thread.submit(self._disk.close)
            self._thread.shutdown()

    async def _open(self) -> LogContents | None:
        try:
            return await self._call(self._disk.open)
        except LostLogError as error:
            log.error("The log is lost, and a new one will take its place: %s", error)
            return None

    async def _keep_working(self) -> None:
        follower, disk, loop = self._follower, self._disk, asyncio.get_running_loop()
        while True:
            self._done()
            while (job := follower.next_log_job()) is None:
                self._work.clear()
                await self._work.wait()
            if isinstance(job, LogWrite):
                began = time.perf_counter()
                base = await loop.run_in_executor(self._thread, disk.write, job)
                self._syncs.observe(time.perf_counter() - began)
                follower.log_written(base)
            elif isinstance(job, NewLog):
                follower.log_opened(await self.create(job))
            else:
                follower.log_read(await loop.run_in_executor(self._thread, disk.read, job))

    async def _call(self, work: Callable[[], _T]) -> _T:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)


def _describe(error: Exception) -> str:
    return (error.strerror if isinstance(error, OSError) else None) or str(error)
