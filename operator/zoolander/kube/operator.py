"""`zoolander operator`. The only module that uses kopf, which watches for StoreSLOs.

Its one handler gives each StoreSLO a worker. An event handler, unlike a timer or a daemon, makes
kopf add no finalizer and no annotation.
"""

import asyncio
import os
import time
from collections.abc import Sequence
from typing import Any, Final

import kopf

from zoolander.control.metrics import OperatorMetrics
from zoolander.control.prometheus import PrometheusServer
from zoolander.errors import UserError
from zoolander.kube.api import Api, ApiError
from zoolander.kube.identity import Identity
from zoolander.kube.installation import Installation
from zoolander.kube.kinds import GROUP, VERSION, Kind, Object, is_ending
from zoolander.kube.worker import Worker

_STUCK_SECONDS: Final = 600
_EVERY_ADDRESS: Final = "0.0.0.0"


def run(
    installation: Installation,
    namespaces: Sequence[str],
    prometheus: PrometheusServer | None,
    health_port: int | None,
    metrics_port: int | None,
) -> None:
    """Until SIGINT or SIGTERM. With no `namespaces`, for all of them."""
    metrics = OperatorMetrics()
    crew = _Crew(Api.connect(), installation, namespaces, prometheus, metrics)
    asyncio.run(crew.check_access())

    # Without a name, kopf makes one from the user's, and a pod's numeric user has none.
    os.environ.setdefault("POD_ID", "zoolander")
    registry = kopf.OperatorRegistry()
    kopf.on.login(registry=registry)(kopf.login_via_client)
    kopf.on.event(GROUP, VERSION, Kind.STORE_SLO.plural, registry=registry)(crew.on_event)
    kopf.on.probe(id="stores", registry=registry)(crew.check_health)
    kopf.on.cleanup(registry=registry)(crew.stop)
    health = f"http://{_EVERY_ADDRESS}:{health_port}/healthz" if health_port else None
    with metrics.serving(_EVERY_ADDRESS, metrics_port):
        kopf.run(
            registry=registry,
            settings=_settings(),
            standalone=True,
            clusterwide=not namespaces,
            namespaces=namespaces,
            liveness_endpoint=health,
        )


def _settings() -> kopf.OperatorSettings:
    settings = kopf.OperatorSettings()
    settings.scanning.disabled = True  # It would need the right to watch CRDs and namespaces.
    settings.posting.enabled = False
    settings.watching.server_timeout = 300
    settings.watching.client_timeout = 330
    settings.watching.connect_timeout = 10
    settings.networking.connect_timeout = 10
    settings.networking.request_timeout = 30
    return settings


class _Crew:
    def __init__(
        self,
        api: Api,
        installation: Installation,
        namespaces: Sequence[str],
        prometheus: PrometheusServer | None,
        metrics: OperatorMetrics,
    ) -> None:
        self._api = api
        self._installation = installation
        self._namespaces: Sequence[str | None] = namespaces or [None]
        self._prometheus = prometheus
        self._metrics = metrics
        self._workers: dict[str, tuple[Worker, asyncio.Task[None]]] = {}

    async def check_access(self) -> None:
        """kopf would wait in silence for a kind that the cluster does not know."""
        try:
            await self._stores()
        except ApiError as error:
            advice = "install the chart, or apply crds/" if error.status == 404 else "see the chart"
            raise UserError(f"cannot list StoreSLOs ({error}): {advice}") from error

    async def on_event(self, *, body: kopf.Body, **_: Any) -> None:
        # A deletion too ends here: the worker finds the resource gone, and stops by itself.
        metadata = body["metadata"]
        uid = metadata["uid"]
        if uid not in self._workers:
            identity = Identity(metadata["name"], metadata["namespace"], uid)
            worker = Worker(self._api, identity, self._installation, self._prometheus)
            task = asyncio.create_task(worker.run(self._metrics))
            task.add_done_callback(lambda _: self._workers.pop(uid))
            self._workers[uid] = worker, task
        self._workers[uid][0].notice(metadata["generation"])

    async def check_health(self, **_: Any) -> int:
        """Fails for what a restart cures: a worker that hangs, or a watch that has gone silent."""
        now = time.monotonic()
        if any(now - worker.stepped_at > _STUCK_SECONDS for worker, _ in self._workers.values()):
            raise kopf.PermanentError("a store's step has not ended")
        try:
            stores = await asyncio.wait_for(self._stores(), 5)
        except (ApiError, TimeoutError):
            stores = []
        if any(not is_ending(s) and s["metadata"]["uid"] not in self._workers for s in stores):
            raise kopf.PermanentError("the watch has not reported a StoreSLO")
        return len(self._workers)

    async def stop(self, **_: Any) -> None:
        tasks = [task for _, task in self._workers.values()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _stores(self) -> list[Object]:
        return [s for each in self._namespaces for s in await self._api.find(Kind.STORE_SLO, each)]
