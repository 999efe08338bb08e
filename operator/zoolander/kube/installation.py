"""What the operator is told about its own installation."""

from dataclasses import dataclass

from zoolander_sidecar.contract.logs import LogFormat


@dataclass(frozen=True)
class Installation:
    namespace: str
    """Where the operator's pod runs. Only that pod may reach the sidecars' admin ports."""
    sidecar_image: str
    pull_policy: str = "IfNotPresent"
    log_format: LogFormat = LogFormat.TEXT
    """The operator's own, which the sidecars follow."""
