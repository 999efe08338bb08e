"""Under load and pauses the operator adds a duplicate, and removes it for a looser objective."""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from tests.e2e.cluster import prometheus
from tests.e2e.ledger import Ledger
from tests.e2e.release import Release
from tests.e2e.store import Store, document, holds
from zoolander.lab.load.background import Load, Workload

pytestmark = pytest.mark.timeout(1200)

STRICT = {"percentile": 95, "latency": "200ms", "window": "10s"}
LOOSE = {"percentile": 80, "latency": "10s", "window": "5s"}
# To its agent, a stopped store looks like a long garbage collection.
PAUSE = """
for process in /proc/[0-9]*; do
    [ "$(<$process/comm)" = java ] && store=${process#/proc/}
done
for ((round = 0; round < 600; round++)); do
    [ -e /tmp/enough ] && break
    kill -STOP "$store" || exit; sleep 0.7; kill -CONT "$store"; sleep 1.$((RANDOM % 10))
done
rm /tmp/enough
"""


@pytest.fixture(scope="module")
def store(release: Release) -> Iterator[Store]:
    bounds = {"min": 1, "max": 2}
    manifest = document(
        "sessions", objective=STRICT, duplicates=bounds, mode="recommend", proxy={"cache": "0"}
    )
    store = Store(release.served, manifest)
    store.apply()
    store.until("to begin", lambda status: status["nodes"])
    # A container's first process ignores SIGSTOP from within. What others add to the template is
    # kept, and rolled out like any other change.
    patch = json.dumps({"spec": {"template": {"spec": {"shareProcessNamespace": True}}}})
    store.cluster.kubectl("patch", "statefulset", "sessions-p0", f"--patch={patch}")
    store.settled(1, lambda: "shareProcessNamespace" in store.objects("pods")[store.pod(0)]["spec"])
    yield store
    store.delete()


@contextmanager
def load_and_pauses(store: Store) -> Iterator[None]:
    inside = ("exec", store.pod(0), "--container=store", "--")
    with (
        store.cluster.reach(f"{store.name}-client", 2181) as address,
        Load(address, Workload(rate_per_second=60, keys=20), seed=1, limit_seconds=1200),
        ThreadPoolExecutor() as pool,
    ):
        pauses = pool.submit(store.cluster.kubectl, *inside, "bash", "-c", PAUSE)
        try:
            yield
        finally:
            store.cluster.kubectl(*inside, "touch", "/tmp/enough")
            pauses.result()


@pytest.fixture(scope="module")
def ledger(store: Store) -> Iterator[Ledger]:
    with Ledger(store) as ledger, load_and_pauses(store):
        yield ledger


def grow_and_shrink(store: Store, ledger: Ledger) -> None:
    store.change(objective=STRICT, mode="recommend")
    status = store.until("to advise", lambda s: s["decision"].startswith("Would grow to 2"))
    assert (status["nodes"], status["recommendation"]["duplicates"]) == (1, 2)
    store.until("to miss", lambda s: s.get("observedLevel", 100) < STRICT["percentile"])

    store.change(mode="auto")
    store.settled(2)
    ledger.check()

    store.change(objective=LOOSE)
    store.settled(1)
    store.until("to meet the objective", lambda status: holds(status, "ObjectiveMet"))
    assert list(store.objects("pvc")) == ["data-sessions-p0-0"]
    ledger.check()


def test_it_is_sized_from_the_sidecars_own_histograms(store: Store, ledger: Ledger) -> None:
    grow_and_shrink(store, ledger)
    events = store.events()
    assert any(event.startswith("Decision: Growing to 2") for event in events)
    assert any(event.startswith("Decision: Shrinking to 1") for event in events)


def test_it_is_sized_through_prometheus(release: Release, store: Store, ledger: Ledger) -> None:
    url = f"http://prometheus.{store.cluster.namespace}:9090"
    labels = {"site": 'a "quoted" \\ $(site)'}
    # This also tries the cluster-wide form, unless the cluster may have other people's stores.
    listed = release.values["namespaces"]
    scope = [] if release.owns_crd else listed
    release.upgrade({"prometheus.url": url, "prometheus.labels": labels, "namespaces": scope})
    try:
        # With no Prometheus there yet, nothing is measured: the sidecars are not scraped instead.
        store.change(objective=STRICT)
        store.until(
            "to lack metrics",
            lambda s: "observedLevel" not in s and "NoMetrics" in " ".join(store.events()),
        )
        store.change(mode="recommend")
        escaped = {name: value.replace("$", "$$") for name, value in labels.items()}
        prometheus.start(store.cluster, {"zoolander.dev/store": store.name}, 7402, escaped)
        grow_and_shrink(store, ledger)
    finally:
        release.upgrade({"prometheus.url": "", "prometheus.labels": {}, "namespaces": listed})
