"""An application's pod is given a proxy for one label, and a store that hangs is restarted."""

import json
from collections.abc import Iterator

import pytest

from tests.e2e.cluster.host import ClusterError, wait_for
from tests.e2e.cluster.pods import manifest, restricted
from tests.e2e.ledger import Ledger, session
from tests.e2e.release import Release
from tests.e2e.store import Store, document

pytestmark = [pytest.mark.timeout(900), pytest.mark.parallel]
APPLICATION = """
import itertools, os, time
from kazoo.client import KazooClient
client = KazooClient(os.environ["ZOOLANDER_ENDPOINT"], timeout=30)
client.start()
client.add_listener(lambda state: os._exit(1))
for number in itertools.count():
    client.get(client.create(f"/shop/{number}", makepath=True))
    print(number, flush=True)
    time.sleep(0.1)
"""
SIGNAL = """
for process in /proc/[0-9]*; do
    grep -qaE "^[^ ]*($1)" $process/comm && kill -$2 ${process#/proc/}
done; true
"""


@pytest.fixture(scope="module")
def store(release: Release) -> Iterator[Store]:
    store = Store(release.served, document("baskets", store={"jvmOptions": ["-Dcolour=blue"]}))
    store.apply()
    store.until("to begin", lambda status: status["nodes"])
    # A container's first process ignores SIGSTOP from within.
    patch = json.dumps({"spec": {"template": {"spec": {"shareProcessNamespace": True}}}})
    store.cluster.kubectl(
        "patch", "statefulset/baskets-p0", "deployment/baskets-proxy", f"--patch={patch}"
    )
    store.settled(
        2,
        lambda: (
            sum("shareProcessNamespace" in p["spec"] for p in store.objects("pods").values()) == 4
        ),
    )
    yield store
    store.delete()


def signal(store: Store, pod: str, container: str, program: str, name: str) -> None:
    store.cluster.kubectl(
        "exec", pod, f"--container={container}", "--", "bash", "-c", SIGNAL, "-", program, name
    )


def test_a_labelled_pod_gets_its_proxy_and_rides_out_pauses_of_the_stores(
    release: Release, store: Store
) -> None:
    def application(name: str, labels: dict[str, str]) -> dict:
        container = {"image": cluster.image, "command": ["python", "-c", APPLICATION]}
        return manifest("Pod", name, labels, spec=restricted(container, restartPolicy="Never"))

    def written() -> int:
        return len(cluster.kubectl("logs", "shop", "--container=main").split())

    def goes_on() -> int:
        goal = written() + 10
        wait_for("the application to write", lambda: written() >= goal, seconds=60)
        return goal

    cluster, asking = store.cluster, {"zoolander.dev/inject": store.name}
    with pytest.raises(ClusterError, match=r"add it to spec\.proxy\.injectInto"):
        cluster.apply(application("shop", asking))
    with pytest.raises(ClusterError, match="has none of that name"):
        cluster.apply(application("shop", {"zoolander.dev/inject": "caskets"}))
    store.change(proxy={"injectInto": ["default"]})
    cluster.apply(application("shop", asking))
    try:
        cluster.kubectl("wait", "--for=condition=Ready", "pod/shop", "--timeout=180s")
        for proxy in (name for name in store.objects("pods") if "-proxy-" in name):
            goes_on()
            signal(store, proxy, "proxy", "zoolander|python", "STOP")
            try:
                count = goes_on()
            finally:
                signal(store, proxy, "proxy", "zoolander|python", "CONT")
        with session(store) as client:
            assert set(client.get_children("/shop")) >= set(map(str, range(count)))
        assert cluster.get("pod", "shop")["status"]["phase"] == "Running"
    finally:
        cluster.kubectl("delete", "pod", "shop", "--ignore-not-found")

    release.kill_operator()
    try:
        admit = ("apply", "--dry-run=server", "--filename=-")
        cluster.kubectl(*admit, stdin=json.dumps(application("other", {})))
        with pytest.raises(ClusterError, match=r"inject\.zoolander\.dev"):
            wait_until_refused(
                lambda: cluster.kubectl(*admit, stdin=json.dumps(application("shop", asking)))
            )
    finally:
        release.start_operator()


def wait_until_refused(attempt) -> None:
    """The operator's processes outlive their pods for a moment."""
    for _ in range(200):
        attempt()


def test_a_store_that_hangs_is_restarted(store: Store) -> None:
    def restarts() -> dict[str, int]:
        containers = store.objects("pods")[store.pod(0)]["status"]["containerStatuses"]
        return {each["name"]: each["restartCount"] for each in containers}

    assert "-Dcolour=blue" in store.cluster.kubectl("logs", store.pod(0), "--container=store")
    with Ledger(store) as ledger:
        ledger.check()
        signal(store, store.pod(0), "store", "java", "STOP")
        store.settled(2, lambda: restarts() == {"store": 1, "agent": 0})
        ledger.check()
