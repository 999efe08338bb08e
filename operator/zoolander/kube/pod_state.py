"""This module interprets a pod's status."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from typing import Final

from zoolander.control.platform import Sidecar
from zoolander.kube.kinds import Object, born, condition_of, is_ending
from zoolander_sidecar.contract.launch import ADMIN_PORT, METRICS_PORT
from zoolander_sidecar.contract.layout import Address

_MAX_DETAIL_CHARACTERS: Final = 1024
"""The length of the scheduler's longest message."""
_USUAL_WAIT: Final = timedelta(seconds=30)
"""How long a new pod may normally wait for a node. The scheduler refuses a pod until its claim
exists, or is bound."""
_SIDECARS: Final = ("proxy", "agent", "witness", "relay")


def sidecar_of(pod: Object) -> Sidecar | None:
    status = pod.get("status", {})
    # A pod that has finished keeps its address in its status, and another may have it by now.
    if not status.get("podIP") or has_finished(pod):
        return None
    admin, metrics = (Address(status["podIP"], port) for port in (ADMIN_PORT, METRICS_PORT))
    return Sidecar(pod["metadata"]["name"], admin, metrics)


def sidecar_images(pods: Iterable[Object]) -> Iterator[str]:
    for pod in pods:
        for container in pod["spec"]["containers"]:
            if container["name"] in _SIDECARS:
                yield container["image"]


def machine_of(pod: Object) -> str | None:
    node: str | None = pod["spec"].get("nodeName")
    return node


def has_finished(pod: Object) -> bool:
    return pod.get("status", {}).get("phase") in ("Succeeded", "Failed")


def is_ready(pod: Object) -> bool:
    return not is_ending(pod) and condition_of(pod, "Ready").get("status") == "True"


def problem_of(pod: Object) -> str | None:
    """Why it is not running, if it is not."""
    name, status = pod["metadata"]["name"], pod.get("status", {})
    if is_ending(pod):
        return f"pod {name} is stopping"
    if (scheduled := condition_of(pod, "PodScheduled")).get("status") == "False":
        return f"pod {name} has no node: {brief(scheduled.get('message', ''))}"
    for container in status.get("containerStatuses", ()):
        state, which = container.get("state", {}), container["name"]
        reason = state.get("waiting", {}).get("reason", "")
        if "terminated" in state or reason == "CrashLoopBackOff":
            ended = state.get("terminated") or container.get("lastState", {}).get("terminated", {})
            if ended.get("reason") == "OOMKilled":
                return f"the {which} of pod {name} ran out of memory: raise its limit"
            return f"the {which} of pod {name} has stopped: see kubectl logs {name} -c {which}"
        if "Image" in reason:
            return f"pod {name} cannot pull the image {brief(container['image'])}"
        if reason not in ("", "ContainerCreating", "PodInitializing"):
            detail = brief(state["waiting"].get("message", reason))
            return f"the {which} of pod {name} cannot start: {detail}"
    return None if status.get("phase") == "Running" else f"pod {name} is starting"


def is_starting(pod: Object) -> bool:
    """Whether nothing is wrong with it, though it may not run yet."""
    if not machine_of(pod) and datetime.now(UTC) - born(pod) < _USUAL_WAIT:
        return True
    return problem_of(pod) in (None, f"pod {pod['metadata']['name']} is starting")


def added_cpu_limit(pod: Object, template: Object) -> str | None:
    """A warning if a container has a CPU limit that its template lacks. A LimitRange gives its
    default to each container that has no limit."""
    declared = {each["name"]: each.get("resources", {}) for each in template["spec"]["containers"]}
    for container in pod["spec"]["containers"]:
        limit = container.get("resources", {}).get("limits", {}).get("cpu")
        own = declared.get(container["name"])
        if limit and own is not None and "cpu" not in own.get("limits", {}):
            return (
                f"the {container['name']} of pod {pod['metadata']['name']} was given a CPU limit "
                f"of {limit}, which causes pauses: remove the default from the namespace's "
                "LimitRange and restart the pods, or set the limits in the StoreSLO"
            )
    return None


def brief(message: str) -> str:
    return " ".join(message.split())[:_MAX_DETAIL_CHARACTERS].rstrip(".")
