"""This module divides the proxies between a store's two client addresses, called *sides*, so that
losing a node affects only one.

A Service keeps routing to a lost node's pods until Kubernetes notices, which takes longer than a
ZooKeeper session's timeout. A client with two addresses tries the other.

A new proxy is behind both addresses, so each works while the operator is down. Once assigned to one
side it stays there, because the other side is where its clients would fail over to.
"""

from collections.abc import Iterable

from zoolander.kube.identity import ADDRESS_LABELS
from zoolander.kube.kinds import Object, is_ending, name_of
from zoolander.kube.pod_state import machine_of


def assign_sides(proxies: Iterable[Object]) -> dict[str, str]:
    """Assigns a side to each proxy that has a node, and returns the sides by pod name.

    A new proxy takes the side of another on its node, or else the side with fewer proxies. If that
    leaves a side empty, some are moved to it.
    """
    placed = {name_of(pod): pod for pod in proxies if machine_of(pod) and not is_ending(pod)}
    sides = {name: own[0] for name, pod in placed.items() if len(own := sides_of(pod)) == 1}
    for name, pod in placed.items():
        if name not in sides:
            beside = [sides[n] for n in sides if machine_of(placed[n]) == machine_of(pod)]
            counts = list(sides.values()).count
            sides[name] = beside[0] if beside else min(ADDRESS_LABELS, key=counts)
    if len(sides) > 1 and len(set(sides.values())) == 1:
        [empty] = ADDRESS_LABELS.keys() - sides.values()
        last = max(placed, key=lambda name: placed[name]["metadata"].get("creationTimestamp", ""))
        beside = [name for name in sides if machine_of(placed[name]) == machine_of(placed[last])]
        sides |= dict.fromkeys(beside if len(beside) < len(sides) else [last], empty)
    return sides


def sides_of(pod: Object) -> list[str]:
    return [side for side, label in ADDRESS_LABELS.items() if label in pod["metadata"]["labels"]]


def labels_for(side: str) -> dict[str, str | None]:
    """The labels that put a proxy on `side` only, as a merge patch in which None removes a
    label."""
    return {label: "true" if each == side else None for each, label in ADDRESS_LABELS.items()}
