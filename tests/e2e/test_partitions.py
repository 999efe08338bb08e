"""A store goes from one partition to three and back, and its clients cannot tell."""

import json
from collections.abc import Iterator

import pytest

from tests.e2e.cluster.host import ClusterError, wait_for
from tests.e2e.release import Release
from tests.e2e.store import Store, document, holds
from tests.sidecar.zookeeper.workload import checked_workload
from zoolander_sidecar.contract.layout import Address

pytestmark = [pytest.mark.timeout(900), pytest.mark.parallel]


@pytest.fixture
def store(release: Release) -> Iterator[Store]:
    manifest = document("baskets", duplicates={"min": 1, "max": 1}, sharding={"shards": 6})
    store = Store(release.served, manifest)
    store.apply()
    yield store
    store.delete()


def layout(store: Store) -> dict:
    return json.loads(store.cluster.get("configmap", "baskets-layout")["data"]["layout.json"])


def settle(store: Store, count: int) -> None:
    store.until(
        f"to have {count} partitions",
        lambda status: status["nodes"] == count and not holds(status, "Progressing"),
    )
    assert set(layout(store)["shards"]) == set(range(count))
    assert set(store.objects("statefulsets")) == {f"baskets-p{i}" for i in range(count)}
    assert set(store.objects("pvc")) == {f"data-baskets-p{i}-0" for i in range(count)}


def test_one_to_three_partitions_and_back_outlives_the_operator(
    release: Release, store: Store
) -> None:
    store.settled(1)
    for change in (None, {"shards": 7}):
        with pytest.raises(ClusterError, match="sharding cannot be changed or removed"):
            store.change(sharding=change)

    with store.cluster.reach("baskets-client", 2181) as text:
        address = Address.parse(text)
        with checked_workload(address.port, "resized", host=address.host) as workload:
            store.change(partitions={"min": 3, "max": 3})
            wait_for("the first move", lambda: (s := layout(store))["moves"] or any(s["shards"]))
            release.kill_operator()
            workload.goes_on()
            release.start_operator()
            settle(store, 3)
            workload.goes_on()
            store.change(partitions={"min": 1, "max": 1})
            settle(store, 1)
