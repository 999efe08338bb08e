"""The kinds of object that the operator touches. The chart's RBAC rules list the same."""

from enum import Enum
from typing import Any, Final

Object = dict[str, Any]
"""A Kubernetes object, or a part of one, as JSON."""

GROUP: Final = "zoolander.dev"
VERSION: Final = "v1alpha1"


class Kind(Enum):
    STORE_SLO = (f"{GROUP}/{VERSION}", "StoreSLO", "storeslos")
    BUDGET = ("policy/v1", "PodDisruptionBudget", "poddisruptionbudgets")
    CLAIM = ("v1", "PersistentVolumeClaim", "persistentvolumeclaims")
    CONFIG_MAP = ("v1", "ConfigMap", "configmaps")
    DEPLOYMENT = ("apps/v1", "Deployment", "deployments")
    EVENT = ("v1", "Event", "events")
    NETWORK_POLICY = ("networking.k8s.io/v1", "NetworkPolicy", "networkpolicies")
    POD = ("v1", "Pod", "pods")
    SECRET = ("v1", "Secret", "secrets")
    SERVICE = ("v1", "Service", "services")
    STATEFUL_SET = ("apps/v1", "StatefulSet", "statefulsets")

    def __init__(self, api_version: str, title: str, plural: str) -> None:
        self.api_version, self.title, self.plural = api_version, title, plural

    @classmethod
    def of(cls, manifest: Object) -> "Kind":
        return next(kind for kind in cls if kind.title == manifest["kind"])


def is_ending(seen: Object) -> bool:
    return "deletionTimestamp" in seen["metadata"]


def is_observed(workload: Object) -> bool:
    """Whether its controller has seen its latest spec."""
    observed = workload.get("status", {}).get("observedGeneration")
    return bool(observed == workload["metadata"]["generation"])
