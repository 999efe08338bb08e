"""This module is `zoolander run`, which runs the control loop on the local platform until a signal
ends it."""

import asyncio
import contextlib
import logging
import os
import signal
from pathlib import Path
from typing import Any, Final

from msgspec.structs import replace

from zoolander.api.load import load_resource
from zoolander.api.status import ConditionType, Status, without_measurements
from zoolander.control.loop import ControlLoop
from zoolander.control.metrics import OperatorMetrics, StoreMetrics
from zoolander.errors import UserError
from zoolander.local.cassandra import Cassandra
from zoolander.local.certificates import LocalTls
from zoolander.local.directory import StoreDirectory
from zoolander.local.installation import Installation
from zoolander.local.platform import LocalPlatform
from zoolander.local.resource_file import ResourceFile
from zoolander.local.users import find_users
from zoolander.local.zookeeper import ZooKeeper
from zoolander_sidecar.contract.launch import LOOPBACK
from zoolander_sidecar.contract.layout import StoreKind
from zoolander_sidecar.contract.logs import logging_about

_STEP_SECONDS: Final = 0.5
_TEND_SECONDS: Final = 0.1

_log: Final = logging.getLogger(__name__)


def run(
    file: Path,
    path: Path,
    port: int,
    zookeeper_home: Path | None = None,
    metrics_port: int | None = None,
) -> None:
    directory = StoreDirectory(path)
    first = load_resource(file, lambda _: directory.layout_file.exists())
    tls = LocalTls(first, beside=file.parent)
    users = find_users(first.spec, beside=file.parent)
    store = find_store(first.spec.store.kind, zookeeper_home)
    name, metrics = first.metadata.name, OperatorMetrics()
    with (
        directory.claim(name) as group,
        logging_about(store=name),
        metrics.serving(LOOPBACK, metrics_port),
        metrics.store(first.metadata.namespace or "default", name) as own,
    ):
        directory.save_record(replace(directory.load_record(), peer_tls=tls.for_peers))
        source = ResourceFile(file, first, directory)
        platform = LocalPlatform(directory, group, store, port, tls, users)
        asyncio.run(_Runner(source, directory, platform, own).run())


def find_store(kind: StoreKind, zookeeper_home: Path | None) -> Installation:
    return ZooKeeper.find(zookeeper_home) if kind is StoreKind.ZOOKEEPER else Cassandra.find()


class _Runner:
    """Steps the loop, restarts dead processes and publishes the status, until it is told to
    stop."""

    def __init__(
        self,
        source: ResourceFile,
        directory: StoreDirectory,
        platform: LocalPlatform,
        metrics: StoreMetrics,
    ) -> None:
        self._source = source
        self._directory = directory
        self._platform = platform
        self._metrics = metrics
        self._status = Status(decision="Starting.")
        self._published: dict[str, Any] = {}
        self._failure: str | None = None

    async def run(self) -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            # Under nohup, a hang-up is meant to be ignored.
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                asyncio.get_running_loop().add_signal_handler(number, stop.set)
        try:
            async with asyncio.TaskGroup() as tasks:
                workers = [tasks.create_task(self._control()), tasks.create_task(self._tend())]
                await stop.wait()
                for worker in workers:
                    worker.cancel()
        finally:
            _log.info("Stopping")
            self._status = Status(decision="Stopping.")
            self._publish()
            await self._platform.stop()
            _log.info("Stopped. The data is kept in %s", self._directory.path)

    async def _tend(self) -> None:
        while True:
            self._platform.tend()
            self._publish()
            await asyncio.sleep(_TEND_SECONDS)

    async def _control(self) -> None:
        async with ControlLoop(self._platform) as loop:
            while True:
                try:
                    with self._metrics.step():
                        await self._step(loop)
                    self._failure = None
                except Exception as error:  # The store keeps serving, whatever fails here.
                    self._report_failure(error)
                await asyncio.sleep(_STEP_SECONDS)

    async def _step(self, loop: ControlLoop) -> None:
        self._source.poll()
        resource = self._source.resource
        status = await loop.step(resource)
        self._metrics.report(resource.spec.objective, status, loop.direction)
        self._announce(status)

    def _announce(self, status: Status) -> None:
        before, self._status = self._status, status
        if without_measurements(status.decision) != without_measurements(before.decision):
            _log.info("%s", status.decision)
        if status.holds(ConditionType.READY) and not before.holds(ConditionType.READY):
            _log.info("Ready: connect to %s", status.endpoint)

    def _report_failure(self, error: Exception) -> None:
        failure = f"The control loop cannot go on, and keeps trying: {error}"
        if failure != self._failure:
            _log.error("%s", failure, exc_info=not isinstance(error, OSError | UserError))
        self._failure = failure
        self._status = Status(decision=failure, endpoint=self._status.endpoint)

    def _publish(self) -> None:
        document = self._source.resource.model_copy(update={"status": self._status}).to_document()
        document |= {"pid": os.getpid(), "processes": self._platform.processes()}
        if self._source.problem:
            document["fileProblem"] = self._source.problem
        if document != self._published:
            with contextlib.suppress(OSError):  # A full disk; tried again at the next turn.
                self._directory.publish_status(document)
                self._published = document
