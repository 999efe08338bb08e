"""This module defines the findings of a step that are specific to Kubernetes."""

from dataclasses import dataclass

from zoolander.kube.backups import Backups


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """What the platform found in one step, to be added to the control loop's status."""

    obstacle: str | None = None
    """What blocks the store, such as a refused manifest or an unusable Secret."""
    replacing_proxies: bool = False
    proxy_problem: str | None = None
    cpu_limit: str | None = None
    """A warning about a container that has a CPU limit which the spec did not declare."""
    starting: bool = False
    """Whether the store is new, and nothing is wrong with its pods."""
    restoring: str | None = None
    """The progress of the restore, while one is pending or under way."""
    addresses: str | None = None
    """A ZooKeeper store's two client addresses, separated by a comma."""
    shared: tuple[tuple[str, str], ...] = ()
    """A reason and a sentence for each node or zone that has several of a partition's pods."""
    backups: Backups | None = None
