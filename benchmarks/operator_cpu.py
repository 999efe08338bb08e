"""Measures the operator's CPU time for 100 stores that need no change.

Two cores cannot hold the pods of 100 stores. So 100 workers reconcile one real store, with the
default window, at once. Each makes its own requests to the API server and to the real sidecars.
"""

import asyncio
import sys
import time
from typing import Final

import uvloop

from tests.e2e.cluster.namespaces import new_namespace
from tests.e2e.ledger import Ledger
from tests.e2e.release import Release
from tests.e2e.store import Store, document
from zoolander.control.metrics import OperatorMetrics
from zoolander.kube.api import Api
from zoolander.kube.identity import Identity
from zoolander.kube.installation import Installation
from zoolander.kube.kinds import Kind
from zoolander.kube.machines import Machines
from zoolander.kube.worker import Worker
from zoolander.kube.worker_pool import reduce_gc_frequency
from zoolander_sidecar.contract.logs import LogFormat

STORES: Final = 100
MAX_CORES: Final = 0.25
WARM_UP_SECONDS: Final = 90
"""The warm-up lets every worker see a whole window, and fit its model."""
MEASURED_SECONDS: Final = 60


async def cores_used(namespace: str, name: str, installation: Installation) -> tuple[float, float]:
    """Returns the cores that the workers used, and the steps that each took in a minute."""
    api = Api.connect()
    reduce_gc_frequency()
    resource = await api.get(Kind.STORE_SLO, namespace, name)
    assert resource
    identity = Identity(name, namespace, resource["metadata"]["uid"])
    machines, tasks = Machines(await api.find(Kind.NODE, None)), []
    meters = [OperatorMetrics() for _ in range(STORES)]

    def steps() -> float:
        labels = {"namespace": namespace, "store": name}
        return sum(
            m.registry.get_sample_value("zoolander_step_seconds_count", labels) or 0.0
            for m in meters
        )

    for metrics in meters:
        worker = Worker(api, identity, installation, None, machines)
        tasks.append(asyncio.create_task(worker.run(metrics)))
        await asyncio.sleep(0.15)
    await asyncio.sleep(WARM_UP_SECONDS)
    before, steps_before = time.process_time(), steps()
    await asyncio.sleep(MEASURED_SECONDS)
    used, taken = time.process_time() - before, steps() - steps_before
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
    return used / MEASURED_SECONDS, taken * 60 / MEASURED_SECONDS / STORES


def main() -> int:
    with new_namespace() as home, new_namespace() as served, Release(home, served) as release:
        store = Store(served, document("calm", objective={"percentile": 99, "latency": "1s"}))
        store.apply()
        store.settled(2)
        release.kill_operator()
        installation = Installation(home.namespace, home.image, log_format=LogFormat.JSON)
        with Ledger(store):
            cores, steps = uvloop.run(cores_used(served.namespace, store.name, installation))
        store.settled(2)
        store.delete()
    print(f"{STORES} calm stores take {cores:.2f} of a core, against a target of {MAX_CORES}.")
    print(f"Each took {steps:.1f} steps a minute.")
    return 0 if cores < MAX_CORES else 1


if __name__ == "__main__":
    sys.exit(main())
