"""This module finds out why Kubernetes refuses to create a store's pods, as when a quota is used
up.

Only Events carry that reason.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Final, Self

from zoolander.kube.api import Api
from zoolander.kube.inventory import Inventory
from zoolander.kube.kinds import Object
from zoolander.kube.pod_state import brief
from zoolander_sidecar.contract.layout import Place

_RECENT: Final = timedelta(minutes=20)
"""Older Events are ignored, since a controller retries at least this often."""
_FORBIDDEN: Final = "is forbidden: "


@dataclass(frozen=True)
class CreationFailures:
    """Why pods cannot be created: a message for each duplicate or witness, and one for the
    proxies."""

    by_place: Mapping[Place, str] = field(default_factory=dict)
    of_proxies: str | None = None

    def __bool__(self) -> bool:
        return bool(self.by_place or self.of_proxies)

    def of(self, place: Place) -> str | None:
        return self.by_place.get(place)

    @classmethod
    async def find(cls, api: Api, inventory: Inventory) -> Self:
        """Reads the failures from Events. It queries the API only while a pod is missing."""
        identity, spec = inventory.blueprint.identity, inventory.blueprint.spec
        lacks_proxies = len(inventory.proxies) < spec.proxy.replicas
        if not (missing := inventory.missing_pods) and not lacks_proxies:
            return cls()
        by_place, of_proxies = {}, None
        for event in sorted(await api.warnings(identity.namespace, "FailedCreate"), key=_time):
            message, owner = event.get("message", ""), event["involvedObject"].get("name", "")
            if _FORBIDDEN not in message or datetime.now(UTC) - _time(event) > _RECENT:
                continue
            cause = brief(message.partition(_FORBIDDEN)[2])
            if lacks_proxies and owner.rpartition("-")[0] == identity.proxies:
                of_proxies = f"Kubernetes refuses to make a proxy's pod: {cause}"
            for name in missing:
                if f'{name}" {_FORBIDDEN}' in message and (place := identity.place_of(name)):
                    by_place[place] = (
                        f"pod {name} does not exist, as Kubernetes refuses it: {cause}"
                    )
        return cls(by_place, of_proxies)


def _time(event: Object) -> datetime:
    return datetime.fromisoformat(
        event.get("lastTimestamp") or event["metadata"]["creationTimestamp"]
    )
