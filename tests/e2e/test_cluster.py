"""The cluster itself has what the operator's tests rely on."""

import json
from collections.abc import Iterator
from contextlib import contextmanager

import pytest
from kazoo.client import KazooClient

from tests.e2e.cluster import images, prometheus
from tests.e2e.cluster.client import Cluster
from tests.e2e.cluster.host import ClusterError, wait_for
from tests.e2e.cluster.pods import manifest, restricted

STORE = {"app": "store"}
CLIENT = {"app": "client"}
READ_ZNODE = """
import sys, kazoo.client
client = kazoo.client.KazooClient(sys.argv[1])
client.start()
print(client.get("/greeting")[0].decode())
"""
FETCH = "import sys, urllib.request as r; print(r.urlopen(sys.argv[1], timeout=10).read().decode())"
EXPORT = "import signal, prometheus_client as p; p.start_http_server(8000); signal.pause()"
ASK_API = """
import http.client, os, ssl, sys
os.chdir("/var/run/secrets/kubernetes.io/serviceaccount")
trust = ssl.create_default_context(cafile="ca.crt")
api = http.client.HTTPSConnection("kubernetes.default.svc", context=trust, timeout=10)
api.request("GET", sys.argv[1], headers={"Authorization": "Bearer " + open("token").read()})
print(api.getresponse().status)
"""


def test_a_store_keeps_its_claim_and_is_reached_by_service_and_by_name(cluster: Cluster) -> None:
    start_store(cluster)
    start_client(cluster)
    with session(cluster) as store:
        store.create("/greeting", b"hello")
    assert "binding to port" in cluster.kubectl("logs", "store-0")

    replace_store_pod(cluster)
    for host in ("store", f"store-0.members.{cluster.namespace}.svc.cluster.local"):
        assert in_client(cluster, READ_ZNODE, f"{host}:2181") == "hello"

    cluster.kubectl("delete", "pvc", "data-store-0", "--wait=false")
    replace_store_pod(cluster)
    with session(cluster) as store:
        assert store.get_children("/") == ["zookeeper"]


def test_pods_are_held_to_pod_security_and_to_their_roles(cluster: Cluster) -> None:
    with pytest.raises(ClusterError, match="violates PodSecurity"):
        cluster.kubectl("run", "unconfined", f"--image={cluster.image}")

    start_client(cluster)
    pods = f"/api/v1/namespaces/{cluster.namespace}/pods"
    assert in_client(cluster, ASK_API, pods) == "403"
    cluster.kubectl("create", "role", "reader", "--verb=list", "--resource=pods")
    account = f"--serviceaccount={cluster.namespace}:default"
    cluster.kubectl("create", "rolebinding", "reader", "--role=reader", account)
    wait_for("the role to apply", lambda: in_client(cluster, ASK_API, pods) == "200")


def test_prometheus_scrapes_a_pod_and_answers_it(cluster: Cluster) -> None:
    start_client(cluster)
    url = prometheus.start(cluster, CLIENT, 8000)
    query = f"{url}/api/v1/query?query=process_start_time_seconds"
    (series,) = wait_for(
        "a sample", lambda: json.loads(in_client(cluster, FETCH, query))["data"]["result"]
    )
    address = cluster.get("pod", "client")["status"]["podIP"]
    assert series["metric"]["instance"] == f"{address}:8000"
    assert series["metric"]["namespace"] == cluster.namespace


def start_store(cluster: Cluster) -> None:
    container = {
        "image": images.ZOOKEEPER,
        "resources": {"limits": {"cpu": "1", "memory": "512Mi"}, "requests": {"cpu": "10m"}},
        "readinessProbe": {"tcpSocket": {"port": 2181}, "periodSeconds": 1},
        "volumeMounts": [
            {"name": "data", "mountPath": f"/{name}", "subPath": name}
            for name in ("data", "datalog")
        ],
    }
    claim = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Gi"}}}
    stateful_set = {
        "serviceName": "members",
        "selector": {"matchLabels": STORE},
        "template": {"metadata": {"labels": STORE}, "spec": restricted(container)},
        "volumeClaimTemplates": [{"metadata": {"name": "data"}, "spec": claim}],
    }
    service = {"selector": STORE, "ports": [{"port": 2181}]}
    cluster.apply(
        manifest("Service", "store", STORE, spec=service),
        manifest("Service", "members", STORE, spec=service | {"clusterIP": "None"}),
        manifest("StatefulSet", "store", STORE, spec=stateful_set),
    )
    wait_until_ready(cluster, "store-0")


def replace_store_pod(cluster: Cluster) -> None:
    cluster.kubectl("delete", "pod", "store-0")
    wait_until_ready(cluster, "store-0")


def start_client(cluster: Cluster) -> None:
    container = {"image": cluster.image, "command": ["python", "-c", EXPORT]}
    cluster.apply(manifest("Pod", "client", CLIENT, spec=restricted(container)))
    wait_until_ready(cluster, "client")


def wait_until_ready(cluster: Cluster, pod: str) -> None:
    command = ("wait", "--for=condition=Ready", f"pod/{pod}", "--timeout=10s")
    wait_for(f"{pod} to be ready", lambda: cluster.kubectl(*command))


def in_client(cluster: Cluster, script: str, argument: str) -> str:
    """Tries again on failure: a Service and a name follow their pod a moment late."""
    command = ("exec", "client", "--", "python", "-c", script, argument)
    return wait_for(f"the client to reach {argument}", lambda: cluster.kubectl(*command)).strip()


@contextmanager
def session(cluster: Cluster) -> Iterator[KazooClient]:
    with cluster.reach("store", 2181) as address:
        client = KazooClient(address)
        client.start(timeout=120)
        try:
            yield client
        finally:
            client.stop()
            client.close()
