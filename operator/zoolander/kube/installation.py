"""What the operator is told about its own installation."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Installation:
    namespace: str
    """Where the operator's pod runs. Only that pod may reach the sidecars' admin ports."""
    sidecar_image: str
    pull_policy: str = "IfNotPresent"
