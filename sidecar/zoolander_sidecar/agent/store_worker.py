"""Keeps the store open, and does a Follower's store jobs on it."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Final, Protocol

from zoolander_sidecar.agent.failures import store_error, until_one_fails
from zoolander_sidecar.agent.log_worker import LogWorker
from zoolander_sidecar.agent.manifest import LogError
from zoolander_sidecar.agent.rebuild import Rebuilder
from zoolander_sidecar.contract.metrics import Kind
from zoolander_sidecar.meters import ServiceMeter
from zoolander_sidecar.net.copy_link import CopyError
from zoolander_sidecar.pauses import PauseMeter
from zoolander_sidecar.protocols.errors import BrokenStoreError, StoreError
from zoolander_sidecar.replication.follower import Follower
from zoolander_sidecar.replication.jobs import Batch, CopyJob, NewLog, StoreJob
from zoolander_sidecar.replication.messages import Condition
from zoolander_sidecar.replication.records import EntryType
from zoolander_sidecar.stores.interface import Backend

REOPEN_SECONDS: Final = 0.25
BROKEN_SECONDS: Final = 30.0
"""How long a broken store waits for a rebuild before it is read again."""

log = logging.getLogger(__name__)


class Readers(Protocol):
    """The parts of the agent that read the store while the worker writes it."""

    def store_moved(self) -> None:
        """The store's position or condition has changed."""

    def end_copies(self) -> None:
        """Aborts outgoing copies, since the backend's state in memory no longer matches the
        store."""


class StoreWorker:
    def __init__(
        self,
        follower: Follower,
        new_backend: Callable[[ServiceMeter], Backend],
        log_worker: LogWorker,
        rebuilder: Rebuilder,
        readers: Readers,
    ) -> None:
        self.pauses = PauseMeter()
        self.meters = {kind: ServiceMeter(self.pauses) for kind in Kind}
        self.backend = new_backend(self.meters[Kind.READ])
        self.write_lane = asyncio.Lock()
        """Held during a write, while the backend may be ahead of the Follower's `durable`."""
        self._follower = follower
        self._new_backend = new_backend
        self._log = log_worker
        self._rebuilder = rebuilder
        self._readers = readers
        self._work = asyncio.Event()

    def wake(self) -> None:
        self._work.set()

    async def run(self) -> None:
        reported = None
        while True:
            problem = await self._work_until_failure(self.backend)
            self._follower.closed(problem)
            self._readers.store_moved()
            if problem != reported:
                log.warning("The store is down: %s", problem)
                reported = problem
            await asyncio.sleep(REOPEN_SECONDS)
            self.backend = self._new_backend(self.meters[Kind.READ])

    async def _work_until_failure(self, backend: Backend) -> str:
        try:
            await backend.connect()
            await until_one_fails(backend.watch(), self._keep_working(backend))
        except (StoreError, ExceptionGroup) as error:
            return str(store_error(error))
        finally:
            self._readers.end_copies()
            backend.close()
        raise AssertionError("the work ends only by failing")

    async def _keep_working(self, backend: Backend) -> None:
        try:
            durable = await self._rebuilder.load(backend)
            log.info("Opened volume %s at %s", durable.volume, durable.ticket)
            self._follower.opened(durable)
            while True:
                await self._do(await self._next_job(), backend)
        except BrokenStoreError as error:
            log.error("The store is broken: %s", error)
            self._follower.closed(str(error), broken=True)
            self._readers.end_copies()
        while self._follower.store.condition is Condition.BROKEN:
            job = None
            with suppress(TimeoutError):
                job = await asyncio.wait_for(self._next_job(), BROKEN_SECONDS)
            if job is None:
                break
            await self._do(job, backend)
        raise StoreError("it is being read again")

    async def _next_job(self) -> StoreJob:
        while (job := self._follower.next_store_job()) is None:
            self._log.wake()  # The log worker may have entries to read, or a rewind to write.
            self._work.clear()
            await self._work.wait()
        return job

    async def _do(self, job: StoreJob, backend: Backend) -> None:
        if isinstance(job, Batch):
            await self._apply(job, backend)
        elif isinstance(job, CopyJob):
            await self._rebuild(job, backend)
        else:
            await self._create_log(job, backend)

    async def _apply(self, batch: Batch, backend: Backend) -> None:
        async with self.write_lane:
            sent_at = time.perf_counter()
            try:
                outcomes = await backend.apply(batch)
            except BaseException:
                self._readers.end_copies()  # No copy may take the write lane after this.
                raise
            self._follower.applied(batch, outcomes, backend.unrecorded)
            backend.release_reads()
        self._readers.store_moved()
        applied = batch.entries[: len(outcomes)]
        if writes := sum(entry.entry_type is EntryType.WRITE for entry in applied):
            self.meters[Kind.WRITE].served(sent_at, writes)

    async def _create_log(self, job: NewLog, backend: Backend) -> None:
        try:
            self._follower.log_drafted(await self._log.create(job))
        except LogError as error:
            raise StoreError(f"its log cannot be created: {error}") from error
        if job.durable:
            async with self.write_lane:
                await backend.apply(Batch([], job.durable))
                backend.release_reads()
        self._follower.log_created(job)
        self._log.wake()

    async def _rebuild(self, order: CopyJob, backend: Backend) -> None:
        log.info("Copying the data from duplicate %d", order.source_duplicate)
        self._readers.end_copies()
        self._readers.store_moved()
        try:
            await self._rebuilder.fetch(order.source_duplicate, order.source, order.blank)
            durable = await self._rebuilder.install(backend)
        except CopyError as error:
            log.warning("The copy failed: %s", error)
            if await self._rebuilder.has_spool():  # The store may have been touched.
                raise StoreError(str(error)) from error
            self._follower.copy_failed(str(error))
            return
        log.info("Copied: volume %s stands at %s", durable.volume, durable.ticket)
        self._follower.opened(durable)
