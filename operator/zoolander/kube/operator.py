"""This module runs `zoolander operator`.

It is the only one that uses kopf, which watches StoreSLOs, their pods and nodes, and serves the
admission webhook. It registers event handlers and no timers or daemons, so that kopf adds no
finalizer and no annotation.
"""

import asyncio
import contextlib
import logging
import os
import socket
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

import kopf
import uvloop

from zoolander.control.prometheus import PrometheusServer
from zoolander.errors import UserError
from zoolander.kube.admission import admit
from zoolander.kube.api import Api, ApiError
from zoolander.kube.identity import INJECT_LABEL, STORE_LABEL
from zoolander.kube.installation import Installation
from zoolander.kube.kinds import GROUP, VERSION, Kind
from zoolander.kube.leadership import Leadership
from zoolander.kube.webhook_certificate import WebhookCertificate
from zoolander.kube.worker_pool import WorkerPool, reduce_gc_frequency
from zoolander_sidecar.contract.layout import Address

WEBHOOK_PORT: Final = 9443
_REFRESH_SECONDS: Final = 30.0

_log: Final = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class OperatorOptions:
    """The operator's optional features, each off if None. `lease` and `webhook_service` name
    objects in its own namespace."""

    health_port: int | None
    metrics_port: int | None
    lease: str | None
    webhook_service: str | None


def run(
    installation: Installation,
    namespaces: Sequence[str],
    prometheus: PrometheusServer | None,
    options: OperatorOptions,
) -> None:
    """Runs the operator until SIGINT or SIGTERM. With no `namespaces`, it watches all of them."""
    api, settings, registry = Api.connect(), _settings(), kopf.OperatorRegistry()
    pool = WorkerPool(api, installation, namespaces, prometheus)
    asyncio.run(pool.check_access())
    reduce_gc_frequency()
    # Without a name, kopf makes one from the user's, and a pod's numeric user has none.
    os.environ.setdefault("POD_ID", "zoolander")
    every_address = "::" if ":" in os.environ.get("POD_IP", "") else "0.0.0.0"
    health = options.health_port and f"http://{Address(every_address, options.health_port)}/healthz"
    with pool.metrics.serving(every_address, options.metrics_port):
        _Handlers(api, installation, pool, options).register(registry, settings)
        operator = kopf.operator(
            registry=registry,
            settings=settings,
            standalone=True,
            clusterwide=not namespaces,
            namespaces=namespaces,
            liveness_endpoint=health or None,
        )
        with contextlib.suppress(asyncio.CancelledError):
            uvloop.run(operator)


class _Handlers:
    """The callbacks that kopf calls. Watch events are passed on to the worker pool."""

    def __init__(
        self, api: Api, installation: Installation, pool: WorkerPool, options: OperatorOptions
    ) -> None:
        self._api, self._installation, self._pool = api, installation, pool
        operator_namespace, service = installation.namespace, options.webhook_service
        self._leadership = (
            Leadership(api, operator_namespace, options.lease, socket.gethostname())
            if options.lease
            else None
        )
        self._certificate = None
        if service:
            self._scratch = tempfile.TemporaryDirectory()
            file = Path(self._scratch.name, "webhook.pem")
            self._certificate = WebhookCertificate(api, operator_namespace, service, file)
        self._tasks: list[asyncio.Task[None]] = []

    def register(self, registry: kopf.OperatorRegistry, settings: kopf.OperatorSettings) -> None:
        kopf.on.login(registry=registry)(kopf.login_via_client)
        kopf.on.startup(registry=registry)(self.start)
        kopf.on.cleanup(registry=registry)(self.stop)
        kopf.on.probe(id="stores", registry=registry)(self.check_health)
        kopf.on.event(GROUP, VERSION, Kind.STORE_SLO.plural, registry=registry)(self.on_store)
        settings.watching.label_selectors["v1", Kind.POD.plural] = STORE_LABEL
        kopf.on.event("v1", Kind.POD.plural, registry=registry)(self.on_pod)
        if self._pool.machines.by_name:
            kopf.on.event("v1", Kind.NODE.plural, registry=registry)(self.on_node)
        else:
            _log.warning("It may not read nodes, so it cannot replace what a lost one held.")
        if self._certificate:
            settings.admission.server = kopf.WebhookServer(
                port=WEBHOOK_PORT, certfile=self._certificate.file, pkeyfile=self._certificate.file
            )
            asking = {INJECT_LABEL: kopf.PRESENT}
            kopf.on.mutate("v1", Kind.POD.plural, id="inject", labels=asking, registry=registry)(
                self.on_new_pod
            )

    async def start(self, **_: Any) -> None:
        if self._certificate:
            await self._certificate.refresh()
            self._tasks.append(asyncio.create_task(_keep_fresh(self._certificate)))
        if self._leadership:
            self._tasks.append(asyncio.create_task(self._leadership.run(self._pool.lead)))
        else:
            self._pool.lead(True)

    async def stop(self, **_: Any) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, self._pool.stop(), return_exceptions=True)

    async def check_health(self, **_: Any) -> int:
        if any(task.done() for task in self._tasks):
            raise kopf.PermanentError("the lease or the certificate is no longer renewed")
        try:
            return await self._pool.check_health()
        except UserError as error:
            raise kopf.PermanentError(str(error)) from error

    async def on_store(self, *, event: kopf.RawEvent, **_: Any) -> None:
        self._pool.on_store(dict(event["object"]["metadata"]), deleted=event["type"] == "DELETED")

    async def on_node(self, *, event: kopf.RawEvent, **_: Any) -> None:
        self._pool.on_node(dict(event["object"]), deleted=event["type"] == "DELETED")

    async def on_pod(self, *, event: kopf.RawEvent, **_: Any) -> None:
        self._pool.on_pod(dict(event["object"]["metadata"]))

    async def on_new_pod(self, *, body: kopf.Body, patch: kopf.Patch, **_: Any) -> None:
        try:
            patch.update(await admit(self._api, self._installation, dict(body)))
        except UserError as error:
            raise kopf.AdmissionError(str(error), code=403) from error


async def _keep_fresh(certificate: WebhookCertificate) -> None:
    while True:
        await asyncio.sleep(_REFRESH_SECONDS)
        try:
            await certificate.refresh()
        except ApiError as error:
            _log.warning("Cannot refresh the webhook's certificate: %s", error)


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
