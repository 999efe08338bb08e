"""This module lists the kinds of object that the operator uses, and reads their common fields.

The chart's RBAC rules list the same kinds.
"""

from datetime import datetime
from enum import Enum
from typing import Any, Final

Object = dict[str, Any]
"""A Kubernetes object, or a part of one, as JSON."""

GROUP: Final = "zoolander.dev"
VERSION: Final = "v1alpha1"


class Kind(Enum):
    """A kind of Kubernetes object: its API version, its name, and the plural used in URLs."""

    STORE_SLO = (f"{GROUP}/{VERSION}", "StoreSLO", "storeslos")
    BUDGET = ("policy/v1", "PodDisruptionBudget", "poddisruptionbudgets")
    CLAIM = ("v1", "PersistentVolumeClaim", "persistentvolumeclaims")
    CONFIG_MAP = ("v1", "ConfigMap", "configmaps")
    CRON_JOB = ("batch/v1", "CronJob", "cronjobs")
    DEPLOYMENT = ("apps/v1", "Deployment", "deployments")
    EVENT = ("v1", "Event", "events")
    JOB = ("batch/v1", "Job", "jobs")
    LEASE = ("coordination.k8s.io/v1", "Lease", "leases")
    NETWORK_POLICY = ("networking.k8s.io/v1", "NetworkPolicy", "networkpolicies")
    NODE = ("v1", "Node", "nodes")
    POD = ("v1", "Pod", "pods")
    SECRET = ("v1", "Secret", "secrets")
    SERVICE = ("v1", "Service", "services")
    STATEFUL_SET = ("apps/v1", "StatefulSet", "statefulsets")
    VOLUME = ("v1", "PersistentVolume", "persistentvolumes")
    WEBHOOKS = (
        "admissionregistration.k8s.io/v1",
        "MutatingWebhookConfiguration",
        "mutatingwebhookconfigurations",
    )

    def __init__(self, api_version: str, title: str, plural: str) -> None:
        self.api_version, self.title, self.plural = api_version, title, plural

    @classmethod
    def of(cls, manifest: Object) -> "Kind":
        return next(kind for kind in cls if kind.title == manifest["kind"])


def name_of(seen: Object) -> str:
    return str(seen["metadata"]["name"])


def born(seen: Object) -> datetime:
    return datetime.fromisoformat(seen["metadata"]["creationTimestamp"])


def condition_of(seen: Object, kind: str) -> Object:
    conditions: list[Object] = seen.get("status", {}).get("conditions", [])
    return next((each for each in conditions if each["type"] == kind), {})


def is_ending(seen: Object) -> bool:
    return "deletionTimestamp" in seen["metadata"]


def is_observed(workload: Object) -> bool:
    """Whether its controller has seen its latest spec."""
    observed = workload.get("status", {}).get("observedGeneration")
    return bool(observed == workload["metadata"]["generation"])
