"""This module decides whether the volumes and the layout outlive the StoreSLO.

Under `whenDeleted: delete` the StoreSLO owns them, and Kubernetes garbage-collects them with it. So
there is no finalizer: a deletion never waits for the operator, and never affects a later store of
the same name.
"""

from zoolander.api.pods import WhenDeleted
from zoolander.kube.children import Obstacle
from zoolander.kube.identity import Identity
from zoolander.kube.kinds import Kind, Object


def owners_of(seen: Object) -> list[Object]:
    return list(seen["metadata"].get("ownerReferences", ()))


def wanted_owners(identity: Identity, owners: list[Object], policy: WhenDeleted) -> list[Object]:
    others = [owner for owner in owners if owner["uid"] != identity.uid]
    return [*others, identity.reference] if policy is WhenDeleted.DELETE else others


def refuse_if_owned_by_deleted_store(identity: Identity, kind: Kind, seen: Object) -> None:
    """Raises Obstacle if the object is owned by an earlier StoreSLO. A new store must not adopt
    part of a deleted store's data while the rest is being garbage-collected."""
    for owner in owners_of(seen):
        if owner["kind"] == Kind.STORE_SLO.title and owner["uid"] != identity.uid:
            raise Obstacle(
                f"waiting for the {kind.title} {seen['metadata']['name']} to go: it belongs to "
                "an earlier StoreSLO of this name, which had whenDeleted: delete"
            )
