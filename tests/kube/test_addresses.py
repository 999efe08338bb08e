import pytest

from tests.support.blueprints import blueprint, pod
from zoolander.kube.addresses import assign_sides, labels_for
from zoolander.kube.manifests.proxies import proxy_template


def proxy(number, node, side):
    made = pod(str(number), proxy_template(blueprint()), node=node, creationTimestamp=str(number))
    labels = made["metadata"]["labels"] | (labels_for(side) if side != "?" else {})
    made["metadata"]["labels"] = {key: value for key, value in labels.items() if value}
    return made


@pytest.mark.parametrize(
    ("nodes", "before", "after"),
    [
        ("12", "??", "ab"),
        ("11", "??", "ab"),
        ("13", "b?", "ba"),
        ("1232", "ab??", "abab"),
        ("122", "aaa", "abb"),
        ("1", "b", "b"),
    ],
    ids=["new", "one node", "replaced", "more", "left on one side", "alone"],
)
def test_proxies_keep_their_addresses_and_a_node_is_behind_only_one(nodes, before, after):
    assigned_sides = assign_sides(
        proxy(number, *each) for number, each in enumerate(zip(nodes, before, strict=True))
    )
    assert "".join(side for _, side in sorted(assigned_sides.items())) == after
