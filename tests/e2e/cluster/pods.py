"""Pieces of manifests for the tests' own pods."""

from collections.abc import Mapping
from typing import Any


def restricted(container: Mapping[str, Any], *, user: int = 1000, **spec: Any) -> dict[str, Any]:
    """The spec of a pod of one container that passes the `restricted` Pod Security level."""
    confined = {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}}
    return {
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": user,
            "runAsGroup": user,
            "fsGroup": user,
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "terminationGracePeriodSeconds": 1,
        "containers": [{"name": "main", "securityContext": confined, **container}],
        **spec,
    }


def manifest(kind: str, name: str, labels: Mapping[str, str], **fields: Any) -> dict[str, Any]:
    version = "apps/v1" if kind in ("Deployment", "StatefulSet") else "v1"
    metadata = {"name": name, "labels": dict(labels)}
    return {"apiVersion": version, "kind": kind, "metadata": metadata, **fields}
