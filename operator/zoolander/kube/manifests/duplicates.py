"""This module builds a partition's StatefulSet, in which each pod is a store and its agent.

An ensemble's agent has a pod and a claim to itself, so that it outlives any member.
"""

import math

from zoolander.api.quantity import parse_quantity
from zoolander.kube.kinds import Kind, Object
from zoolander.kube.manifests import pod
from zoolander.kube.manifests.members import relays
from zoolander.kube.manifests.stores import store_parts
from zoolander.kube.manifests.volumes import LOG_DIRECTORY, LOG_MOUNT, claim_template, stateful_spec
from zoolander_sidecar.contract.launch import LOOPBACK, agent_arguments, member_port
from zoolander_sidecar.contract.layout import Address


@pod.cached_in_blueprint
def duplicate_template(blueprint: pod.Blueprint, partition: int) -> Object:
    spec = blueprint.spec
    store, members = store_parts(blueprint), range(spec.store.nodes_per_duplicate)
    arguments = agent_arguments(
        blueprint.listening,
        kind=spec.store.kind,
        partition=partition,
        duplicate="$(SELF)",
        store=[Address(LOOPBACK, member_port(store.ports[0], member)) for member in members],
        directory=LOG_DIRECTORY,
        relays=relays(blueprint, "$(SELF)") if spec.store.is_ensemble else (),
    )
    agent = pod.sidecar(blueprint, "agent", arguments, spec.agent.resources, "metadata.name")
    agent["volumeMounts"].append(LOG_MOUNT)
    witness = blueprint.identity.witness_selector(partition)
    selector, affinity = blueprint.identity.duplicate_selector(partition), spec.store.affinity
    if spec.store.is_ensemble:
        return pod.template(
            blueprint,
            selector=selector,
            affinity=affinity,
            containers=[agent],
            volumes=[],
            avoiding=witness,
        )
    return store.pod_with(agent, blueprint, selector, avoiding=witness)


def stateful_set(blueprint: pod.Blueprint, partition: int, duplicates: int) -> Object:
    identity = blueprint.identity
    spec = stateful_spec(
        replicas=duplicates,
        service=identity.agent_service,
        selector=identity.duplicate_selector(partition),
        template=duplicate_template(blueprint, partition),
        claims=[agent_claim(blueprint)],
    )
    return identity.child(Kind.STATEFUL_SET, identity.stateful_set(partition), spec=spec)


def agent_claim(blueprint: pod.Blueprint) -> Object:
    store = blueprint.spec.store
    if not store.is_ensemble:
        return claim_template(blueprint)
    # The agent's claim holds the log and a rebuild's copy. The director fills at most a quarter of
    # a member's volume.
    half_mebibytes = math.ceil(parse_quantity(store.storage.size) / 2 / (1 << 20))
    return claim_template(blueprint, f"{half_mebibytes}Mi")
