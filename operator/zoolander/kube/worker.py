"""This module drives the control loop of one StoreSLO for as long as that resource exists."""

import asyncio
import contextlib
import logging
import time
from datetime import UTC, datetime
from typing import Final

from zoolander.api.load import ResourceError, parse_resource
from zoolander.api.status import ConditionType, Status
from zoolander.api.store_config import tolerate_all
from zoolander.control.loop import ControlLoop
from zoolander.control.metrics import OperatorMetrics, StoreMetrics
from zoolander.control.platform import LayoutConflict
from zoolander.control.prometheus import PrometheusServer, PrometheusSource
from zoolander.errors import UserError
from zoolander.kube.api import Api, ApiError
from zoolander.kube.events import EventFilter, Notice, notices
from zoolander.kube.identity import Identity
from zoolander.kube.installation import Installation
from zoolander.kube.kinds import Kind, Object, is_ending
from zoolander.kube.machines import Machines
from zoolander.kube.platform import KubePlatform
from zoolander.kube.status import after_failed_step, dated, with_diagnostics
from zoolander_sidecar.contract.logs import logging_about

_BUSY_SECONDS: Final = 1.0
_REST_SECONDS: Final = 0.5
"""The least pause after a step, however many watch events arrive."""
_RETRY_SECONDS: Final = 5.0
_CALM_SECONDS: Final = 15.0
_STEPS_PER_WINDOW: Final = 4
_TRUSTING_STEPS: Final = 3.5
"""For how many steps a steady store's objects are cached. They are read again in every fourth
step."""

_log: Final = logging.getLogger(__name__)


class Worker:
    """Steps one store's loop and publishes its status. It reads the resource at each step, so a
    missed watch event only delays it."""

    def __init__(
        self,
        api: Api,
        identity: Identity,
        installation: Installation,
        prometheus: PrometheusServer | None,
        machines: Machines,
    ) -> None:
        self._api = api
        self._identity = identity
        self._platform = KubePlatform(api, identity, installation, machines)
        self._source = PrometheusSource(prometheus) if prometheus else None
        self._event_filter = EventFilter(identity)
        self._woken = asyncio.Event()
        self._generation = 0
        self._pause_seconds = _BUSY_SECONDS
        self._failure: str | None = None
        self.stepped_at = time.monotonic()

    def notice(self, generation: int) -> None:
        """Wakes the worker if the spec's generation has risen. Its own status writes do not raise
        the generation."""
        if generation > self._generation:
            self._generation = generation
            self.wake()

    def wake(self) -> None:
        self._platform.children.trust_seconds = 0.0
        self._woken.set()

    async def run(self, metrics: OperatorMetrics) -> None:
        namespace, name = self._identity.namespace, self._identity.name
        with logging_about(namespace=namespace, store=name), metrics.store(namespace, name) as own:
            await self._run(own)

    async def _run(self, metrics: StoreMetrics) -> None:
        async with ControlLoop(self._platform, self._source) as loop:
            while True:
                self._woken.clear()
                self._pause_seconds = _RETRY_SECONDS
                try:
                    with metrics.step():
                        if (document := await self._read()) is None:
                            return
                        await self._step(loop, document, metrics)
                except Exception as error:  # The store keeps serving, whatever fails here.
                    self._platform.children.trust_seconds = 0.0
                    self._log_failure(error)
                self.stepped_at = time.monotonic()
                with contextlib.suppress(TimeoutError):
                    await asyncio.sleep(_REST_SECONDS)
                    await asyncio.wait_for(self._woken.wait(), self._pause_seconds - _REST_SECONDS)

    async def _read(self) -> Object | None:
        identity = self._identity
        document = await self._api.get(Kind.STORE_SLO, identity.namespace, identity.name)
        if document is None or document["metadata"]["uid"] != identity.uid or is_ending(document):
            _log.info("The store is deleted.")
            return None
        return document

    async def _step(self, loop: ControlLoop, document: Object, metrics: StoreMetrics) -> None:
        before = Status.model_validate(document.get("status", {}))
        now = datetime.now(UTC).replace(microsecond=0)
        try:
            # Tolerate declined `store.config` entries: the API server accepts a declined value, and
            # a declined key that was already there.
            resource = parse_resource(document, tolerance=tolerate_all)
            status = with_diagnostics(
                await loop.step(resource), self._platform.diagnostics, before, now
            )
        except LayoutConflict:
            raise
        except Exception as error:
            self._log_failure(error)
            reason = "Invalid" if isinstance(error, ResourceError) else "Blocked"
            cause = str(error) if isinstance(error, UserError) else f"the operator hit {error!r}"
            status = after_failed_step(
                before, document["metadata"]["generation"], reason, cause, now
            )
            await self._publish(document, before, dated(status, before, now), now)
            raise
        self._failure = None
        metrics.report(resource.spec.objective, status, loop.direction)
        calm = min(resource.spec.objective.window_seconds / _STEPS_PER_WINDOW, _CALM_SECONDS)
        busy = status.holds(ConditionType.PROGRESSING) or status.holds(ConditionType.DEGRADED)
        self._pause_seconds = _BUSY_SECONDS if busy else max(calm, _BUSY_SECONDS)
        trusting = not busy and not self._woken.is_set()
        self._platform.children.trust_seconds = trusting * _TRUSTING_STEPS * self._pause_seconds
        await self._publish(document, before, dated(status, before, now), now)

    async def _publish(
        self, document: Object, before: Status, status: Status, now: datetime
    ) -> None:
        if status != before:
            fields = status.model_dump(mode="json", by_alias=True, exclude_none=True)
            await self._api.set_status(Kind.STORE_SLO, document, fields)
        news = list(notices(before, status))
        if self._source and self._source.problem:
            news.append(Notice("NoMetrics", self._source.problem, warning=True))
        for notice in news:
            if event := self._event_filter.event(notice, now):
                _log.info("%s", notice.message)
                with contextlib.suppress(ApiError):  # The status and the log say the same.
                    await self._api.create(event)

    def _log_failure(self, error: Exception) -> None:
        if repr(error) != self._failure:
            self._failure = repr(error)
            expected = isinstance(error, UserError | LayoutConflict)
            _log.warning("Trying again after %r", error, exc_info=not expected)
