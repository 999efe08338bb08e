"""Whether the volumes and the layout outlive the StoreSLO.

Under `whenDeleted: delete` the StoreSLO owns them, and Kubernetes collects them with it. So there
is no finalizer: a deletion never waits for the operator, nor reaches a later store of the name.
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


def refuse_condemned(identity: Identity, kind: Kind, seen: Object) -> None:
    """Half of a deleted store's data must not be taken up while the other half is collected."""
    for owner in owners_of(seen):
        if owner["kind"] == Kind.STORE_SLO.title and owner["uid"] != identity.uid:
            raise Obstacle(
                f"waiting for the {kind.title} {seen['metadata']['name']} to go: it belongs to "
                "an earlier StoreSLO of this name, which had whenDeleted: delete"
            )
