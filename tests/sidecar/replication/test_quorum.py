"""The sizes of quorums, and the intersections on which safety rests."""

import pytest

from zoolander_sidecar.contract.layout import WriteAck
from zoolander_sidecar.replication.quorum import Member, Quorum, Roster


def quorum(voters, write_ack=WriteAck.FIRST, logged=True):
    return Quorum(tuple(Member(index, "log") for index in voters), write_ack, logged)


@pytest.mark.parametrize("logged", [True, False])
@pytest.mark.parametrize("write_ack", WriteAck)
def test_an_election_meets_every_other_election_and_every_commit(write_ack, logged):
    for voters in range(1, 12):
        sizes = quorum(range(voters), write_ack, logged)
        assert 2 * sizes.election_size > voters
        assert sizes.election_size + sizes.commit_size > voters


@pytest.mark.parametrize("voters", range(3, 8))
def test_two_logs_commit_and_all_but_one_elect(voters):
    sizes = quorum(range(voters))
    assert (sizes.commit_size, sizes.election_size) == (2, voters - 1)


@pytest.mark.parametrize("duplicates", range(2, 9))
def test_under_majority_a_minority_of_the_duplicates_can_be_lost(duplicates):
    sizes, minority = quorum(range(-1, duplicates), WriteAck.MAJORITY), (duplicates - 1) // 2
    assert sizes.commit_size > minority
    assert sizes.election_size <= duplicates + 1 - minority


def test_during_a_change_both_quorums_must_hold_an_entry():
    roster = Roster(1, 1, quorum([-1, 0, 1]), outgoing_quorum=quorum([0]))
    assert roster.committed({Member(-1, "log"): 9, Member(1, "log"): 8, Member(0, "log"): 5}) == 5
    assert roster.committed({Member(0, "log"): 9, Member(1, "log"): 4}) == 4
