from datetime import datetime, timedelta

import pytest

from tests.support.blueprints import NOON, blueprint, node, pod
from zoolander.kube.inventory import Inventory
from zoolander.kube.machines import REQUIRED, Machine, Machines
from zoolander.kube.manifests.duplicates import duplicate_template
from zoolander.kube.manifests.witnesses import witness_template
from zoolander.kube.pod_placement import PodPlacement, Spreading
from zoolander_sidecar.contract.layout import WITNESS

MADE = blueprint()
THREE = [node(name) for name in "abc"]
ON_B = {
    "nodeSelectorTerms": [
        {"matchFields": [{"key": "metadata.name", "operator": "In", "values": ["b"]}]}
    ]
}


def where(duplicates, witness, nodes=THREE, *, minutes=0, pins=None, made=MADE):
    """The pods' nodes, that long after noon."""
    pods = [
        pod(f"carts-p0-{i}", duplicate_template(made, 0), node=n) for i, n in enumerate(duplicates)
    ]
    pods.append(pod("carts-p0w-0", witness_template(made, 0), node=witness, ready=bool(witness)))
    now = datetime.fromisoformat(NOON) + timedelta(minutes=minutes)
    return PodPlacement(Inventory(made, pods, [], []), Machines(nodes), pins or {}, now)


def test_a_duplicate_waits_for_its_lost_node_for_the_timeout_and_names_it():
    nodes = [node("a"), node("b", ready=False), node("c")]
    early, late = (where("ab", "c", nodes, minutes=minutes) for minutes in (4.9, 5))
    assert early.problem((0, 1)) == "pod carts-p0-1 is on the node b, which is not ready"
    assert not early.misplaced((0, 1))
    assert [bool(late.misplaced((0, index))) for index in (0, 1, WITNESS)] == [False, True, False]


@pytest.mark.parametrize(
    ("b", "pins", "problem"),
    [
        ([node("b", unschedulable=True)], {(0, 1): ON_B}, "the node b, which cannot take it"),
        ([], {(0, 1): ON_B}, "a node that is gone"),
        ([node("b")], {(0, 1): ON_B}, None),
        ([node("b", unschedulable=True)], {}, None),
    ],
    ids=["drained", "deleted", "only full", "a volume that can follow"],
)
def test_a_pod_with_no_node_is_replaced_only_if_its_volume_keeps_it_from_all(b, pins, problem):
    found = where(["a", None], "c", [node("a"), *b, node("c")], minutes=9, pins=pins)
    assert found.problem((0, 1)) == (problem and f"the volume of pod carts-p0-1 is on {problem}")
    assert bool(found.misplaced((0, 1))) == bool(problem)


def test_without_the_right_to_read_nodes_nothing_is_taken_to_be_lost():
    assert not where(["a", None], "c", [], minutes=9, pins={(0, 1): ON_B}).misplaced((0, 1))


@pytest.mark.parametrize(
    ("duplicates", "witness", "shared", "moved"),
    [
        ("ab", "c", [], None),
        ("abc", "a", [], None),
        ("ab", "b", ["the pods carts-p0-1 and carts-p0w-0 share the node b"], (WITNESS, {"c"})),
        ("aab", "c", ["the pods carts-p0-0 and carts-p0-1 share the node a"], (1, {"c"})),
    ],
)
def test_sharing_is_named_unless_it_is_a_witness_with_no_vote(duplicates, witness, shared, moved):
    found = where(duplicates, witness)
    assert [sentence for _, sentence in found.shared()] == shared
    assert found.crowded(0) == moved


def test_a_shared_zone_is_named_only_in_a_cluster_of_several():
    def reasons(zones):
        nodes = [node(name, zone=zone) for name, zone in zip("abc", zones, strict=True)]
        return [reason for reason, _ in where("ab", "c", nodes).shared()]

    assert [reasons(zones) for zones in ("xxx", "xxy", "xyz")] == [[], ["SharedZone"], []]


def test_a_free_node_is_tried_once_until_it_has_been_away():
    spreading, crowded = Spreading(), where("ab", "b")
    assert list(spreading.misplaced(crowded, [0])) == [(0, WITNESS)]
    spreading.note_attempt(crowded, 0)
    assert not spreading.misplaced(where("ab", None), [0])  # On its way back to the same node.
    assert not spreading.misplaced(crowded, [0])
    assert not spreading.misplaced(where("ab", "b", [*THREE[:2], node("c", ready=False)]), [0])
    assert spreading.misplaced(crowded, [0])


def test_only_nodes_that_the_pods_may_use_count():
    taint = {"key": "dedicated", "value": "stores", "effect": "NoSchedule"}
    nodes = [node("a"), node("b", taints=[taint]), node("c", ready=False)]
    tolerant = blueprint(pods={"tolerations": [taint]})
    choosy = blueprint(
        pods={"tolerations": [taint], "nodeSelector": {"kubernetes.io/hostname": "b"}}
    )
    assert [where("a", "a", nodes, made=m).spread for m in (MADE, tolerant, choosy)] == [1, 2, 1]


@pytest.mark.parametrize(
    "selector", [{"nodeSelectorTerms": [{}]}, {"terms": 1}, {"nodeSelectorTerms": [7]}]
)
def test_an_empty_or_malformed_selector_fits_no_node(selector):
    assert not Machine.of(node("a")).matches(selector)


@pytest.mark.parametrize(
    "spec",
    [
        {"pods": {"nodeSelector": {"disk": "typo"}}},
        {"store": {"kind": "zookeeper", "affinity": {"podAntiAffinity": {REQUIRED: []}}}},
    ],
    ids=["no node suits", "each has a duplicate"],
)
def test_a_volume_is_kept_while_its_pod_has_nowhere_else_to_go(spec):
    nodes = [node("a"), node("b", ready=False), node("c")]
    assert where("abc", "c", nodes, minutes=9).misplaced((0, 1))
    assert not where("abc", "c", nodes, minutes=9, made=blueprint(**spec)).misplaced((0, 1))
