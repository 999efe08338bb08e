import pytest

from zoolander.kube.pod_state import problem_of, sidecar_of


def running(**container):
    store = {"name": "store", "image": "zk:0", **container}
    return {"phase": "Running", "containerStatuses": [store]}


UNSCHEDULED = {"type": "PodScheduled", "status": "False", "message": "Insufficient cpu."}
LOOPING = {"waiting": {"reason": "CrashLoopBackOff"}}


@pytest.mark.parametrize(
    ("status", "problem"),
    [
        (running(state={"running": {}}), None),
        ({}, "pod p is starting"),
        ({"conditions": [UNSCHEDULED]}, "pod p has no node: Insufficient cpu"),
        (
            running(state={"waiting": {"reason": "ImagePullBackOff"}}),
            "pod p cannot pull the image zk:0",
        ),
        (running(state=LOOPING), "the store of pod p has stopped: see kubectl logs p -c store"),
        (
            running(state=LOOPING, lastState={"terminated": {"reason": "OOMKilled"}}),
            "the store of pod p ran out of memory: raise its limit",
        ),
    ],
)
def test_a_pod_that_is_not_running_says_why(status, problem):
    assert problem_of({"metadata": {"name": "p"}, "status": status}) == problem


def test_an_evicted_pods_address_is_not_used():
    status = {"phase": "Failed", "podIP": "192.0.2.1"}
    assert sidecar_of({"metadata": {"name": "p"}, "status": status}) is None
