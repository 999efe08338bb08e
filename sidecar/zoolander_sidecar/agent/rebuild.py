"""Replaces a store's data with a copy from another duplicate.

Invariant: the volume always holds the old data or a whole copy. The store is wiped only once the
copy is in a spool, synced and verified, and the spool is deleted only once the store is sealed.
The caller applies nothing between `fetch` and `install`, since `load` installs any whole spool.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Final, TypeVar

from zoolander_sidecar.agent.spool import DamagedSpoolError, Spool, SpoolManifest, SpoolStage
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.net.copy_link import CopyError, CopyLink
from zoolander_sidecar.net.handshake import Destination
from zoolander_sidecar.protocols.errors import BrokenStoreError, StoreError
from zoolander_sidecar.protocols.trust import Keys
from zoolander_sidecar.replication.messages import CopyRequest
from zoolander_sidecar.replication.records import DurableState
from zoolander_sidecar.stores.interface import Backend

SCAN_BYTES_PER_SECOND: Final = 32 << 20
MAX_SCAN_BYTES: Final = 1 << 20
"""The max bytes of one part that count towards the rate. A source puts about half this much
existing data in each part, so the rest is new writes, which must never be throttled."""

log = logging.getLogger(__name__)
_T = TypeVar("_T")


class Rebuilder:
    def __init__(self, directory: Path, partition: int, keys: Keys) -> None:
        self._directory = directory
        self._partition = partition
        self._keys = keys
        self._spool = Spool(directory)
        # One thread, so that the file I/O of a cancelled call ends before the next call's begins.
        self._thread = ThreadPoolExecutor(1, "spool")

    async def fetch(self, source_duplicate: int, source: Address, blank: DurableState) -> None:
        """Spools a whole copy, or raises CopyError. The store is not touched."""
        try:
            await self._on_disk(self._spool.begin)
            whom = Destination(self._partition, source_duplicate)
            with CopyLink(source, self._keys, whom) as link:
                copied = await self._receive(link)
            await self._on_disk(self._spool.finish, SpoolManifest(blank, blank.copied_from(copied)))
        finally:
            with suppress(CopyError):
                await asyncio.shield(self._on_disk(self._spool.drop_partial))

    async def install(self, backend: Backend) -> DurableState:
        """Replaces the store's data with the spool's. Deletes a damaged spool, with CopyError."""
        return await self._install(backend, await self._verify())

    async def load(self, backend: Backend) -> DurableState:
        """As `backend.load`, but first finishes any installation that was interrupted."""
        try:
            await self._on_disk(self._spool.drop_partial)
            if (stage := await self._on_disk(self._spool.stage)) is not None:
                return await self._resume(backend, stage)
        except CopyError as error:
            if await self.has_spool():
                raise StoreError(str(error)) from error
            log.error("Gave up a rebuild: %s", error)
        return await backend.load()

    async def _receive(self, link: CopyLink) -> DurableState:
        """Returns the source's state, which the spooled rows equal."""
        while True:
            began = time.monotonic()
            part = await link.ask(CopyRequest())
            await self._on_disk(self._spool.append, part.rows)
            if part.durable is not None:
                return part.durable
            due = began + min(len(part.rows), MAX_SCAN_BYTES) / SCAN_BYTES_PER_SECOND
            await asyncio.sleep(max(0.0, due - time.monotonic()))

    async def _resume(self, backend: Backend, stage: SpoolStage) -> DurableState:
        # Load the store first, or every attempt while it is down would read the whole spool.
        try:
            found = await backend.load()
        except BrokenStoreError:
            found = None
        manifest = await self._verify()
        if stage is SpoolStage.INSTALLING and found == manifest.sealed:
            await self._on_disk(self._spool.delete)
            return manifest.sealed
        log.info("Finishing the installation of a copy at %s", manifest.sealed.ticket)
        return await self._install(backend, manifest)

    async def _verify(self) -> SpoolManifest:
        try:
            return await self._on_disk(self._spool.verify)
        except CopyError:
            with suppress(CopyError):
                await self._on_disk(self._spool.delete)
            raise

    async def _install(self, backend: Backend, manifest: SpoolManifest) -> DurableState:
        await backend.wipe(manifest.blank)
        await self._on_disk(self._spool.mark_installing)
        parts = self._spool.parts()
        try:
            while (rows := await self._on_disk(lambda: next(parts, None))) is not None:
                await backend.ingest(rows)
        finally:
            self._thread.submit(parts.close)
        await backend.seal(manifest.sealed)
        await self._on_disk(self._spool.delete)
        return manifest.sealed

    async def has_spool(self) -> bool:
        """Whether a whole copy is on disk. It is also True if the disk cannot be read."""
        try:
            return await self._on_disk(self._spool.stage) is not None
        except CopyError:
            return True

    async def _on_disk(self, work: Callable[..., _T], *arguments: object) -> _T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)
        except DamagedSpoolError as error:
            raise CopyError(f"the copy in {self._directory} is damaged: {error}") from error
        except OSError as error:
            cause = error.strerror or error
            raise CopyError(f"the copy cannot be kept in {self._directory}: {cause}") from error
