"""A move keeps one writer and every write, and ends as reported, however its steps interleave."""

from collections import Counter

import pytest
from msgspec.structs import replace

from tests.sidecar.replication.move_model import FINAL, MOVE, SOURCE, TARGET, Model, install
from zoolander_sidecar.contract.admin import MoveStage
from zoolander_sidecar.replication import moves
from zoolander_sidecar.replication.ownership import ShardOwnership, Stage
from zoolander_sidecar.replication.seeding import seeded

SCHEDULES = 500


@pytest.fixture(autouse=True)
def _model(monkeypatch):
    install(monkeypatch)


def explore(losses=()):
    endings = Counter()
    for seed in range(SCHEDULES):
        try:
            endings[Model(seed).run(losses)] += 1
        except AssertionError as error:
            raise AssertionError(f"seed {seed}: {error}") from error
    return endings


def test_rivals_on_stale_views_finish_or_cancel_a_move_with_nothing_lost():
    endings = explore()
    assert min(endings[stage] for stage in FINAL) > SCHEDULES / 10


@pytest.mark.parametrize(
    "losses", [(SOURCE,), (TARGET,), (SOURCE, TARGET)], ids=["source", "target", "both"]
)
def test_a_move_ends_with_one_writer_when_loss_is_accepted_in_the_middle_of_it(losses):
    endings = explore(losses)
    assert min(endings[stage] for stage in FINAL) > SCHEDULES / 10


def test_after_a_loss_a_finished_move_is_not_taken_up_again_from_an_old_layout():
    model = Model(0)
    model.run()
    source, target = (log.now.ownership for log in model.logs)
    assert target.readable
    # The shard has gone on to a third partition since.
    model.generations = [1, 2, 1]
    layout = replace(model.layout(), version=9, shards=(SOURCE, 2), moves=())
    assert moves.next_step(MOVE, source, seeded(layout, TARGET, target)) is None


def test_a_source_frozen_since_a_loss_does_not_give_up_for_the_adoption_that_was_lost():
    model = Model(0)
    source, target = (log.now.ownership for log in model.logs)
    lost = moves.adopt(MOVE, moves.next_step(MOVE, source, target).receiving, 0)
    model.generations[TARGET] += 1
    receiving = moves.next_step(
        MOVE, source, seeded(model.layout(), TARGET, ShardOwnership())
    ).receiving
    assert moves.next_step(MOVE, moves.freeze(MOVE, source, receiving), lost) is None


def thaw_any_freeze(monkeypatch):
    def thaw(move, source, _):
        return moves._at(source, move, Stage.IDLE) if source.stage is Stage.FROZEN else None

    monkeypatch.setattr(moves, "thaw", thaw)


def never_freeze(monkeypatch):
    monkeypatch.setattr(moves, "freeze", lambda _, source, __: source.successor())


def report_done_at_the_adoption(monkeypatch):
    stage_of = moves.stage_of

    def hasty(move, source, target):
        return MoveStage.DONE if target.readable else stage_of(move, source, target)

    monkeypatch.setattr(moves, "stage_of", hasty)


@pytest.mark.parametrize(
    ("plant", "symptom"),
    [
        (thaw_any_freeze, "two writers"),
        (never_freeze, "two writers"),
        (report_done_at_the_adoption, "done is not true"),
    ],
)
def test_a_planted_bug_is_caught(monkeypatch, plant, symptom):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match=symptom):
        explore()
