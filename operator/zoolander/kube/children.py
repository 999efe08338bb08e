"""This module keeps a store's objects, its *children*, as their manifests say.

It never takes over an object that belongs to someone else.
"""

import time
from typing import NamedTuple

from zoolander.errors import UserError
from zoolander.kube.api import Api, ApiError
from zoolander.kube.identity import STORE_LABEL, Identity
from zoolander.kube.kinds import Kind, Object, is_observed, name_of


class Obstacle(UserError):
    """Something in the cluster blocks the store, such as a name in use or a refused manifest."""


class _Known(NamedTuple):
    """The cache entry for one child."""

    manifest: Object | None
    """The manifest last requested, or None if the child was to be removed."""
    seen: Object | None
    at: float


class Children:
    """Reads, applies and removes one store's objects, and caches what it has seen."""

    def __init__(self, api: Api, identity: Identity) -> None:
        self._api = api
        self._identity = identity
        self._known: dict[tuple[Kind, str], _Known] = {}
        self._found: dict[Kind, tuple[float, list[Object]]] = {}
        self.trust_seconds = 0.0
        """For how long a cached object is used without reading it again. It is 0 unless the store
        is steady and healthy, so nothing is deleted or taken to be gone on a stale read."""

    async def get(self, kind: Kind, name: str) -> Object | None:
        seen = await self._api.get(kind, self._identity.namespace, name)
        if seen and not self._is_own(seen):
            raise Obstacle(
                f"the {kind.title} {name} is not this store's, as it lacks the label "
                f"{STORE_LABEL}={self._identity.name}: remove it, or give the StoreSLO another name"
            )
        return seen

    async def find(self, kind: Kind) -> list[Object]:
        """All of a kind that have the store's label."""
        at, found = self._found.get(kind, (float("-inf"), []))
        if time.monotonic() - at >= self.trust_seconds:
            found = await self._api.find(kind, self._identity.namespace, self._identity.selector)
            self._found[kind] = time.monotonic(), found
        return found

    async def ensure(self, manifest: Object) -> Object:
        """Applies the manifest and returns the live object. It writes only if the object or the
        manifest has changed."""
        key = kind, name = Kind.of(manifest), name_of(manifest)
        known = self._known.get(key)
        last = known.seen if known and known.manifest == manifest else None
        if last and self.is_trusted(*key) and (kind is not Kind.STATEFUL_SET or is_observed(last)):
            return last
        seen = await self.get(kind, name)
        if not (seen and last and _is_unchanged(seen, last)):
            try:
                seen = await self._api.apply(manifest)
            except ApiError as error:
                if error.status is None:
                    raise
                raise Obstacle(f"Kubernetes refused the {kind.title} {name}: {error}") from error
        self._known[key] = _Known(manifest, seen, time.monotonic())
        return seen

    async def remove(self, kind: Kind, name: str) -> None:
        """Deletes a child that the spec does not ask for. It checks only once, since nothing
        recreates such a child."""
        if (known := self._known.get((kind, name))) and known.manifest is None:
            return
        seen = await self._api.get(kind, self._identity.namespace, name)
        if seen and self._is_own(seen):
            await self._api.delete(kind, seen)
        self._known[kind, name] = _Known(None, None, time.monotonic())

    def is_trusted(self, kind: Kind, name: str) -> bool:
        known = self._known.get((kind, name))
        return known is not None and time.monotonic() - known.at < self.trust_seconds

    def _is_own(self, seen: Object) -> bool:
        identity, metadata = self._identity, seen["metadata"]
        labelled = metadata.get("labels", {}).get(STORE_LABEL) == identity.name
        owners = metadata.get("ownerReferences", ())
        return labelled or any(owner["uid"] == identity.uid for owner in owners)


def _is_unchanged(seen: Object, before: Object) -> bool:
    return bool(seen["metadata"]["resourceVersion"] == before["metadata"]["resourceVersion"])
