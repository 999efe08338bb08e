"""What the StatefulSets have in common, so that none ever destroys data or restarts a pod."""

from collections.abc import Mapping

from zoolander.kube.identity import DATA_VOLUME
from zoolander.kube.kinds import Object
from zoolander.kube.manifests.pod import Blueprint


def claim_template(blueprint: Blueprint) -> Object:
    storage = blueprint.spec.store.storage
    claim: Object = {
        "accessModes": ["ReadWriteOnce"],
        "resources": {"requests": {"storage": storage.size}},
    }
    if storage.class_name:
        claim["storageClassName"] = storage.class_name
    return {"metadata": {"name": DATA_VOLUME, "labels": blueprint.identity.labels}, "spec": claim}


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
