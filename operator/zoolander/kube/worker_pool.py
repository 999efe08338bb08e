"""This module runs a worker for each StoreSLO, for as long as this replica of the operator
leads."""

import asyncio
import gc
import time
from collections.abc import Sequence
from typing import Final

from zoolander.control.metrics import OperatorMetrics
from zoolander.control.prometheus import PrometheusServer
from zoolander.errors import UserError
from zoolander.kube.api import Api, ApiError
from zoolander.kube.identity import STORE_LABEL, Identity
from zoolander.kube.installation import Installation
from zoolander.kube.kinds import Kind, Object, is_ending
from zoolander.kube.machines import Machines
from zoolander.kube.worker import Worker

_STUCK_SECONDS: Final = 600
_ALLOCATIONS_PER_COLLECTION: Final = 100_000


def reduce_gc_frequency() -> None:
    """Makes Python's garbage collector run less often. Each step decodes thousands of short-lived
    objects, and by default it would keep scanning them and every imported module."""
    gc.freeze()
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)


class WorkerPool:
    """Starts, wakes and stops the workers as watch events arrive and leadership changes."""

    def __init__(
        self,
        api: Api,
        installation: Installation,
        namespaces: Sequence[str],
        prometheus: PrometheusServer | None,
    ) -> None:
        """With no `namespaces`, it covers all of them."""
        self._api = api
        self._installation = installation
        self._namespaces: Sequence[str | None] = namespaces or [None]
        self._prometheus = prometheus
        self.metrics = OperatorMetrics()
        self.machines = Machines()
        self._leads = False
        self._stores: dict[str, Identity] = {}
        self._workers: dict[str, tuple[Worker, asyncio.Task[None]]] = {}

    async def check_access(self) -> None:
        """Raises UserError if StoreSLOs cannot be listed, since kopf would wait silently for a kind
        that the cluster does not know. It also loads the nodes, if the operator may read them."""
        try:
            await self._list()
        except ApiError as error:
            advice = "install the chart, or apply crds/" if error.status == 404 else "see the chart"
            raise UserError(f"cannot list StoreSLOs ({error}): {advice}") from error
        try:
            self.machines = Machines(await self._api.find(Kind.NODE, None))
        except ApiError as error:
            if error.status != 403:
                raise

    def lead(self, leads: bool) -> None:
        self._leads = leads
        for uid in self._stores if leads else ():
            self._start(uid)
        for _, task in () if leads else self._workers.values():
            task.cancel()

    def on_store(self, metadata: Object, *, deleted: bool) -> None:
        uid = metadata["uid"]
        if deleted:
            self._stores.pop(uid, None)
            if uid in self._workers:
                self._workers[uid][0].wake()  # It finds the resource gone, and stops by itself.
            return
        self._stores[uid] = Identity(metadata["name"], metadata["namespace"], uid)
        if self._leads:
            self._start(uid).notice(metadata["generation"])

    def on_pod(self, metadata: Object) -> None:
        store = metadata["namespace"], metadata.get("labels", {}).get(STORE_LABEL)
        for uid, (worker, _) in self._workers.items():
            if (identity := self._stores.get(uid)) and (identity.namespace, identity.name) == store:
                worker.wake()

    def on_node(self, node: Object, *, deleted: bool) -> None:
        if self.machines.update(node, deleted=deleted):
            for worker, _ in self._workers.values():
                worker.wake()

    async def check_health(self) -> int:
        """Returns the number of workers. Raises UserError for a fault that a restart fixes: a
        worker that hangs, or a watch that has missed a StoreSLO."""
        now = time.monotonic()
        if any(now - worker.stepped_at > _STUCK_SECONDS for worker, _ in self._workers.values()):
            raise UserError("a store's step has not ended")
        try:
            stores = await asyncio.wait_for(self._list(), 5)
        except (ApiError, TimeoutError):
            stores = []
        if any(not is_ending(s) and s["metadata"]["uid"] not in self._stores for s in stores):
            raise UserError("the watch has not reported a StoreSLO")
        return len(self._workers)

    async def stop(self) -> None:
        self.lead(False)
        await asyncio.gather(*(task for _, task in self._workers.values()), return_exceptions=True)

    def _start(self, uid: str) -> Worker:
        def ended(task: asyncio.Task[None]) -> None:
            del self._workers[uid]
            if not task.cancelled():
                self._stores.pop(uid, None)

        if uid not in self._workers:
            identity = self._stores[uid]
            worker = Worker(
                self._api, identity, self._installation, self._prometheus, self.machines
            )
            task = asyncio.create_task(worker.run(self.metrics))
            task.add_done_callback(ended)
            self._workers[uid] = worker, task
        return self._workers[uid][0]

    async def _list(self) -> list[Object]:
        return [s for each in self._namespaces for s in await self._api.find(Kind.STORE_SLO, each)]
