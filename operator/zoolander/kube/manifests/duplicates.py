"""A partition: one StatefulSet, each of whose pods is a store and its agent. An ensemble's agent
has its pod to itself, so that it outlives any member."""

from zoolander.kube.kinds import Kind, Object
from zoolander.kube.manifests import pod
from zoolander.kube.manifests.members import relays
from zoolander.kube.manifests.stores import store_parts
from zoolander.kube.manifests.volumes import claim_template, stateful_spec
from zoolander_sidecar.contract.launch import LOOPBACK, agent_arguments, member_port
from zoolander_sidecar.contract.layout import Address


def duplicate_template(blueprint: pod.Blueprint, partition: int) -> Object:
    spec = blueprint.spec
    store, members = store_parts(spec.store), range(spec.store.nodes_per_duplicate)
    arguments = agent_arguments(
        blueprint.listening,
        kind=spec.store.kind,
        partition=partition,
        duplicate="$(SELF)",
        store=[Address(LOOPBACK, member_port(store.ports[0], member)) for member in members],
        directory="/agent",
        relays=relays(blueprint, "$(SELF)") if spec.store.is_ensemble else (),
    )
    agent = pod.sidecar(blueprint, "agent", arguments, spec.agent.resources, "metadata.name")
    selector, affinity = blueprint.identity.duplicate_selector(partition), spec.store.affinity
    if spec.store.is_ensemble:
        return pod.template(
            blueprint, selector=selector, affinity=affinity, containers=[agent], volumes=[]
        )
    return store.pod_with(agent, blueprint, selector)


def stateful_set(blueprint: pod.Blueprint, partition: int, duplicates: int) -> Object:
    identity = blueprint.identity
    spec = stateful_spec(
        replicas=duplicates,
        service=identity.agent_service,
        selector=identity.duplicate_selector(partition),
        template=duplicate_template(blueprint, partition),
        claims=[] if blueprint.spec.store.is_ensemble else [claim_template(blueprint)],
    )
    return identity.child(Kind.STATEFUL_SET, identity.stateful_set(partition), spec=spec)
