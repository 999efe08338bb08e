"""This module defines the settings of the operator's own installation."""

from dataclasses import dataclass
from datetime import timedelta

from zoolander_sidecar.contract.logs import LogFormat


@dataclass(frozen=True)
class Installation:
    """The operator's settings that apply to every store."""

    namespace: str
    """Where the operator's pod runs. Only that pod may reach the sidecars' admin ports."""
    sidecar_image: str
    pull_policy: str = "IfNotPresent"
    log_format: LogFormat = LogFormat.TEXT
    """The operator's log format, which the sidecars use too."""
    lost_node_timeout: timedelta = timedelta(minutes=5)
    """For how long a duplicate or a witness waits for its node before it is replaced."""
    store_image_prefix: str = ""
    """A prefix for the names of the stores' default images."""
