"""This module builds the StatefulSet of a duplicate that is an ensemble. Each pod is one member: a
store and its relay."""

from zoolander.kube.kinds import Kind, Object
from zoolander.kube.manifests import pod
from zoolander.kube.manifests.stores import store_parts
from zoolander.kube.manifests.volumes import claim_template, stateful_spec
from zoolander_sidecar.contract.launch import PEER_PORT, member_arguments
from zoolander_sidecar.contract.layout import Address


def relays(blueprint: pod.Blueprint, agent_pod: str) -> list[Address]:
    """The addresses of the members' relays, for the duplicate whose agent has this pod."""
    identity, members = blueprint.identity, range(blueprint.spec.store.nodes_per_duplicate)
    return [
        Address(f"{identity.members_of(agent_pod)}-{member}.{identity.member_service}", PEER_PORT)
        for member in members
    ]


@pod.cached_in_blueprint
def member_template(blueprint: pod.Blueprint, partition: int, duplicate: int) -> Object:
    spec, identity = blueprint.spec, blueprint.identity
    store = store_parts(blueprint, duplicate)
    arguments = member_arguments(
        blueprint.listening,
        kind=spec.store.kind,
        partition=partition,
        duplicate=duplicate,
        member="$(SELF)",
        first_ports=store.ports,
        relays=relays(blueprint, identity.pod(partition, duplicate)),
    )
    relay = pod.sidecar(blueprint, "relay", arguments, spec.agent.resources, "metadata.name")
    return store.pod_with(relay, blueprint, identity.member_selector((partition, duplicate)))


def member_set(blueprint: pod.Blueprint, partition: int, duplicate: int) -> Object:
    identity = blueprint.identity
    spec = stateful_spec(
        replicas=blueprint.spec.store.nodes_per_duplicate,
        service=identity.member_service,
        selector=identity.member_selector((partition, duplicate)),
        template=member_template(blueprint, partition, duplicate),
        claims=[claim_template(blueprint)],
    )
    name = identity.members_of(identity.pod(partition, duplicate))
    return identity.child(Kind.STATEFUL_SET, name, spec=spec)
