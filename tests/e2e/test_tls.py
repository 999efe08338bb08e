"""A running store goes over to TLS and renews it, and an application brings its own proxy."""

import base64
import socket
from contextlib import suppress
from pathlib import Path

import pytest
import trustme
import yaml

from tests.e2e.cluster.host import CHECKOUT, ClusterError, wait_for
from tests.e2e.ledger import Ledger
from tests.e2e.release import Release
from tests.e2e.store import Store, document, put_secret
from tests.support.certificates import context, der, issue

pytestmark = [pytest.mark.timeout(900), pytest.mark.parallel]
CA = trustme.CA()
APPLICATION = """
import os, time
from kazoo.client import KazooClient
client = KazooClient(os.environ["ZOOKEEPER_HOSTS"])
client.start()
while True:
    client.set("/ledger", b"from the application")
    print(len(client.get_children("/ledger")), "entries", flush=True)
    time.sleep(0.1)
"""


def certificate_shown(store: Store) -> bytes | None:
    with suppress(OSError), store.cluster.reach(f"{store.name}-client", 2181) as address:
        host, port = address.split(":")
        with context().wrap_socket(socket.create_connection((host, int(port)), 10)) as secured:
            return secured.getpeercert(binary_form=True)
    return None


def application(store: Store, peer_name: str) -> dict:
    """The example's, with what its comments say to add."""
    example = (CHECKOUT / "examples/app-proxy.yaml").read_text()
    _, deployment = yaml.safe_load_all(example.replace("baskets", store.name))
    pod = deployment["spec"]["template"]["spec"]
    [proxy], [own] = pod["initContainers"], pod["containers"]
    proxy["image"] = own["image"] = store.cluster.image
    proxy["resources"]["requests"]["cpu"] = "10m"
    own["command"] = ["python", "-c", APPLICATION]
    proxy["args"] += ["--peer-tls=/peer-tls", f"--peer-name={peer_name}"]
    proxy["volumeMounts"].append({"name": "peer-tls", "mountPath": "/peer-tls"})
    pod["volumes"].append({"name": "peer-tls", "secret": {"secretName": "peers"}})
    pod["terminationGracePeriodSeconds"] = 1
    return deployment


def test_it_changes_over_renews_and_serves_an_applications_own_proxy(
    release: Release, tmp_path: Path
) -> None:
    store = Store(release.served, document("wallets", tls={}))
    cluster, name = store.cluster, f"wallets-agents.{release.served.namespace}.svc"
    clients = {"secretName": "clients", "optional": True}
    store.apply()
    try:
        store.settled(2)
        with Ledger(store) as ledger:
            with pytest.raises(ClusterError, match=r"peers\.optional"):
                store.change(tls={"peers": {"secretName": "peers"}})

            store.change(tls={"peers": {"secretName": "peers", "optional": True}})
            store.until("to name the Secret", lambda s: "missing Secret peers" in s["decision"])
            put_secret(store, "peers", issue(CA, name))
            store.settled(2)
            put_secret(store, "clients", first := issue(CA, "wallets-client"))
            store.change(tls={"peers": {"optional": False}, "clients": clients})
            store.settled(2)
            ledger.check()
            assert certificate_shown(store) == der(first)

            assert store.transfer("backup", "--to", tmp_path / "backup")["items"] > 0

            pods = store.uids("pods")
            put_secret(store, "peers", issue(CA, name))
            put_secret(store, "clients", second := issue(CA, "wallets-client"))
            # A kubelet looks at a pod's Secrets once a minute, or when the pod changes.
            cluster.kubectl("annotate", "pods", store.selector, "renewed=1")
            wait_for("the renewal", lambda: certificate_shown(store) == der(second))
            ledger.check()
            assert store.uids("pods") == pods

            cluster.apply(application(store, name))
            cluster.kubectl("rollout", "status", "deployment/shop", "--timeout=180s")
            wait_for("its reads", lambda: "entries" in cluster.kubectl("logs", "deployment/shop"))
        # With the ledger stopped, only the application's proxy has accesses to report.
        store.change(objective={"latency": "50us"})
        store.until("to count the application's accesses", lambda s: s.get("observedLevel") == 0)

        said = cluster.kubectl("logs", store.selector, "--all-containers", "--tail=-1")
        said += release.home.kubectl("logs", release.leader)
        said += str(store.events()) + str(store.objects("pods")) + str(cluster.get("slo"))
        [secret] = cluster.get("secret", "wallets-sidecars")["data"].values()
        for text in (base64.b64decode(secret), second["tls.key"].splitlines()[1]):
            assert text.decode() not in said
    finally:
        cluster.kubectl("delete", "deployment", "shop", "--ignore-not-found")
        store.delete()
