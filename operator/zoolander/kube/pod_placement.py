"""This module finds which of a store's pods are on unreachable machines, and which share a machine.

A duplicate or a witness is *misplaced* if it should start with an empty volume elsewhere. Its
volume is never moved, since the pod on an unreachable machine may still be writing to it. The
control loop decides whether it is safe to discard the volume.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from datetime import datetime
from functools import cached_property
from typing import Final

from zoolander.api.duration import format_duration
from zoolander.kube.inventory import Inventory
from zoolander.kube.kinds import Object, born, is_ending, name_of
from zoolander.kube.machines import REQUIRED, Machine, Machines
from zoolander.kube.pod_state import is_ready, machine_of
from zoolander.reconcile.voters import MIN_VOTERS
from zoolander_sidecar.contract.layout import WITNESS, Place

_NAMES_SHOWN: Final = 3


class PodPlacement:
    """Where one store's pods are at one moment, and which of them should move."""

    def __init__(
        self, inventory: Inventory, machines: Machines, pins: Mapping[Place, Object], now: datetime
    ) -> None:
        """`pins` has the node affinity of the volume of each pod that waits for a node."""
        self._inventory, self._machines, self._pins, self._now = inventory, machines, pins, now
        self._spec = inventory.blueprint.spec
        self._timeout = inventory.blueprint.installation.lost_node_timeout

    @property
    def spread(self) -> int | None:
        """How many ready machines suit the duplicates, or None if no limit is known.

        There is no limit if the user requires pod anti-affinity, since the scheduler then keeps
        duplicates apart, and an autoscaler may add a machine.
        """
        if not self._suitable or self._must_be_apart:
            return None
        return sum(machine.lost_at is None for machine in self._suitable)

    @property
    def lost_proxies(self) -> list[Object]:
        """The proxies on unreachable machines. They keep no state, so they are replaced at once.

        The list is empty if no other proxy is ready. It may then be the control plane that is cut
        off, while the proxies are still serving.
        """
        proxies = [*self._inventory.proxies, *self._inventory.stuck_proxies]
        lost = [pod for pod in proxies if self.is_cut_off(pod)]
        return lost if any(is_ready(pod) and pod not in lost for pod in proxies) else []

    def is_cut_off(self, pod: Object) -> bool:
        return self._machines.lost_at(machine_of(pod)) is not None

    def problem(self, place: Place) -> str | None:
        """Why the duplicate or witness cannot run, if the cause is its machine."""
        stranded = self._stranded(place)
        return stranded[0] if stranded else None

    def misplaced(self, place: Place) -> str | None:
        """Why the duplicate or witness should be replaced, if its claim is being deleted or it has
        waited too long for its machine.

        An ensemble is never replaced: it has several volumes, on several machines.
        """
        if self._spec.store.is_ensemble and place[1] != WITNESS:
            return None
        if place in self._inventory.agents and any(map(is_ending, self._inventory.claims[place])):
            pod = self._inventory.agents[place]
            if not is_ending(pod) or self.is_cut_off(pod):
                return f"the claim of pod {name_of(pod)} is being deleted"
        stranded = self._stranded(place)
        if stranded and self._now - stranded[1] >= self._timeout and self._has_room(place):
            waited = format_duration(self._timeout.total_seconds())
            return f"{stranded[0]}, and it has waited for {waited}"
        return None

    def crowded(self, partition: int) -> tuple[int, frozenset[str]] | None:
        """If pods of the partition share a machine, the index of the one to move and the machines
        that are free for it.

        Of duplicates that share a machine, the highest moves, and it may go to the witness's
        machine. Otherwise the witness moves.
        """
        pods = self._by_partition[partition]
        duplicates = {index: pod for index, pod in pods.items() if index != WITNESS}
        for among in [pods] if self._spec.store.is_ensemble else [duplicates, pods]:
            used = set(map(machine_of, among.values()))
            free = frozenset(m.name for m in self._suitable if m.takes_pods and m.name not in used)
            for group in _sharing(among, machine_of).values():
                if among is duplicates or WITNESS in group:
                    return group[-1], free
        return None

    def is_placed(self, partition: int) -> bool:
        """Whether all of its pods are there, and ready."""
        missing = map(self._inventory.blueprint.identity.place_of, self._inventory.missing_pods)
        lacking = any(place and place[0] == partition for place in missing)
        return not lacking and all(map(is_ready, self._by_partition[partition].values()))

    def shared(self) -> Iterator[tuple[str, str]]:
        """Each machine or zone whose loss would be two failures: a reason, and a sentence."""
        by_name = self._machines.by_name

        def zone_of(pod: Object) -> str | None:
            machine = by_name.get(machine_of(pod) or "")
            return machine.zone if machine else None

        domains = [("SharedNode", "node", machine_of)]
        if len({machine.zone for machine in self._suitable} - {None}) > 1:
            domains.append(("SharedZone", "zone", zone_of))
        for reason, noun, domain_of in domains:
            for pods in self._by_partition.values():
                for domain, group in _sharing(pods, domain_of).items():
                    names = " and ".join(name_of(pods[index]) for index in group)
                    yield reason, f"the pods {names} share the {noun} {domain}"

    def _has_room(self, place: Place) -> bool:
        """Whether any machine might take a replacement. If none would, the old volume is better
        than none."""
        duplicates = [pod for i, pod in self._by_partition[place[0]].items() if i != WITNESS]
        taken = (
            set(map(machine_of, duplicates)) if self._must_be_apart and place[1] != WITNESS else ()
        )
        return any(each.takes_pods and each.name not in taken for each in self._suitable)

    @property
    def _must_be_apart(self) -> bool:
        return REQUIRED in self._spec.store.affinity.get("podAntiAffinity", {})

    def _stranded(self, place: Place) -> tuple[str, datetime] | None:
        """Why its pod cannot run where its volume is, and since when."""
        if (pod := self._inventory.agents.get(place)) is None:
            return None
        name, machine = name_of(pod), machine_of(pod)
        if lost_at := self._machines.lost_at(machine):
            return f"pod {name} is on the node {machine}, which is not ready", lost_at
        if machine or place not in self._pins or not self._machines.by_name:
            return None
        pinned_nodes = [m for m in self._machines.by_name.values() if m.matches(self._pins[place])]
        if any(node.takes_pods and node.suits(self._spec) for node in pinned_nodes):
            return None
        names = " or ".join(node.name for node in pinned_nodes[:_NAMES_SHOWN])
        where = f"the node {names}, which cannot take it" if pinned_nodes else "a node that is gone"
        return f"the volume of pod {name} is on {where}", born(pod)

    @cached_property
    def _suitable(self) -> list[Machine]:
        return [each for each in self._machines.by_name.values() if each.suits(self._spec)]

    @cached_property
    def _by_partition(self) -> defaultdict[int, dict[int, Object]]:
        pods: defaultdict[int, dict[int, Object]] = defaultdict(dict)
        for (partition, index), pod in sorted(self._inventory.agents.items()):
            pods[partition][index] = pod
        return pods


class Spreading:
    """Chooses one of two pods that share a machine to move, once another machine is free.

    The scheduler may put the pod back where it was. So each free machine prompts only one attempt,
    until it has stopped being free and become free again.
    """

    def __init__(self) -> None:
        self._tried: dict[int, frozenset[str]] = {}

    def misplaced(self, where: PodPlacement, partitions: Collection[int]) -> dict[Place, str]:
        found = {}
        for partition in partitions:
            if not (crowded := where.crowded(partition)):
                if where.is_placed(partition):
                    self._tried.pop(partition, None)
                continue
            index, free = crowded
            self._tried[partition] = self._tried.get(partition, frozenset()) & free
            if untried := free - self._tried[partition]:
                found[partition, index] = f"it shares a node, and {min(untried)} is free"
        return found

    def note_attempt(self, where: PodPlacement, partition: int) -> None:
        if crowded := where.crowded(partition):
            self._tried[partition] = crowded[1]


def _sharing(
    pods: Mapping[int, Object], domain_of: Callable[[Object], str | None]
) -> dict[str, list[int]]:
    """The machines or zones that have several of a partition's pods, with those pods' indexes. The
    witness counts only if the duplicates are in too few of them to do without its vote."""
    groups: defaultdict[str, list[int]] = defaultdict(list)
    for index in sorted(pods, key=lambda each: each == WITNESS):
        if (domain := domain_of(pods[index])) and (index != WITNESS or len(groups) < MIN_VOTERS):
            groups[domain].append(index)
    return {domain: group for domain, group in groups.items() if len(group) > 1}
