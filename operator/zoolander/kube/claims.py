"""This module keeps the owners, labels and sizes of a store's PersistentVolumeClaims as its spec
says."""

from collections.abc import AsyncIterator
from typing import Final

from zoolander.kube.api import Api, ApiError, bytes_in
from zoolander.kube.identity import INSTANCE_LABEL
from zoolander.kube.inventory import Inventory
from zoolander.kube.kinds import Kind, Object, is_ending, name_of
from zoolander.kube.manifests.duplicates import agent_claim
from zoolander.kube.manifests.volumes import claim_template
from zoolander.kube.retention import owners_of, wanted_owners
from zoolander_sidecar.contract.layout import WITNESS, Place

_TEMPLATES: Final = "volumeClaimTemplates"


async def update_claims(api: Api, inventory: Inventory) -> AsyncIterator[str]:
    """Updates the claims, and yields a message for each that Kubernetes refuses to grow."""
    identity, storage = inventory.blueprint.identity, inventory.blueprint.spec.store.storage
    for place, claims in inventory.claims.items():
        for claim in claims:
            owners = wanted_owners(identity, owners_of(claim), storage.when_deleted)
            if owners != owners_of(claim) or INSTANCE_LABEL in claim["metadata"]["labels"]:
                metadata = {"ownerReferences": owners, "labels": {INSTANCE_LABEL: None}}
                await api.patch(Kind.CLAIM, claim, {"metadata": metadata})
            elif size := _larger_size(inventory, place, claim):
                try:
                    grown = {"spec": {"resources": {"requests": {"storage": size}}}}
                    await api.patch(Kind.CLAIM, claim, grown)
                except ApiError as error:
                    if error.status is None:
                        raise
                    yield f"the claim {name_of(claim)} cannot grow to {size}: {error}"


def needs_other_claims(live: Object, wanted: Object) -> bool:
    """Whether the claim sizes differ. The StatefulSet must then be recreated, since its claim
    templates are immutable."""

    def sizes(stateful_set: Object) -> list[int]:
        return [bytes_in(_size(each)) for each in stateful_set["spec"].get(_TEMPLATES, ())]

    return sizes(live) != sizes(wanted)


def with_claim_labels_of(live: Object, wanted: Object) -> Object:
    """`wanted`, with the labels that the live claim templates have. Keeping an earlier release's
    labels allows a rollback to that release."""
    templates = [
        new | {"metadata": new["metadata"] | {"labels": old["metadata"].get("labels", {})}}
        for old, new in zip(live["spec"][_TEMPLATES], wanted["spec"][_TEMPLATES], strict=True)
    ]
    return wanted | {"spec": wanted["spec"] | {_TEMPLATES: templates}}


async def pins_of(api: Api, inventory: Inventory) -> dict[Place, Object]:
    """The node affinity of the volume of each duplicate or witness that waits for a node."""
    pins = {}
    for place, pod in inventory.agents.items():
        claim = inventory.claim_of(name_of(pod))
        if not pod["spec"].get("nodeName") and claim and (name := claim["spec"].get("volumeName")):
            volume = await api.get(Kind.VOLUME, None, name)
            if pin := volume and volume["spec"].get("nodeAffinity", {}).get("required"):
                pins[place] = pin
    return pins


def _larger_size(inventory: Inventory, place: Place, claim: Object) -> str | None:
    """The size to which the claim should grow, or None. A claim that is already larger, as when it
    was grown by hand, is left alone."""
    if place[1] == WITNESS or is_ending(claim) or claim.get("status", {}).get("phase") != "Bound":
        return None
    is_agents = name_of(claim).endswith(inventory.blueprint.identity.pod(*place))
    wanted = _size((agent_claim if is_agents else claim_template)(inventory.blueprint))
    return wanted if bytes_in(_size(claim)) < bytes_in(wanted) else None


def _size(claim: Object) -> str:
    return str(claim["spec"]["resources"]["requests"]["storage"])
