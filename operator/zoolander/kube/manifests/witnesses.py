"""This module builds a partition's witness: a StatefulSet of one pod, with a log and no store."""

from typing import Final

from zoolander.api.pods import Affinity
from zoolander.kube.kinds import Kind, Object
from zoolander.kube.manifests import pod
from zoolander.kube.manifests.volumes import LOG_DIRECTORY, LOG_MOUNT, claim_template, stateful_spec
from zoolander_sidecar.contract.launch import witness_arguments

_CLAIM_SIZE: Final = "1Gi"


@pod.cached_in_blueprint
def witness_template(blueprint: pod.Blueprint, partition: int) -> Object:
    spec, identity = blueprint.spec, blueprint.identity
    arguments = witness_arguments(blueprint.listening, partition=partition, directory=LOG_DIRECTORY)
    witness = pod.sidecar(blueprint, "witness", arguments, spec.agent.resources, "metadata.name")
    witness["volumeMounts"].append(LOG_MOUNT)
    # Only the node affinity applies. A rule that gives each duplicate a node to itself could leave
    # none for the witness.
    nodes: Affinity = {k: rules for k, rules in spec.store.affinity.items() if k == "nodeAffinity"}
    return pod.template(
        blueprint,
        selector=identity.witness_selector(partition),
        affinity=nodes,
        containers=[witness],
        volumes=[],
        avoiding=identity.duplicate_selector(partition),
    )


def witness_set(blueprint: pod.Blueprint, partition: int) -> Object:
    identity = blueprint.identity
    spec = stateful_spec(
        replicas=1,
        service=identity.witness_service,
        selector=identity.witness_selector(partition),
        template=witness_template(blueprint, partition),
        claims=[claim_template(blueprint, _CLAIM_SIZE)],
    )
    return identity.child(Kind.STATEFUL_SET, identity.witness_set(partition), spec=spec)
