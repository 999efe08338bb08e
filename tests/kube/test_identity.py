from itertools import permutations

from zoolander.kube.identity import MAX_NAME_CHARACTERS, Identity
from zoolander_sidecar.contract.layout import WITNESS


def test_a_store_named_like_anothers_pod_does_not_claim_it():
    stores = [Identity(name, "shop", name) for name in ("a", "a-p0", "a-p0-1", "data-a")]
    for one, other in permutations(stores, 2):
        assert one.place_of(one.pod(3, 12)) == one.place_of(f"data-{one.pod(3, 12)}") == (3, 12)
        for name in (one.witness_set(3), one.pod(3, WITNESS), f"data-{one.pod(3, WITNESS)}"):
            assert one.place_of(name) == (3, WITNESS)
        assert one.pod(0, 1) != other.pod(0, 1)
        assert one.selector != other.selector


def test_the_longest_name_leaves_room_for_a_stateful_sets_revision():
    assert len(Identity("n" * MAX_NAME_CHARACTERS, "shop", "uid").witness_set(9999)) <= 52
