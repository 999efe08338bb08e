"""The invariants hold in thousands of seeded schedules, and the simulator can tell when not."""

import re

import pytest
from msgspec.structs import replace

from tests.sidecar.replication.simulator.schedule import run
from zoolander_sidecar.replication import election, membership
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.commit_stream import CommitStream, Freshness
from zoolander_sidecar.replication.local_log import LocalLog
from zoolander_sidecar.replication.publisher import Publisher
from zoolander_sidecar.replication.quorum import Quorum, Roster
from zoolander_sidecar.replication.sequencer import Sequencer

SCHEDULES = 3000
GROUP = 250


@pytest.mark.parametrize("first", range(0, SCHEDULES, GROUP))
def test_nothing_is_lost_doubled_or_misread_and_the_partition_heals(first):
    writes = reads = copies = 0
    for seed in range(first, first + GROUP):
        try:
            cluster = run(seed)
        except AssertionError as error:
            raise AssertionError(f"seed {seed}: {error}") from error
        writes, reads = writes + cluster.history.writes, reads + cluster.history.reads
        copies += cluster.copies
    assert min(writes, reads) > 10 * GROUP
    assert copies > GROUP / 20


def elect_by_any_one(patch):
    patch.setattr(Roster, "can_elect", lambda roster, present: bool(roster.voters & present))


def elect_only_by_all(patch):
    patch.setattr(Roster, "can_elect", lambda roster, present: roster.voters <= present)


def commit_on_one_log(patch):
    patch.setattr(Quorum, "commit_size", property(lambda _: 1))


def change_voters_in_one_step(patch):
    def without_outgoing(generation, version, quorum, outgoing=None, *verdicts):
        return Roster(generation, version, quorum, None, *verdicts)

    patch.setattr(membership, "Roster", without_outgoing)


def count_a_new_log_as_the_lost_one(patch):
    def count(quorum, among):
        return len({m.duplicate for m in quorum.members} & {m.duplicate for m in among})

    patch.setattr(Quorum, "count", count)


def count_a_damaged_logs_vote(patch):
    lacking = election.lacking

    def without_floors(ballots, found):
        whole = {i: b._replace(log=replace(b.log, floor=(0, 0))) for i, b in ballots.items()}
        return lacking(whole, found)

    patch.setattr(election, "lacking", without_floors)
    patch.setattr("zoolander_sidecar.replication.replicator.lacking", without_floors)


def speak_before_the_sync(patch):
    end_write = LocalLog.end_write

    def hasty(log, base):
        end_write(log, base)
        log.synced = log.tail.last

    patch.setattr(LocalLog, "end_write", hasty)


def apply_before_the_commit(patch):
    patch.setattr(LocalLog, "applicable", property(lambda log: log.synced))


def trim_what_a_store_still_needs(patch):
    patch.setattr(Sequencer, "trimmable_through", property(lambda self: self.shipper.committed))


def believe_the_local_clock(patch):
    patch.setattr(Clock, "wall_microseconds", lambda clock: clock.local_microseconds())


def trust_every_answer(patch):
    patch.setattr(CommitStream, "freshness", lambda *_: Freshness.CURRENT)


def trust_the_cache(patch):
    patch.setattr(CommitStream, "last_change", lambda *_: 0)


def forget_what_was_submitted(patch):
    submit = Publisher.submit

    def forgetful(self, link, message):
        self._serials.clear()
        submit(self, link, message)

    patch.setattr(Publisher, "submit", forgetful)


def failure_of(seed):
    try:
        run(seed)
    except AssertionError as error:
        return str(error)
    return ""


LOSS = "differ on entry|was lost|two sequencers|would lose"


@pytest.mark.interpreted
@pytest.mark.parametrize(
    ("plant", "symptom"),
    [
        (elect_by_any_one, LOSS),
        (elect_only_by_all, "did not resume"),
        (commit_on_one_log, LOSS),
        (change_voters_in_one_step, LOSS),
        (count_a_new_log_as_the_lost_one, LOSS),
        (count_a_damaged_logs_vote, LOSS),
        (speak_before_the_sync, LOSS),
        (apply_before_the_commit, LOSS),
        (trim_what_a_store_still_needs, "may trim what"),
        (believe_the_local_clock, "time is .* off"),
        (trust_every_answer, "not true of that point"),
        (trust_the_cache, "not true of that point"),
        (forget_what_was_submitted, "applied twice"),
    ],
)
@pytest.mark.slow
@pytest.mark.parallel
def test_a_planted_bug_is_caught(monkeypatch, plant, symptom):
    """In some schedules a bug shows otherwise, as by endless elections. Those do not count."""
    plant(monkeypatch)
    assert any(re.search(symptom, failure_of(seed)) for seed in range(SCHEDULES))
