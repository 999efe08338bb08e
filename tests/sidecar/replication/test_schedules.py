"""The invariants hold in thousands of seeded schedules, and the simulator can tell when not."""

import pytest

from tests.sidecar.replication.simulator.schedule import run
from zoolander_sidecar.replication.commit_stream import CommitStream, Freshness
from zoolander_sidecar.replication.publisher import Publisher
from zoolander_sidecar.replication.records import Quorum

SCHEDULES = 2000
GROUP = 250


@pytest.mark.parametrize("first", range(0, SCHEDULES, GROUP))
def test_nothing_is_lost_doubled_or_misread_and_the_partition_heals(first):
    writes = reads = 0
    for seed in range(first, first + GROUP):
        try:
            history = run(seed).history
        except AssertionError as error:
            raise AssertionError(f"seed {seed}: {error}") from error
        writes, reads = writes + history.writes, reads + history.reads
    assert min(writes, reads) > 10 * GROUP


def claim_from_any_one(monkeypatch):
    monkeypatch.setattr(Quorum, "to_claim", property(lambda _: 1))


def trust_every_answer(monkeypatch):
    monkeypatch.setattr(CommitStream, "freshness", lambda *_: Freshness.CURRENT)


def forget_what_was_submitted(monkeypatch):
    submit = Publisher.submit

    def forgetful(self, link, message):
        self._serials.clear()
        submit(self, link, message)

    monkeypatch.setattr(Publisher, "submit", forgetful)


@pytest.mark.parametrize(
    ("plant", "symptom"),
    [
        (claim_from_any_one, "differ on entry|was lost|only copy"),
        (trust_every_answer, "not true of that point"),
        (forget_what_was_submitted, "applied twice"),
    ],
)
def test_a_planted_bug_is_caught(monkeypatch, plant, symptom):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match=symptom):
        all(run(seed) for seed in range(SCHEDULES))
