"""One store goes through all that can befall it, and loses no acknowledged write.

Each test finds the store settled with two duplicates, and leaves it so.
"""

import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import pytest

from tests.e2e.cluster.host import ClusterError, run, wait_for
from tests.e2e.cluster.pods import manifest
from tests.e2e.ledger import Ledger, session
from tests.e2e.release import Release
from tests.e2e.store import Store, condition, document, holds, is_ready

pytestmark = [pytest.mark.timeout(900), pytest.mark.parallel]

CHILDREN = "statefulsets,deployments,services,poddisruptionbudgets,networkpolicies,secrets"
ON_LINUX = {"key": "kubernetes.io/os", "operator": "In", "values": ["linux"]}
NODES = {"nodeSelectorTerms": [{"matchExpressions": [ON_LINUX]}]}
AFFINITY = {"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": NODES}}
PODS = {"labels": {"team": "shop"}, "tolerations": [{"key": "stores", "operator": "Exists"}]}
ASK_CONFIG = """
import socket
with socket.create_connection(("127.0.0.1", 2181)) as store:
    store.sendall(b"conf")
    print(store.makefile().read())
"""
LISTENERS = """
for table in ("tcp", "tcp6"):
    for row in map(str.split, open("/proc/net/" + table)):
        host, _, port = row[1].partition(":")
        if row[3] == "0A" and not host.endswith("0100007F"):
            print(int(port, 16))
"""


@pytest.fixture(scope="module")
def store(release: Release) -> Iterator[Store]:
    store = Store(release.served, document("carts", store={"affinity": AFFINITY}, pods=PODS))
    store.apply()
    yield store
    store.delete()


@pytest.fixture(scope="module")
def ledger(store: Store) -> Iterator[Ledger]:
    store.settled(2)
    with Ledger(store) as ledger:
        yield ledger


@pytest.fixture(autouse=True)
def _writing(ledger: Ledger) -> None:
    """Writes are under way before a test begins."""
    ledger.check()


def in_agent(store: Store, duplicate: int, script: str) -> str:
    command = ("exec", store.pod(duplicate), "--container=agent", "--", "python", "-c", script)
    return store.cluster.kubectl(*command)


def watch_roll(store: Store, replaced: dict[str, str]) -> None:
    """Waits until the pods `replaced` are, and sees that never two voters were down."""

    def done(_: object) -> bool:
        pods = store.objects("pods")
        voters = store.pod(0), store.pod(1), store.witness
        assert sum(name in pods and is_ready(pods[name]) for name in voters) >= 2
        return not set(replaced.values()) & {pod["metadata"]["uid"] for pod in pods.values()}

    store.until("to roll", done)
    store.settled(2)


def duplicates(store: Store) -> dict[str, str]:
    return {name: uid for name, uid in store.uids("pods").items() if "-p0-" in name}


def lose_with_its_claim(store: Store, pod: str) -> None:
    claim = f"data-{pod}"
    old = store.uids("pvc")[claim]
    store.cluster.kubectl("delete", f"pvc/{claim}", f"pod/{pod}", "--wait=false")
    store.settled(2, lambda: store.uids("pvc").get(claim, old) != old)


def test_an_applied_store_is_ready_and_says_so(store: Store) -> None:
    cluster = store.cluster
    status = store.until("to be measured", lambda status: "predictedLevel" in status)
    assert status["endpoint"] == f"carts-client.{cluster.namespace}.svc:2181"

    head, row = (line.split() for line in cluster.kubectl("get", "slo", "carts").splitlines())
    shown = dict(zip(head, row, strict=True))
    assert (shown["WITHIN"], shown["DUPLICATES"], shown["READY"]) == ("5s", "2", "True")
    assert (shown["WANTED"], shown["DEGRADED"]) == ("2", "False")
    assert not [event for event in store.events() if "OutOfSync" in event or "ProxyDown" in event]
    assert "Serving: The store is serving." in store.events()

    command = (sys.executable, "-m", "zoolander", "status", "--namespace", cluster.namespace)
    environment = cluster.environment()
    assert "2 in sync" in run(*command, "carts", env=environment)
    plugins = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"}
    assert "2 in sync" in run(
        "kubectl", "zoolander", *command[3:], "carts", env=environment | plugins
    )
    printed = json.loads(run(*command, "carts", "-o", "json", env=environment))
    assert printed["status"]["endpoint"] == status["endpoint"]
    with pytest.raises(ClusterError, match="there is no StoreSLO 'crats'"):
        run(*command, "crats", env=environment)

    assert set(in_agent(store, 0, LISTENERS).split()) == {"7400", "7401", "7402"}
    pod = store.objects("pods")[store.pod(0)]
    assert pod["metadata"]["labels"]["team"] == "shop"
    assert pod["spec"]["affinity"]["nodeAffinity"] == AFFINITY["nodeAffinity"]
    budget = wait_for(
        "the budget to count",
        lambda: (s := cluster.get("pdb", "carts-pods")["status"])["currentHealthy"] == 3 and s,
    )
    assert budget["disruptionsAllowed"] == 1
    with pytest.raises(ClusterError, match="className cannot be changed"):
        store.change(store={"storage": {"className": "fast"}})


def test_a_larger_size_reaches_the_claims_and_restarts_nothing(store: Store) -> None:
    def sizes() -> list[str]:
        template = store.objects("statefulsets").get("carts-p0", {}).get("spec", {})
        claims = [store.objects("pvc")[f"data-{store.pod(index)}"] for index in (0, 1)]
        claims += template.get("volumeClaimTemplates", ())
        return [claim["spec"]["resources"]["requests"]["storage"] for claim in claims]

    pods = store.uids("pods")
    store.manifest["spec"]["store"]["storage"] = {"size": "10.5Gi"}
    store.apply()
    store.settled(2, lambda: sizes() == ["10752Mi"] * 3)
    assert store.uids("pods") == pods


def test_a_deleted_store_pod_comes_back(store: Store, ledger: Ledger) -> None:
    store.cluster.kubectl("delete", "pod", store.pod(0), "--force", "--grace-period=0")
    ledger.check()
    store.settled(2)
    ledger.check()


def test_the_witness_and_then_a_duplicate_lose_their_volumes(store: Store, ledger: Ledger) -> None:
    for pod in (store.witness, store.pod(1)):
        lose_with_its_claim(store, pod)
        ledger.check()


def test_the_store_heals_without_the_operator_which_then_replaces_a_lost_secret(
    release: Release, store: Store, ledger: Ledger
) -> None:
    def all_ready() -> bool:
        return sum(map(is_ready, store.objects("pods").values())) == 5

    release.kill_operator()
    try:
        store.cluster.kubectl("delete", "pod", store.pod(1))
        wait_for("the duplicate to be in sync", all_ready)
        store.cluster.kubectl("delete", "pod", *(p for p in store.uids("pods") if "-proxy-" in p))
        wait_for("the proxies to serve", all_ready)
        ledger.check()
        store.cluster.kubectl("delete", "secret", "carts-sidecars")
    finally:
        release.start_operator()
    before = set(store.uids("pods").values())
    store.settled(2, lambda: not before & set(store.uids("pods").values()))
    ledger.check()


def test_a_resize_outlives_the_operator(release: Release, store: Store, ledger: Ledger) -> None:
    # A quota and a finalizer hold each resize in its middle until the operator is dead.
    kubectl = store.cluster.kubectl
    kubectl("create", "quota", "full", "--hard=pods=5")
    wait_for("the quota to count", lambda: store.cluster.get("quota", "full")["status"].get("used"))
    store.resize(3)
    store.until("to begin growing", lambda s: "refuses it: exceeded quota: full" in s["decision"])
    release.kill_operator()
    kubectl("delete", "quota", "full")
    ledger.check()
    release.start_operator()
    store.settled(3)

    finalizers = ("patch", "pvc", "data-carts-p0-2", "--type=merge", "--patch")
    kubectl(*finalizers, '{"metadata": {"finalizers": ["example.com/hold"]}}')
    store.resize(2)
    wait_for("the shrink to begin", lambda: store.phases()[-1] != "serving")
    release.kill_operator()
    assert len(store.phases()) == 3
    kubectl(*finalizers, '{"metadata": {"finalizers": null}}')
    release.start_operator()
    store.settled(2)
    assert sorted(store.uids("pvc")) == ["data-carts-p0-0", "data-carts-p0-1", "data-carts-p0w-0"]
    ledger.check()


def test_down_and_straight_up_again_takes_a_new_volume(store: Store, ledger: Ledger) -> None:
    before = store.uids("pvc")
    store.resize(1)
    wait_for("the point of no return", lambda: store.phases()[1:] in (["retired"], []))
    store.resize(2)
    store.settled(2)
    after = store.uids("pvc")
    assert after["data-carts-p0-0"] == before["data-carts-p0-0"]
    assert after["data-carts-p0-1"] != before["data-carts-p0-1"]

    # Now the copy is the only source of all that was written.
    lose_with_its_claim(store, store.pod(0))
    ledger.check()


def test_a_new_config_waits_while_paused_and_then_rolls(store: Store, ledger: Ledger) -> None:
    before = duplicates(store)
    store.change(mode="paused", store={"config": {"syncLimit": 77}})
    store.settled(2)
    ledger.check()
    assert duplicates(store) == before

    store.change(mode="auto")
    watch_roll(store, before)
    assert all("syncLimit=77" in in_agent(store, i, ASK_CONFIG) for i in (0, 1))
    ledger.check()


def test_a_bad_image_or_config_stops_at_one_duplicate_and_can_be_corrected(
    store: Store, ledger: Ledger
) -> None:
    untouched = duplicates(store)[store.pod(0)]
    # No registry is asked for a name that is not valid.
    store.change(store={"image": "zookeeper::typo"})
    store.until("to name the cause", lambda s: "cannot pull the image" in s["decision"])
    store.change(store={"image": None, "config": {"initLimit": "soon"}})
    status = store.until("to name the cause", lambda s: "kubectl logs" in s["decision"])
    assert holds(status, "Ready")
    assert holds(status, "Degraded")
    ledger.check()

    store.change(store={"config": {"initLimit": None}})
    store.settled(2)
    assert duplicates(store)[store.pod(0)] == untouched
    ledger.check()


def test_a_mistake_that_apply_lets_through_is_named_and_restarts_nothing(store: Store) -> None:
    pods = store.uids("pods")
    store.change(store={"affinity": {"podAffinity": {"near": "web"}}})
    store.until("to name the field", lambda status: "podAffinity.near" in status["decision"])
    store.change(agent={"resources": {"limits": {"cpu": "1m"}}})
    store.until("to name the fix", lambda status: "lower the request" in status["decision"])
    store.change(store={"affinity": {"podAffinity": None}}, agent={"resources": {"limits": None}})
    store.settled(2)
    assert store.uids("pods") == pods


def test_edited_and_deleted_children_are_put_right(store: Store, ledger: Ledger) -> None:
    kubectl, pods = store.cluster.kubectl, store.uids("pods")
    kubectl("set", "selector", "service", "carts-client", "app=nothing")
    kubectl("set", "image", "statefulset/carts-p0", "store=zookeeper::typo")
    kubectl("patch", "configmap", "carts-layout", '--patch={"data": {"layout.json": "{"}}')

    def mended() -> bool:
        template = store.objects("statefulsets")["carts-p0"]["spec"]["template"]
        return (
            "app" not in store.objects("services")["carts-client"]["spec"]["selector"]
            and "typo" not in json.dumps(template)
            and "seed" in store.objects("configmaps")["carts-layout"]["data"]["layout.json"]
        )

    store.settled(2, mended)
    ledger.check()
    assert store.uids("pods") == pods

    def children() -> set[str]:
        items = store.cluster.get(f"{CHILDREN},configmaps", store.selector)["items"]
        return {item["metadata"]["uid"] for item in items}

    before, claims = children(), store.uids("pvc")
    kubectl("delete", f"{CHILDREN},configmaps", store.selector)
    wait_for("all to be made anew", lambda: len(children() - before) == len(before))
    store.settled(2, lambda: not set(pods.values()) & set(store.uids("pods").values()))
    assert store.uids("pvc") == claims
    ledger.check()


def test_helm_upgrade_rolls_every_sidecar(release: Release, store: Store, ledger: Ledger) -> None:
    # The same image under another name is a new one to Kubernetes.
    repository = release.values["image.repository"]
    change = {"image.repository": f"library/{repository}"}
    before = store.uids("pods")
    release.upgrade({"image.pullPolicy": "Always"} if "/" in repository else change)
    watch_roll(store, before)
    ledger.check()


def test_deleting_and_applying_again_brings_the_data_back(store: Store, ledger: Ledger) -> None:
    claims = store.uids("pvc")
    store.delete()
    wait_for("its children to go", lambda: not store.objects(CHILDREN))
    assert store.uids("pvc") == claims

    store.apply()
    store.settled(2)
    assert store.uids("pvc") == claims
    ledger.check()


def test_a_second_store_keeps_apart_from_a_bad_start_to_the_deletion_of_its_data(
    store: Store, ledger: Ledger
) -> None:
    name, cluster, pods = "carts-p0".ljust(40, "0"), store.cluster, store.uids("pods")
    fields = {"storage": {"whenDeleted": "delete", "size": "1Gi"}, "image": "zookeeper::typo"}
    greedy = {"resources": {"requests": {"cpu": 100_000}}}
    bounds = {"min": 1, "max": 1}
    second = Store(cluster, document(name, store=fields, proxy=greedy, duplicates=bounds))
    foreign = manifest("Service", f"{name}-client", {}, spec={"ports": [{"port": 80}]})
    cluster.apply(foreign)
    second.apply()
    status = second.until("to name the obstacle", lambda s: "not this store's" in s["decision"])
    assert condition(status, "Degraded")["reason"] == "Blocked"
    assert cluster.get("service", f"{name}-client")["spec"]["ports"][0]["port"] == 80
    cluster.kubectl("delete", "service", f"{name}-client")
    status = second.until("to name the cause", lambda s: "cannot pull the image" in s["decision"])
    assert not holds(status, "Ready")
    second.change(store={"image": None})
    second.until(
        "to name the cause", lambda s: "has no node" in condition(s, "Degraded")["message"]
    )
    second.change(proxy={"resources": {"requests": {"cpu": "10m"}}})
    second.settled(1)

    with session(second) as client:
        assert not client.exists("/ledger")
    with Ledger(second) as other:
        other.check()
        ledger.check()

    second.delete()
    wait_for("its data to go", lambda: not second.objects("pvc,configmaps"))
    assert store.uids("pods") == pods
    ledger.check()
