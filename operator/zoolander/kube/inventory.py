"""A store's pods and claims at one moment, against what its blueprint wants."""

from collections.abc import Iterable, Mapping
from functools import cached_property

from zoolander.control.platform import Node
from zoolander.kube.identity import COMPONENT_LABEL
from zoolander.kube.kinds import Object, is_ending, is_observed
from zoolander.kube.manifests.duplicates import duplicate_template
from zoolander.kube.manifests.pod import SECRET_ANNOTATION, Blueprint, annotation, is_made_from
from zoolander.kube.manifests.proxies import PROXIES, proxy_template
from zoolander.kube.pod_state import has_finished, is_ready, problem_of, sidecar_of

Place = tuple[int, int]
"""A partition and a duplicate."""


class Inventory:
    def __init__(
        self,
        blueprint: Blueprint,
        pods: Iterable[Object],
        claims: Iterable[Object],
        stateful_sets: Mapping[int, Object],
    ) -> None:
        self.blueprint = blueprint
        self.stateful_sets = stateful_sets
        self.proxies: list[Object] = []
        self.duplicates: dict[Place, Object] = {}
        place_of = blueprint.identity.place_of
        for pod in pods:
            if pod["metadata"]["labels"].get(COMPONENT_LABEL) == "proxy":
                if not has_finished(pod):
                    self.proxies.append(pod)
            elif place := place_of(pod["metadata"]["name"]):
                self.duplicates[place] = pod
        self.claims = {p: claim for claim in claims if (p := place_of(claim["metadata"]["name"]))}

    @cached_property
    def nodes(self) -> tuple[Node, ...]:
        # A StatefulSet that has made nothing yet still may, so its partition is not gone.
        places = {*self.duplicates, *self.claims, *((index, 0) for index in self.stateful_sets)}
        return tuple(map(self._node, sorted(places)))

    @cached_property
    def proxies_outdated(self) -> bool:
        wanted = proxy_template(self.blueprint)
        return any(not is_made_from(pod, wanted) for pod in self.proxies)

    @property
    def proxy_problem(self) -> str | None:
        return next(filter(None, (problem_of(p) for p in self.proxies if not is_ending(p))), None)

    def holds_proxies(self, duplicates: Mapping[int, int], *, paused: bool) -> bool:
        """Whether a change to the proxies has to wait. Duplicates roll first, and a sequencer is
        replaced only while all are in sync. But a change may be what a down proxy needs."""
        if not self.proxies_outdated or sum(map(is_ready, self.proxies)) < PROXIES:
            return False
        wanted = {(p, d) for p, count in duplicates.items() for d in range(count)}
        return (
            paused
            or wanted != self.duplicates.keys()
            or not all(map(is_ready, self.duplicates.values()))
            or any(node.outdated for node in self.nodes)
        )

    def is_relied_on(self, place: Place) -> bool:
        """Whether it is sound while another of its partition is not yet ready. A kubelet learns
        that a duplicate is in sync later than the loop does."""
        others = [pod for at, pod in self.duplicates.items() if at[0] == place[0]]
        sound = is_ready(self.duplicates[place]) and self._node(place).problem is None
        return sound and not all(map(is_ready, others))

    def _node(self, place: Place) -> Node:
        partition, identity = place[0], self.blueprint.identity
        pod = self.duplicates.get(place)
        if pod is None:
            problem = (
                f"pod {identity.pod(*place)} does not exist: if that lasts, see kubectl describe "
                f"statefulset {identity.stateful_set(partition)}"
            )
            return Node(*place, agent=None, problem=problem)
        outdated = not is_ending(pod) and self._is_outdated(pod, partition)
        if annotation(pod, SECRET_ANNOTATION) != self.blueprint.secret_digest:
            problem = f"pod {identity.pod(*place)} has a secret that was since replaced"
            return Node(*place, agent=None, outdated=outdated, problem=problem)
        return Node(*place, agent=sidecar_of(pod), outdated=outdated, problem=problem_of(pod))

    def _is_outdated(self, pod: Object, partition: int) -> bool:
        if not is_made_from(pod, duplicate_template(self.blueprint, partition)):
            return True
        # Others add to a template too, as `kubectl rollout restart` does.
        owner = self.stateful_sets.get(partition)
        return bool(
            owner
            and is_observed(owner)
            and pod["metadata"]["labels"].get("controller-revision-hash")
            != owner["status"].get("updateRevision")
        )
