"""This module tracks the cluster's nodes.

They are called *machines* here, because in a StoreSLO a node is one ZooKeeper or Cassandra server.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Final, Self

from zoolander.api.pods import Toleration
from zoolander.api.resource import Spec
from zoolander.kube.kinds import Object, condition_of, name_of

ZONE_LABEL: Final = "topology.kubernetes.io/zone"
REQUIRED: Final = "requiredDuringSchedulingIgnoredDuringExecution"
_PASSING_TAINTS: Final = "node.kubernetes.io/"
"""The prefix of the taints that only reflect a node's conditions, or its being cordoned."""


@dataclass(frozen=True, kw_only=True)
class Machine:
    """The facts about one Kubernetes node that decide where pods can run."""

    name: str
    labels: Mapping[str, str]
    taints: tuple[Object, ...] = ()
    cordoned: bool = False
    lost_at: datetime | None = None
    """When it stopped being ready, or None if it is ready."""

    @classmethod
    def of(cls, node: Object) -> Self:
        ready, spec = condition_of(node, "Ready"), node.get("spec", {})
        since = ready.get("lastTransitionTime") or node["metadata"]["creationTimestamp"]
        return cls(
            name=name_of(node),
            labels=dict(node["metadata"].get("labels", {})),
            taints=tuple(
                taint
                for taint in spec.get("taints", ())
                if taint["effect"] != "PreferNoSchedule"
                and not taint["key"].startswith(_PASSING_TAINTS)
            ),
            cordoned=spec.get("unschedulable", False),
            lost_at=None if ready.get("status") == "True" else datetime.fromisoformat(since),
        )

    @property
    def zone(self) -> str | None:
        return self.labels.get(ZONE_LABEL)

    @property
    def takes_pods(self) -> bool:
        return not self.cordoned and self.lost_at is None

    def suits(self, spec: Spec) -> bool:
        """Whether the store's duplicates may run here. Only the scheduler knows if they fit."""
        required = spec.store.affinity.get("nodeAffinity", {}).get(REQUIRED)
        return (
            spec.pods.node_selector.items() <= self.labels.items()
            and all(_is_tolerated(taint, spec.pods.tolerations) for taint in self.taints)
            and (not required or self.matches(required))
        )

    def matches(self, selector: Object) -> bool:
        """Whether it matches a NodeSelector, as in a volume's or a pod's node affinity. A malformed
        selector matches nothing."""
        fields = {"metadata.name": self.name}
        try:
            return any(
                all(_holds(each, self.labels) for each in term.get("matchExpressions", ()))
                and all(_holds(each, fields) for each in term.get("matchFields", ()))
                for term in selector["nodeSelectorTerms"]
                if term
            )
        except (AttributeError, IndexError, KeyError, TypeError, ValueError):
            return False


class Machines:
    """The cluster's machines, shared by all stores. It is empty if the operator may not read
    nodes."""

    def __init__(self, nodes: Iterable[Object] = ()) -> None:
        self.by_name = {name_of(node): Machine.of(node) for node in nodes}

    def update(self, node: Object, *, deleted: bool) -> bool:
        """Records a watch event for a node, and returns whether its `Machine` changed."""
        name, now = name_of(node), None if deleted else Machine.of(node)
        before = self.by_name.pop(name, None)
        if now:
            self.by_name[name] = now
        return now != before

    def lost_at(self, name: str | None) -> datetime | None:
        machine = self.by_name.get(name or "")
        return machine.lost_at if machine else None


def _holds(requirement: Object, labels: Mapping[str, str]) -> bool:
    value, values = labels.get(requirement["key"]), requirement.get("values", [])
    match requirement["operator"]:
        case "In" | "NotIn" as operator:
            return (value in values) is (operator == "In")
        case "Exists" | "DoesNotExist" as operator:
            return (value is not None) is (operator == "Exists")
        case "Gt":
            return value is not None and int(value) > int(values[0])
        case "Lt":
            return value is not None and int(value) < int(values[0])
    return False


def _is_tolerated(taint: Object, tolerations: Iterable[Toleration]) -> bool:
    return any(
        each.effect in (None, taint["effect"])
        and (not each.key or each.key == taint["key"])
        and (each.operator == "Exists" or (each.value or "") == taint.get("value", ""))
        for each in tolerations
    )
