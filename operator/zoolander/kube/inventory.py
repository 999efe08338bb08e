"""This module compares a store's pods and claims with what its blueprint requires."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import chain
from typing import Final

from zoolander.api.pods import MIN_PROXIES
from zoolander.control.platform import Node
from zoolander.kube.identity import COMPONENT_LABEL, DATA_VOLUME
from zoolander.kube.kinds import Object, born, is_ending, is_observed, name_of
from zoolander.kube.manifests.duplicates import duplicate_template
from zoolander.kube.manifests.members import member_template
from zoolander.kube.manifests.pod import SECRET_ANNOTATION, Blueprint, annotation, is_made_from
from zoolander.kube.manifests.proxies import proxy_template
from zoolander.kube.manifests.witnesses import witness_template
from zoolander.kube.pod_state import (
    added_cpu_limit,
    has_finished,
    is_ready,
    is_starting,
    machine_of,
    problem_of,
    sidecar_of,
)
from zoolander_sidecar.contract.layout import WITNESS, Place

_MADE_TOGETHER: Final = timedelta(seconds=5)
_STUCK_AFTER: Final = timedelta(seconds=30)
"""A pod that still exists this long after its grace period is taken to be on a node that does not
answer."""


class Inventory:
    """One store's pods, claims and StatefulSets at one moment, indexed by partition and
    duplicate."""

    def __init__(
        self,
        blueprint: Blueprint,
        pods: Iterable[Object],
        claims: Iterable[Object],
        stateful_sets: Iterable[Object],
    ) -> None:
        self.blueprint = blueprint
        self.proxies: list[Object] = []
        self.stuck_proxies: list[Object] = []
        """Proxies that were told to stop long ago and still exist. Nothing waits for them."""
        self.agents: dict[Place, Object] = {}
        """The pods of the agents and of the witnesses."""
        self.members: defaultdict[Place, list[Object]] = defaultdict(list)
        self.claims: defaultdict[Place, list[Object]] = defaultdict(list)
        self.sets_by_name = {name_of(each): each for each in stateful_sets}
        self.stateful_sets: dict[int, Object] = {}
        """Each partition's StatefulSet of duplicates."""
        self.own_sets: dict[Place, Object] = {}
        """The StatefulSets of the witnesses, and of the ensembles' members."""
        identity = blueprint.identity
        for pod in pods:
            component = pod["metadata"]["labels"].get(COMPONENT_LABEL)
            if component == "proxy":
                if not has_finished(pod):
                    (self.stuck_proxies if _is_stuck(pod) else self.proxies).append(pod)
            elif place := identity.place_of(name_of(pod)):
                if component == "member":
                    self.members[place].append(pod)
                else:
                    self.agents[place] = pod
        for claim in claims:
            if place := identity.place_of(name_of(claim)):
                self.claims[place].append(claim)
        for each in self.sets_by_name.values():
            if (partition := identity.partition_of(name_of(each))) is not None:
                self.stateful_sets[partition] = each
            elif place := identity.place_of(name_of(each)):
                self.own_sets[place] = each
        # A StatefulSet with no pods or claims may still create some, so its partition is not gone.
        self._places = {*self.agents, *self.members, *self.claims, *self.own_sets}
        self._places |= {(index, 0) for index in self.stateful_sets}

    @cached_property
    def nodes(self) -> tuple[Node, ...]:
        return tuple(map(self._node, sorted(self._places)))

    @cached_property
    def proxies_outdated(self) -> bool:
        wanted = proxy_template(self.blueprint)
        return any(not is_made_from(pod, wanted) for pod in self.proxies)

    @property
    def proxy_problem(self) -> str | None:
        return next(filter(None, (problem_of(p) for p in self.proxies if not is_ending(p))), None)

    @property
    def missing_pods(self) -> list[str]:
        """The names of the pods that a StatefulSet should have created and has not."""
        present = {name_of(pod) for pod in chain(self.agents.values(), *self.members.values())}
        counts = {name: each["spec"]["replicas"] for name, each in self.sets_by_name.items()}
        wanted = (f"{name}-{index}" for name, count in counts.items() for index in range(count))
        return [name for name in wanted if name not in present]

    @property
    def all_pods_viable(self) -> bool:
        """Whether every pod that exists is running or on its way to that."""
        members = chain.from_iterable(self.members.values())
        return all(map(is_starting, [*self.proxies, *self.agents.values(), *members]))

    @property
    def added_cpu_limit(self) -> str | None:
        pods = [(pod, proxy_template(self.blueprint)) for pod in self.proxies]
        pods += [(pod, self._template(place)) for place, pod in self.agents.items()]
        pods += [
            (pod, member_template(self.blueprint, *place))
            for place, members in self.members.items()
            for pod in members
        ]
        problems = (added_cpu_limit(*each) for each in pods if is_made_from(*each))
        return next(filter(None, problems), None)

    def blocks_proxy_rollout(self, duplicates: Mapping[int, int], *, paused: bool) -> bool:
        """Whether a rollout of the proxies has to wait.

        Duplicates roll first, and a sequencer is replaced only while all duplicates are in sync.
        But the rollout does not wait if too few proxies are ready, since the change may be their
        fix. A witness need not be ready: under proxies of a release with no witnesses, it never is.
        """
        if not self.proxies_outdated or sum(map(is_ready, self.proxies)) < MIN_PROXIES:
            return False
        wanted = {(p, d) for p, count in duplicates.items() for d in range(count)}
        return (
            paused
            or wanted != self._duplicates.keys()
            or not all(map(is_ready, self._duplicates.values()))
            or any(node.outdated for node in self.nodes)
        )

    def is_relied_on(self, place: Place) -> bool:
        """Whether this pod is healthy while a duplicate of its partition is not yet ready, so that
        it must not be restarted. A kubelet learns that a duplicate is in sync later than the loop
        does."""
        others = [pod for at, pod in self._duplicates.items() if at[0] == place[0]]
        return (
            self.is_ready(place)
            and not self._node(place).problem
            and not all(map(is_ready, others))
        )

    def is_ready(self, place: Place) -> bool:
        return place in self.agents and is_ready(self.agents[place])

    def sets_beyond(self, partition: int, duplicates: int, *, witnessed: bool) -> list[Object]:
        """The StatefulSets that a partition of that many duplicates does not need."""
        needed = {*range(duplicates), *([WITNESS] if witnessed else [])}
        shared = self.stateful_sets.get(partition)
        own = [s for (p, d), s in self.own_sets.items() if p == partition and d not in needed]
        return [shared, *own] if shared and not duplicates else own

    def claimless_set(self, partition: int) -> Object | None:
        """The partition's StatefulSet, if it has no claim templates. The first release gave
        ensembles' agents no claims, and a StatefulSet cannot gain any."""
        found = self.stateful_sets.get(partition)
        return found if found and not found["spec"].get("volumeClaimTemplates") else None

    def claim_of(self, pod: str) -> Object | None:
        return self._claims_by_name.get(f"{DATA_VOLUME}-{pod}")

    def is_stopped(self, place: Place) -> bool:
        return not (place in self.agents or place in self.own_sets or self.members[place])

    def next_to_restart(self, place: Place) -> Object | None:
        """The next pod to delete to bring this duplicate or witness up to date, if any may go now.

        An ensemble's members go one at a time, so that it keeps its quorum. The agent goes last.
        """
        if place not in self.agents:
            return self._blocking_pod(place)
        store, members = self.blueprint.spec.store, self.members[place]
        outdated = self._outdated_members(place)
        for pod in outdated:
            if not is_ready(pod) or not self._has_the_secret(pod):
                return pod
        has_members = store.is_ensemble and place[1] != WITNESS
        if has_members and sum(map(is_ready, members)) < store.nodes_per_duplicate:
            return None
        if outdated:
            return outdated[0]
        if not self._is_agent_outdated(place):
            return None
        return self._blocking_pod(place) or self.agents[place]

    def _blocking_pod(self, place: Place) -> Object | None:
        """A lower-numbered pod that lacks its claim, if any. It must be restarted first, since
        until then the StatefulSet creates no higher pod."""
        if self.claimless_set(place[0]):
            return None
        for lower in range(place[1]):
            pod = self.agents.get((place[0], lower))
            if pod and not _has_claim(pod):
                return pod
            if not self.is_ready((place[0], lower)):
                break
        return None

    @cached_property
    def _duplicates(self) -> dict[Place, Object]:
        return {place: pod for place, pod in self.agents.items() if place[1] != WITNESS}

    def _node(self, place: Place) -> Node:
        name, pod = self.blueprint.identity.pod(*place), self.agents.get(place)
        if pod is None:
            problem = (
                f"pod {name} does not exist: if that lasts, see kubectl describe "
                f"statefulset {name.rpartition('-')[0]}"
            )
            blocked = self._blocking_pod(place) is not None
            unplaced = self._is_unplaced(name, None)
            return Node(*place, agent=None, outdated=blocked, problem=problem, unplaced=unplaced)
        outdated = self._is_agent_outdated(place) or bool(self._outdated_members(place))
        if not self._has_the_secret(pod):
            problem = f"pod {name} has a secret that was since replaced"
            return Node(*place, agent=None, outdated=outdated, problem=problem)
        faults = list(filter(None, map(problem_of, self.members[place])))
        lost = (
            faults[0] if len(faults) > self.blueprint.spec.store.nodes_per_duplicate / 2 else None
        )
        waiting = sum(self._is_unplaced(name_of(each), each) for each in self.members[place])
        unplaced = self._is_unplaced(name, pod) or (bool(lost) and waiting == len(faults))
        cause = problem_of(pod) or lost
        return Node(*place, sidecar_of(pod), outdated, cause, machine_of(pod), unplaced)

    def _is_unplaced(self, name: str, pod: Object | None) -> bool:
        """Whether the pod has no node, and no earlier pod can have used its claim."""
        if pod and machine_of(pod):
            return False
        claim = self.claim_of(name)
        if claim is None or claim.get("status", {}).get("phase") == "Pending":
            return True
        # Some storage classes bind a claim at once. A StatefulSet makes it just before its pod.
        return pod is not None and born(pod) - born(claim) <= _MADE_TOGETHER

    @cached_property
    def _claims_by_name(self) -> dict[str, Object]:
        return {name_of(claim): claim for claims in self.claims.values() for claim in claims}

    def _has_the_secret(self, pod: Object) -> bool:
        return annotation(pod, SECRET_ANNOTATION) == self.blueprint.secret_digest

    def _is_agent_outdated(self, place: Place) -> bool:
        owner = (
            self.own_sets.get(place) if place[1] == WITNESS else self.stateful_sets.get(place[0])
        )
        return _is_outdated(self.agents[place], self._template(place), owner)

    def _template(self, place: Place) -> Object:
        make = witness_template if place[1] == WITNESS else duplicate_template
        return make(self.blueprint, place[0])

    def _outdated_members(self, place: Place) -> list[Object]:
        return [
            pod
            for pod in self.members[place]
            if _is_outdated(pod, member_template(self.blueprint, *place), self.own_sets.get(place))
        ]


def _is_outdated(pod: Object, wanted: Object, owner: Object | None) -> bool:
    if is_ending(pod):
        return False
    # Other tools change a template too, as `kubectl rollout restart` does.
    return not is_made_from(pod, wanted) or bool(
        owner
        and is_observed(owner)
        and pod["metadata"]["labels"].get("controller-revision-hash")
        != owner["status"].get("updateRevision")
    )


def _is_stuck(pod: Object) -> bool:
    due = pod["metadata"].get("deletionTimestamp")
    return bool(due) and datetime.now(UTC) - datetime.fromisoformat(due) > _STUCK_AFTER


def _has_claim(pod: Object) -> bool:
    volumes = pod["spec"]["volumes"]
    return any(v["name"] == DATA_VOLUME and "persistentVolumeClaim" in v for v in volumes)
