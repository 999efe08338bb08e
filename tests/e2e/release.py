"""The chart, installed with Helm."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final, Self

from tests.e2e.cluster.client import Cluster
from tests.e2e.cluster.host import CHECKOUT, wait_for

CHART: Final = CHECKOUT / "charts/zoolander"
_CRD: Final = "storeslos.zoolander.dev"
_OPERATOR: Final = "--selector=app.kubernetes.io/component=operator"


class Release:
    def __init__(self, home: Cluster, served: Cluster) -> None:
        self.home = home
        self.served = served
        self.owns_crd = not _has_crd(home)
        repository, _, tag = home.image.rpartition(":")
        self.values: dict[str, Any] = {
            "image.repository": repository,
            "image.tag": tag,
            "namespaces": [served.namespace],
            "crds.install": self.owns_crd,
            "resources.requests.cpu": "10m",
            "lostNodeTimeout": "10s",
        }
        if not self.owns_crd:
            self.values["clusterAccess"] = True  # Which the CRD's release has by default.

    def __enter__(self) -> Self:
        self.notes = self.upgrade({})
        return self

    def __exit__(self, *_: object) -> None:
        self.home.helm("uninstall", "zoolander")
        if self.owns_crd:  # Helm keeps it.
            _delete_crd(self.home, self.served.namespace)

    def upgrade(self, values: dict[str, Any], chart: Path = CHART) -> str:
        self.values |= values
        flags = [f"--set-json={key}={json.dumps(value)}" for key, value in self.values.items()]
        return self.home.helm("upgrade", "--install", "zoolander", chart, "--wait", *flags)

    def kill_operator(self) -> None:
        """Force-deletes its pods. It stays down until `start_operator`."""
        self._scale(0)
        self.home.kubectl("delete", "pods", _OPERATOR, "--force", "--grace-period=0")

    def start_operator(self) -> None:
        self.home.kubectl("delete", "lease", "zoolander-operator")  # Or it would wait that out.
        self._scale(2)

    @property
    def leader(self) -> str:
        """The pod that runs the stores."""
        return wait_for(
            "a leader",
            lambda: self.home.get("lease", "zoolander-operator")["spec"].get("holderIdentity"),
        )

    def _scale(self, replicas: int) -> None:
        self.home.kubectl("scale", "deployment", _OPERATOR, f"--replicas={replicas}")


@contextmanager
def shared_crd(cluster: Cluster) -> Iterator[None]:
    """The CRD, for releases that run side by side, since none of those may install or delete it."""
    if _has_crd(cluster):
        yield
        return
    cluster.kubectl("create", f"--filename={CHECKOUT}/crds/storeslos.yaml")
    try:
        cluster.kubectl("wait", "--for=condition=Established", "crd", _CRD)
        yield
    finally:
        _delete_crd(cluster)


def _has_crd(cluster: Cluster) -> bool:
    return bool(cluster.kubectl("get", "crd", _CRD, "--ignore-not-found"))


def _delete_crd(cluster: Cluster, own_namespace: str | None = None) -> None:
    """Unless somebody else has used it, since its stores would go with it."""
    stores = cluster.get("slo", "--all-namespaces")["items"]
    if all(each["metadata"]["namespace"] == own_namespace for each in stores):
        cluster.kubectl("delete", "crd", _CRD)
