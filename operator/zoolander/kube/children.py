"""Keeps a store's objects as their manifests say, and never takes over someone else's."""

from zoolander.errors import UserError
from zoolander.kube.api import Api, ApiError
from zoolander.kube.identity import STORE_LABEL, Identity
from zoolander.kube.kinds import Kind, Object


class Obstacle(UserError):
    """Something in the cluster stands in the store's way."""


class Children:
    def __init__(self, api: Api, identity: Identity) -> None:
        self._api = api
        self._identity = identity
        self._applied: dict[tuple[Kind, str], tuple[Object, str]] = {}
        """Each child's last manifest, and the resourceVersion that applying it gave."""

    async def get(self, kind: Kind, name: str) -> Object | None:
        identity = self._identity
        seen = await self._api.get(kind, identity.namespace, name)
        if seen is None:
            return None
        metadata = seen["metadata"]
        labelled = metadata.get("labels", {}).get(STORE_LABEL) == identity.name
        owned = any(owner["uid"] == identity.uid for owner in metadata.get("ownerReferences", ()))
        if not labelled and not owned:
            raise Obstacle(
                f"the {kind.title} {name} is not this store's, as it lacks the label "
                f"{STORE_LABEL}={identity.name}: remove it, or give the StoreSLO another name"
            )
        return seen

    async def ensure(self, manifest: Object) -> Object:
        """The object as it now is. Writes only if it or the manifest has changed."""
        key = kind, name = Kind.of(manifest), manifest["metadata"]["name"]
        seen = await self.get(kind, name)
        if seen and self._applied.get(key) == (manifest, seen["metadata"]["resourceVersion"]):
            return seen
        try:
            applied = await self._api.apply(manifest)
        except ApiError as error:
            if error.status is None:
                raise
            raise Obstacle(f"Kubernetes refused the {kind.title} {name}: {error}") from error
        self._applied[key] = manifest, applied["metadata"]["resourceVersion"]
        return applied
