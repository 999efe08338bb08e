"""This module builds the parts that the StatefulSets have in common.

Invariant: no StatefulSet destroys data or rolls its pods by itself.
"""

from collections.abc import Mapping
from typing import Final

from zoolander.kube.identity import DATA_VOLUME
from zoolander.kube.kinds import Object
from zoolander.kube.manifests.pod import Blueprint

LOG_MOUNT: Final = {"name": DATA_VOLUME, "mountPath": "/data", "subPath": "zoolander"}
"""The sidecar's subdirectory of its pod's claim, from which it cannot see the store's files. The
kubelet makes it as writable as the claim's root, which belongs to the pod's fsGroup."""
LOG_DIRECTORY: Final = "/data/agent"


def claim_template(blueprint: Blueprint, size: str | None = None) -> Object:
    """A claim template with the store's storage class and, unless `size` is given, its size."""
    storage = blueprint.spec.store.storage
    claim: Object = {
        "accessModes": ["ReadWriteOnce"],
        "resources": {"requests": {"storage": size or storage.size}},
    }
    if storage.class_name:
        claim["storageClassName"] = storage.class_name
    return {
        "metadata": {"name": DATA_VOLUME, "labels": blueprint.identity.data_labels},
        "spec": claim,
    }


def stateful_spec(
    *,
    replicas: int,
    service: str,
    selector: Mapping[str, str],
    template: Object,
    claims: list[Object],
) -> Object:
    return {
        "replicas": replicas,
        "serviceName": service,
        "selector": {"matchLabels": dict(selector)},
        # Ready means in sync, which no duplicate is until the others run. And only the control
        # loop knows when one may be restarted.
        "podManagementPolicy": "Parallel",
        "updateStrategy": {"type": "OnDelete"},
        # Whatever `whenDeleted` says, deleting or scaling this object must destroy no data.
        "persistentVolumeClaimRetentionPolicy": {"whenDeleted": "Retain", "whenScaled": "Retain"},
        "template": template,
        **({"volumeClaimTemplates": claims} if claims else {}),
    }
