"""This module defines the names and labels of one store's objects.

Every name is the store's name plus a suffix, and no suffix ends with another. So two stores in one
namespace never need the same name.
"""

import re
from dataclasses import dataclass
from typing import Final

from zoolander.kube.kinds import GROUP, Kind, Object
from zoolander_sidecar.contract.layout import WITNESS, Place

MAX_NAME_CHARACTERS: Final = 40
"""The longest name of a store. It leaves room for suffixes, since a StatefulSet whose name is over
52 characters makes no pods."""
STORE_LABEL: Final = f"{GROUP}/store"
GUEST_LABEL: Final = f"{GROUP}/proxy-for"
"""Users put it on their own pods that have a proxy for the store."""
INJECT_LABEL: Final = f"{GROUP}/inject"
"""Users put it on their own pods to have a proxy injected."""
JOB_LABEL: Final = f"{GROUP}/job-for"
"""On the pods that back the store up or restore it."""
ADDRESS_LABELS: Final = {side: f"{GROUP}/address-{side}" for side in "ab"}
"""A proxy is behind each of the two addresses whose label it has."""
INSTANCE_LABEL: Final = "app.kubernetes.io/instance"
PARTITION_LABEL: Final = f"{GROUP}/partition"
DUPLICATE_LABEL: Final = f"{GROUP}/duplicate"
COMPONENT_LABEL: Final = "app.kubernetes.io/component"
DATA_VOLUME: Final = "data"


@dataclass(frozen=True)
class Identity:
    """One StoreSLO, from which the names, labels and selectors of its objects are derived."""

    name: str
    namespace: str
    uid: str

    @property
    def client_service(self) -> str:
        return f"{self.name}-client"

    def address_service(self, side: str) -> str:
        return f"{self.client_service}-{side}"

    @property
    def proxy_service(self) -> str:
        return f"{self.name}-proxies"

    @property
    def backup(self) -> str:
        return f"{self.name}-backup"

    @property
    def restore(self) -> str:
        return f"{self.name}-restore"

    @property
    def agent_service(self) -> str:
        return f"{self.name}-agents"

    @property
    def witness_service(self) -> str:
        return f"{self.name}-witnesses"

    @property
    def member_service(self) -> str:
        return f"{self.name}-members"

    @property
    def proxies(self) -> str:
        return f"{self.name}-proxy"

    @property
    def layout(self) -> str:
        return f"{self.name}-layout"

    @property
    def secret(self) -> str:
        return f"{self.name}-sidecars"

    @property
    def policy(self) -> str:
        return f"{self.name}-pods"

    def stateful_set(self, partition: int) -> str:
        return f"{self.name}-p{partition}"

    def witness_set(self, partition: int) -> str:
        return f"{self.stateful_set(partition)}w"

    def pod(self, partition: int, duplicate: int) -> str:
        if duplicate == WITNESS:
            return f"{self.witness_set(partition)}-0"
        return f"{self.stateful_set(partition)}-{duplicate}"

    @staticmethod
    def members_of(agent_pod: str) -> str:
        """The name of the StatefulSet that runs the ensemble of this agent's pod."""
        return f"{agent_pod}m"

    def partition_of(self, name: str) -> int | None:
        """The partition whose StatefulSet has this name."""
        match = re.fullmatch(rf"{re.escape(self.name)}-p([0-9]+)", name)
        return int(match[1]) if match else None

    def place_of(self, name: str) -> Place | None:
        """The duplicate or the witness whose pod, claim or own StatefulSet has this name."""
        start = rf"(?:{DATA_VOLUME}-)?{re.escape(self.name)}-p([0-9]+)"
        if match := re.fullmatch(rf"{start}w(?:-0)?", name):
            return int(match[1]), WITNESS
        match = re.fullmatch(rf"{start}-([0-9]+)(?:m(?:-[0-9])?)?", name)
        return (int(match[1]), int(match[2])) if match else None

    @property
    def selector(self) -> dict[str, str]:
        """Selects all that belongs to the store, including what an earlier StoreSLO left."""
        return {STORE_LABEL: self.name}

    @property
    def proxy_selector(self) -> dict[str, str]:
        return self.selector | {COMPONENT_LABEL: "proxy"}

    @property
    def injected_proxy_selector(self) -> dict[str, str]:
        return {GUEST_LABEL: self.name}

    @property
    def job_selector(self) -> dict[str, str]:
        return {JOB_LABEL: self.name}

    def voter_selector(self, partition: int) -> Object:
        """A label selector, of the partition's duplicates and its witness."""
        either = {"key": COMPONENT_LABEL, "operator": "In", "values": ["duplicate", "witness"]}
        labels = self.selector | {PARTITION_LABEL: str(partition)}
        return {"matchLabels": labels, "matchExpressions": [either]}

    def duplicate_selector(self, partition: int | None = None) -> dict[str, str]:
        within = {} if partition is None else {PARTITION_LABEL: str(partition)}
        return self.selector | {COMPONENT_LABEL: "duplicate"} | within

    def witness_selector(self, partition: int | None = None) -> dict[str, str]:
        return self.duplicate_selector(partition) | {COMPONENT_LABEL: "witness"}

    def member_selector(self, place: Place | None = None) -> dict[str, str]:
        within = {PARTITION_LABEL: str(place[0]), DUPLICATE_LABEL: str(place[1])} if place else {}
        return self.selector | {COMPONENT_LABEL: "member"} | within

    @property
    def labels(self) -> dict[str, str]:
        return self.data_labels | {INSTANCE_LABEL: self.name}

    @property
    def data_labels(self) -> dict[str, str]:
        """The labels for claims and the layout, which omit the instance label. Those objects may
        have no owner, and Argo CD prunes an ownerless object whose instance label is an
        Application's name."""
        return self.selector | {
            "app.kubernetes.io/name": "zoolander-store",
            "app.kubernetes.io/managed-by": "zoolander",
        }

    @property
    def reference(self) -> Object:
        kind = Kind.STORE_SLO
        return {
            "apiVersion": kind.api_version,
            "kind": kind.title,
            "name": self.name,
            "uid": self.uid,
        }

    @property
    def owner(self) -> Object:
        return self.reference | {"controller": True}

    def child(self, kind: Kind, name: str, **fields: object) -> Object:
        """A manifest of something that is deleted with the StoreSLO."""
        metadata = {
            "name": name,
            "namespace": self.namespace,
            "labels": self.labels,
            "ownerReferences": [self.owner],
        }
        return {"apiVersion": kind.api_version, "kind": kind.title, "metadata": metadata, **fields}
