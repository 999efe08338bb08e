import pytest

from tests.support.blueprints import blueprint, pod
from zoolander.kube.inventory import Inventory
from zoolander.kube.manifests.duplicates import duplicate_template
from zoolander.kube.manifests.members import member_template
from zoolander.kube.manifests.proxies import proxy_template
from zoolander.kube.manifests.witnesses import witness_template
from zoolander_sidecar.contract.layout import WITNESS

OLD, NEW = blueprint(), blueprint(image="zoolander:2")


def duplicate(index, made=NEW, **state):
    return pod(f"carts-p0-{index}", duplicate_template(made, 0), **state)


def witness(made=NEW, **state):
    return pod("carts-p0w-0", witness_template(made, 0), **state)


def old_proxies(*readiness):
    return [pod(f"carts-proxy-{i}", proxy_template(OLD), ready=r) for i, r in enumerate(readiness)]


def test_a_claim_with_no_pod_is_still_a_node():
    claim = {"metadata": {"name": "data-carts-p0-1", "deletionTimestamp": "now"}}
    running, stopped = Inventory(NEW, [duplicate(0)], [claim], []).nodes
    assert (running.problem, running.outdated, running.agent.name) == (None, False, "carts-p0-0")
    assert (stopped.duplicate, stopped.agent) == (1, None)
    assert "does not exist" in stopped.problem


def test_a_node_names_its_machine_once_it_is_scheduled():
    pods = [duplicate(0, node=None), witness(node="node-b")]
    machines = {node.duplicate: node.machine for node in Inventory(NEW, pods, [], []).nodes}
    assert machines == {0: None, WITNESS: "node-b"}


def test_a_witness_with_no_pod_points_to_its_own_stateful_set():
    [node] = Inventory(NEW, [], [], [{"metadata": {"name": "carts-p0w"}}]).nodes
    assert (node.duplicate, node.problem.split()[-1]) == (WITNESS, "carts-p0w")


def test_a_pod_that_is_stopping_is_not_restarted_again():
    pods = [duplicate(0, OLD), duplicate(1, OLD, deletionTimestamp="now")]
    assert [node.outdated for node in Inventory(NEW, pods, [], []).nodes] == [True, False]


def test_a_pod_with_a_replaced_secret_is_broken_and_outdated():
    [node] = Inventory(blueprint(secret=b"t" * 32), [duplicate(0, OLD)], [], []).nodes
    assert node.outdated
    assert "secret" in node.problem


@pytest.mark.parametrize(
    ("duplicates", "paused", "held"),
    [
        ([duplicate(0), duplicate(1)], False, False),
        ([duplicate(0), duplicate(1)], True, True),
        ([duplicate(0), duplicate(1, ready=False)], False, True),
        ([duplicate(0, OLD), duplicate(1)], False, True),
        ([duplicate(0)], False, True),
        ([duplicate(0), duplicate(1), witness(ready=False)], False, False),
        ([duplicate(0), duplicate(1), witness(OLD)], False, True),
    ],
    ids=[
        "all in sync",
        "paused",
        "one behind",
        "one yet to roll",
        "one missing",
        "a witness that old proxies ignore",
        "a witness yet to roll",
    ],
)
def test_proxies_roll_only_while_every_duplicate_is_in_sync(duplicates, paused, held):
    inventory = Inventory(NEW, [*duplicates, *old_proxies(True, True)], [], [])
    assert inventory.blocks_proxy_rollout({0: 2}, paused=paused) == held


def test_a_sound_duplicate_is_not_restarted_until_its_peer_is_seen_to_be_ready():
    def relied_on(*pods, wanted=NEW):
        return Inventory(wanted, pods, [], []).is_relied_on((0, 0))

    old, starting = duplicate(0, OLD), duplicate(1, ready=False)
    assert relied_on(old, starting)
    assert not relied_on(old, duplicate(1))
    assert not relied_on(old, duplicate(1), witness(ready=False))
    assert not relied_on(duplicate(0, OLD, ready=False), starting)
    assert not relied_on(old, starting, wanted=blueprint(secret=b"t" * 32))


def test_a_fix_for_a_proxy_that_is_down_waits_for_nothing():
    inventory = Inventory(NEW, [duplicate(0, ready=False), *old_proxies(True, False)], [], [])
    assert not inventory.blocks_proxy_rollout({0: 2}, paused=False)


def test_asking_for_more_proxies_does_not_let_a_roll_through():
    more = blueprint(image="zoolander:2", proxy={"replicas": 4})
    inventory = Inventory(more, [duplicate(0, ready=False), *old_proxies(True, True)], [], [])
    assert inventory.blocks_proxy_rollout({0: 2}, paused=False)


def ensemble(**fields):
    return blueprint(store={"kind": "zookeeper", "nodesPerDuplicate": 3, **fields})


@pytest.mark.parametrize(
    ("members", "restarted"),
    [
        (["old", "old", "old"], "carts-p0-0m-0"),
        (["new", "old", "old"], "carts-p0-0m-1"),
        (["new down", "old", "old"], None),
        (["old", "old"], None),
        (["new", "old", "old down"], "carts-p0-0m-2"),
        (["new", "new", "new"], None),
    ],
)
def test_an_ensemble_restarts_one_member_at_a_time_and_a_broken_one_first(members, restarted):
    made = {"old": ensemble(), "new": ensemble(config={"snapCount": 5})}
    pods = [duplicate(0, made["old"])] + [
        pod(f"carts-p0-0m-{number}", member_template(made[state[:3]], 0, 0), ready=state in made)
        for number, state in enumerate(members)
    ]
    chosen = Inventory(made["new"], pods, [], []).next_to_restart((0, 0))
    assert (chosen and chosen["metadata"]["name"]) == restarted


@pytest.mark.parametrize(
    ("node", "phase", "claim_made", "unplaced"),
    [
        (None, "Pending", "09:00:00", True),
        (None, "Bound", "11:59:59", True),
        (None, "Bound", "09:00:00", False),
        ("node-a", "Bound", "11:59:59", False),
    ],
)
def test_a_duplicate_is_unplaced_only_if_its_claim_was_never_used(
    node, phase, claim_made, unplaced
):
    made = {"name": "data-carts-p0-0", "creationTimestamp": f"2026-01-01T{claim_made}Z"}
    claim = {"metadata": made, "status": {"phase": phase}}
    waiting = duplicate(0, node=node, creationTimestamp="2026-01-01T12:00:00Z")
    assert [each.unplaced for each in Inventory(NEW, [waiting], [claim], []).nodes] == [unplaced]
