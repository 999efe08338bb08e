"""This module defines what the control loop needs from the platform on which a store runs.

Every method can be repeated, and may be interrupted: the loop trusts only what `survey` shows.
Wherever a duplicate's index is given, WITNESS stands for the partition's witness.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Protocol

from zoolander.api.resource import Spec
from zoolander_sidecar.contract.layout import Address, Layout
from zoolander_sidecar.protocols.trust import Keys


class LayoutConflict(Exception):
    """The stored layout is not the one that was read. The step starts again."""


@dataclass(frozen=True)
class Sidecar:
    """The addresses at which the loop reaches one proxy, agent or witness."""

    name: str
    """Unique among the store's sidecars."""
    admin: Address
    metrics: Address


@dataclass(frozen=True)
class Node:
    """A duplicate or a witness of which anything exists: a process, a pod or only a volume."""

    partition: int
    duplicate: int
    agent: Sidecar | None
    """None while it has no address."""
    outdated: bool = False
    """It runs with a configuration other than the spec's."""
    problem: str | None = None
    """Why it is not running, if the platform knows that it is not."""
    machine: str | None = None
    """The name of its failure domain, or None while that is unknown."""
    unplaced: bool = False
    """It has never been given a machine, so its volume holds nothing."""
    misplaced: str | None = None
    """Why it should start with an empty volume on another machine, if it should."""


@dataclass(frozen=True)
class Survey:
    """Everything of one store that exists on the platform at one moment."""

    endpoint: str
    """The connection string for clients."""
    keys: Keys
    proxies: tuple[Sidecar, ...]
    nodes: tuple[Node, ...]
    injected_proxies: tuple[Sidecar, ...] = ()
    """The proxies that run in applications' pods, and so start and stop with those pods."""
    heap_bytes: int = 0
    """The heap of each store process that is not outdated, or 0 if unknown."""
    machines: int | None = None
    """How many machines the store can spread over. None if that is unknown or unlimited."""


class Platform(Protocol):
    """The place where one store runs: processes on this machine, or a Kubernetes cluster."""

    async def load_layout(self) -> Layout | None:
        """The saved layout. Returns None only if it is certain that there is none."""

    async def save_layout(self, layout: Layout, *, replacing: Layout | None) -> None:
        """Durable on return. Raises LayoutConflict unless `replacing` is what is stored."""

    async def agent_address(self, partition: int, duplicate: int) -> Address:
        """Where proxies reach that duplicate's agent, or will once it exists."""

    async def survey(self, spec: Spec) -> Survey:
        """Lists everything that exists. It must raise rather than omit a node, since the loop takes
        absence as proof of deletion."""

    async def provide(
        self, spec: Spec, duplicates: Mapping[int, int], witnessed: Collection[int], proxies: int
    ) -> None:
        """Runs that many proxies, that many duplicates of each partition counting from 0, and a
        witness for each partition in `witnessed`.

        Others are stopped and keep their volumes. Running ones are left as they are.
        """

    async def restart(self, spec: Spec, partition: int, duplicate: int) -> None:
        """Restarts a duplicate, on its volume, with the spec's configuration."""

    async def delete_volume(self, partition: int, duplicate: int) -> None:
        """Begins to destroy the data of a duplicate that `provide` no longer runs."""

    async def replace_volume(self, partition: int, duplicate: int) -> None:
        """Destroys the data of a `misplaced` duplicate, which then starts again with an empty
        volume."""
