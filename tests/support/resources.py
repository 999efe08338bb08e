"""StoreSLO documents for tests."""

from typing import Any


def document(*, annotations: dict[str, str] | None = None, **spec: Any) -> dict[str, Any]:
    """A valid resource, with `spec`'s fields in place of the usual ones."""
    return {
        "apiVersion": "zoolander.dev/v1alpha1",
        "kind": "StoreSLO",
        "metadata": {"name": "carts", "annotations": annotations or {}},
        "spec": {
            "objective": {"percentile": 99, "latency": "1s"},
            "store": {"kind": "zookeeper"},
            **spec,
        },
    }
