"""The node's default StorageClass: a stock of empty local volumes, each handed out once.

Local volumes honour fsGroup, which hostPath ones do not. They are retained, so Kubernetes never
binds a released one again, and no provisioner has to run.
"""

import uuid
from pathlib import Path
from typing import Any, Final

from tests.e2e.cluster.client import Cluster

_STOCK: Final = 200
_CLASS: Final = {
    "apiVersion": "storage.k8s.io/v1",
    "kind": "StorageClass",
    "metadata": {
        "name": "standard",
        "annotations": {"storageclass.kubernetes.io/is-default-class": "true"},
    },
    "provisioner": "kubernetes.io/no-provisioner",
    "volumeBindingMode": "WaitForFirstConsumer",
}


def restock(cluster: Cluster, var_lib: Path, node: str) -> None:
    """`var_lib` is the directory that the node sees as /var/lib."""
    free = sum("claimRef" not in volume["spec"] for volume in cluster.get("pv")["items"])
    names = [f"local-{uuid.uuid4().hex[:12]}" for _ in range(_STOCK - free)]
    for name in names:
        (var_lib / "volumes" / name).mkdir(parents=True)
    cluster.apply(_CLASS, *(_volume(name, node) for name in names))


def _volume(name: str, node: str) -> dict[str, Any]:
    on_node = {"key": "kubernetes.io/hostname", "operator": "In", "values": [node]}
    return {
        "apiVersion": "v1",
        "kind": "PersistentVolume",
        "metadata": {"name": name},
        "spec": {
            "storageClassName": "standard",
            "capacity": {"storage": "1Ti"},
            "accessModes": ["ReadWriteOnce"],
            "persistentVolumeReclaimPolicy": "Retain",
            "local": {"path": f"/var/lib/volumes/{name}"},
            "nodeAffinity": {"required": {"nodeSelectorTerms": [{"matchExpressions": [on_node]}]}},
        },
    }
