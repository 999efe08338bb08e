"""A StoreSLO, as its user sees it through kubectl."""

import base64
import json
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final

from tests.e2e.cluster.client import Cluster
from tests.e2e.cluster.host import wait_for
from tests.support.local_run import ZOOLANDER

_TIMEOUT_SECONDS: Final = 300
_SMALL: Final = {"resources": {"requests": {"cpu": "10m"}}}


def put_secret(store: "Store", name: str, files: dict[str, bytes]) -> None:
    data = {key: base64.b64encode(content).decode() for key, content in files.items()}
    head = {"apiVersion": "v1", "kind": "Secret", "type": "kubernetes.io/tls"}
    store.cluster.apply(head | {"metadata": {"name": name}, "data": data})


def document(name: str, *, store: dict[str, Any] | None = None, **spec: Any) -> dict[str, Any]:
    """A store of two duplicates that fits a small node, with `spec`'s fields in place of those."""
    resources = {"requests": {"cpu": "10m"}, "limits": {"memory": "512Mi"}}
    usual = {
        "objective": {"percentile": 99, "latency": "5s", "window": "15s"},
        "store": {"kind": "zookeeper", "resources": resources, **(store or {})},
        "duplicates": {"min": 2, "max": 2},
        "agent": _SMALL,
        "proxy": _SMALL,
    }
    head = {"apiVersion": "zoolander.dev/v1alpha1", "kind": "StoreSLO", "metadata": {"name": name}}
    return head | {"spec": usual | spec}


def condition(status: dict[str, Any], name: str) -> dict[str, Any]:
    return next(each for each in status["conditions"] if each["type"] == name)


def holds(status: dict[str, Any], name: str) -> bool:
    return condition(status, name)["status"] == "True"


class Store:
    def __init__(self, cluster: Cluster, manifest: dict[str, Any]) -> None:
        self.cluster = cluster
        self.manifest = manifest
        self.name: str = manifest["metadata"]["name"]
        self.selector = f"--selector=zoolander.dev/store={self.name}"

    def apply(self) -> None:
        self.cluster.apply(self.manifest)

    def delete(self) -> None:
        self.cluster.kubectl("delete", "slo", self.name, "--ignore-not-found")
        wait_for(f"the pods of {self.name} to go", lambda: not self.objects("pods"))

    def change(self, **spec: Any) -> None:
        patch = json.dumps({"spec": spec})
        self.cluster.kubectl("patch", "slo", self.name, "--type=merge", f"--patch={patch}")

    def resize(self, duplicates: int) -> None:
        self.change(duplicates={"min": duplicates, "max": duplicates})

    def objects(self, kind: str) -> dict[str, Any]:
        items = self.cluster.get(kind, self.selector)["items"]
        return {item["metadata"]["name"]: item for item in items}

    def uids(self, kind: str) -> dict[str, str]:
        return {name: item["metadata"]["uid"] for name, item in self.objects(kind).items()}

    def pod(self, duplicate: int) -> str:
        return f"{self.name}-p0-{duplicate}"

    @property
    def witness(self) -> str:
        return f"{self.name}-p0w-0"

    def phases(self) -> list[str]:
        stored = self.cluster.get("configmap", f"{self.name}-layout")["data"]["layout.json"]
        return [each["phase"] for each in json.loads(stored)["partitions"][0]["duplicates"]]

    def events(self) -> list[str]:
        about = f"--field-selector=involvedObject.kind=StoreSLO,involvedObject.name={self.name}"
        return [
            f"{e['reason']}: {e['message']}" for e in self.cluster.get("events", about)["items"]
        ]

    def until(self, what: str, test: Callable[[dict[str, Any]], object]) -> dict[str, Any]:
        """The first status of the present spec that passes `test`."""
        status: dict[str, Any] = {}

        def passes() -> bool:
            nonlocal status
            resource = self.cluster.get("slo", self.name)
            status = resource.get("status", {})
            current = status.get("observedGeneration") == resource["metadata"]["generation"]
            return current and bool(test(status))

        try:
            wait_for(f"{self.name} {what}", passes, _TIMEOUT_SECONDS)
        except TimeoutError as error:
            error.add_note(json.dumps(status, indent=1))
            raise
        return status

    def transfer(self, *arguments: str | Path) -> Any:
        """Runs one of the commands that move data in or out, and returns its report."""
        named = [self.name, "--namespace", self.cluster.namespace, "--output", "json"]
        command, environment = [*ZOOLANDER, *arguments, *named], self.cluster.environment()
        done = subprocess.run(command, capture_output=True, text=True, env=environment)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def settled(self, duplicates: int, also: Callable[[], object] = lambda: True) -> dict[str, Any]:
        """Waits until nothing is down or under way, by the status and by the pods themselves."""

        def test(status: dict[str, Any]) -> bool:
            busy = holds(status, "Progressing") or holds(status, "Degraded")
            if busy or not holds(status, "Ready") or status["duplicates"] != duplicates:
                return False
            if not also():
                return False
            pods = self.objects("pods").values()
            members = status["nodes"] if status["nodes"] > duplicates else 0
            witnesses = int(duplicates > 1)
            return len(pods) == duplicates + members + witnesses + 2 and all(map(is_ready, pods))

        return self.until(f"to settle with {duplicates} duplicates", test)


def is_ready(pod: dict[str, Any]) -> bool:
    conditions = pod["status"].get("conditions", ())
    ready = any((c["type"], c["status"]) == ("Ready", "True") for c in conditions)
    return ready and "deletionTimestamp" not in pod["metadata"]
