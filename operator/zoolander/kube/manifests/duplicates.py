"""A partition: one StatefulSet, each of whose pods is a store and its agent."""

from zoolander.kube.identity import DATA_VOLUME
from zoolander.kube.kinds import Kind, Object
from zoolander.kube.manifests import pod
from zoolander.kube.manifests.stores import store_parts
from zoolander_sidecar.contract.launch import agent_arguments


def duplicate_template(blueprint: pod.Blueprint, partition: int) -> Object:
    spec = blueprint.spec
    store = store_parts(spec.store)
    arguments = agent_arguments(
        blueprint.listening,
        kind=spec.store.kind,
        partition=partition,
        duplicate="$(SELF)",
        store=f"127.0.0.1:{store.port}",
    )
    agent = pod.sidecar(blueprint, "agent", arguments, spec.agent.resources, "metadata.name")
    return pod.template(
        blueprint,
        selector=blueprint.identity.duplicate_selector(partition),
        affinity=spec.store.affinity,
        containers=[store.container, agent],
        volumes=store.volumes,
        group=store.group,
        annotations=store.annotations,
    )


def stateful_set(blueprint: pod.Blueprint, partition: int, duplicates: int) -> Object:
    identity, storage = blueprint.identity, blueprint.spec.store.storage
    claim: Object = {
        "accessModes": ["ReadWriteOnce"],
        "resources": {"requests": {"storage": storage.size}},
    }
    if storage.class_name:
        claim["storageClassName"] = storage.class_name
    spec = {
        "replicas": duplicates,
        "serviceName": identity.agent_service,
        "selector": {"matchLabels": identity.duplicate_selector(partition)},
        # Ready means in sync, which no duplicate is until the others run. And only the control
        # loop knows when one may be restarted.
        "podManagementPolicy": "Parallel",
        "updateStrategy": {"type": "OnDelete"},
        # Whatever `whenDeleted` says, deleting or scaling this object must destroy no data.
        "persistentVolumeClaimRetentionPolicy": {"whenDeleted": "Retain", "whenScaled": "Retain"},
        "template": duplicate_template(blueprint, partition),
        "volumeClaimTemplates": [
            {"metadata": {"name": DATA_VOLUME, "labels": identity.labels}, "spec": claim}
        ],
    }
    return identity.child(Kind.STATEFUL_SET, identity.stateful_set(partition), spec=spec)
