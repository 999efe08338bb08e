"""Duplicates of three members, each in a pod of its own."""

import pytest
import trustme

from tests.e2e.cluster.host import ClusterError, wait_for
from tests.e2e.ledger import Ledger
from tests.e2e.release import Release
from tests.e2e.store import Store, document, put_secret
from tests.sidecar.cassandra.workload import checked_workload
from tests.support.certificates import issue
from zoolander_sidecar.contract.layout import Address

pytestmark = pytest.mark.timeout(900)
ONE = {"min": 1, "max": 1}


def lose_member(store: Store, member: int) -> None:
    pod = f"{store.pod(0)}m-{member}"
    old = store.uids("pods")[pod]
    store.cluster.kubectl("delete", "pod", pod, "--grace-period=1")
    store.settled(1, lambda: store.uids("pods").get(pod, old) != old)


@pytest.mark.parallel
def test_an_ensemble_loses_each_member_rolls_grows_and_shrinks(release: Release) -> None:
    fields, tls = {"nodesPerDuplicate": 3}, {"peers": {"secretName": "locks-peers"}}
    store = Store(release.served, document("locks", store=fields, duplicates=ONE, tls=tls))
    put_secret(
        store, "locks-peers", issue(trustme.CA(), f"locks-agents.{release.served.namespace}.svc")
    )
    store.apply()
    try:
        assert store.settled(1)["nodes"] == 3
        with pytest.raises(ClusterError, match="cannot be changed"):
            store.change(store={"nodesPerDuplicate": 1})
        with Ledger(store) as ledger:
            for member in range(3):  # One of them leads.
                ledger.check()
                lose_member(store, member)

            before = store.uids("pods")
            store.change(store={"config": {"snapCount": 5000}})
            store.settled(1, lambda: len(before.items() - store.uids("pods").items()) == 3)
            assert store.uids("pods")[store.pod(0)] == before[store.pod(0)]
            ledger.check()

            store.resize(2)
            assert store.settled(2)["nodes"] == 6
            assert len(store.objects("pvc")) == 6 + 2 + 1  # Members, agents and the witness.
            store.resize(1)
            store.settled(1)
            wait_for("the claims to go", lambda: len(store.objects("pvc")) == 3 + 1)
            ledger.check()
    finally:
        store.delete()


def test_a_cassandra_cluster_loses_a_member(release: Release) -> None:
    resources = {"requests": {"cpu": "10m"}, "limits": {"memory": "1536Mi"}}
    fields = {"kind": "cassandra", "nodesPerDuplicate": 3, "resources": resources}
    store = Store(release.served, document("ring", store=fields, duplicates=ONE))
    store.apply()
    try:
        store.settled(1)
        with store.cluster.reach("ring-client", 9042) as text:
            address = Address.parse(text)
            with checked_workload(address.port, "kept", address.host, may_fail=True):
                lose_member(store, 0)
    finally:
        store.delete()
