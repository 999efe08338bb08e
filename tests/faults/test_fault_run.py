"""Real processes are killed, paused, cut off and left with no disk, and the history is checked."""

import os

import pytest
from msgspec.structs import replace

from tests.faults import history
from tests.faults.history import Kind, Outcome, porcupine
from tests.faults.run import Plan, run_in_sandbox
from tests.faults.stages import STAGES
from zoolander_sidecar.contract.layout import Consistency, WriteAck

SEED = int(os.environ.get("FAULT_SEED", "1"))
LONG_ROUNDS = int(os.environ.get("FAULT_ROUNDS", "4"))


def assert_sound(record, consistency):
    acknowledged = history.writes(record, Outcome.OK)
    unanswered = history.writes(record, Outcome.UNKNOWN)
    print(
        f"{len(record.faults)} faults, {len(record.operations)} operations, "
        f"{len(acknowledged)} writes acknowledged, {len(unanswered)} unanswered"
    )
    assert unanswered, "no fault reached a client"
    assert history.lost_writes(record) == set()
    assert history.phantom_writes(record) == set()
    assert history.steps_back(record) == []
    assert record.differences == []
    assert record.crashes == []
    kinds = tuple(Kind) if consistency is Consistency.STRONG else (Kind.WRITE,)
    assert porcupine(record, kinds) == "Ok"


def short_run(stage, write_ack, directory):
    plan = Plan(stage=stage, consistency=Consistency.STRONG, write_ack=write_ack, seed=SEED)
    return run_in_sandbox(plan, directory)


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    return short_run("networked", WriteAck.MAJORITY, tmp_path_factory.mktemp("networked"))


def test_nothing_is_lost_to_cuts_or_to_the_sequencers_death(record):
    assert_sound(record, Consistency.STRONG)


@pytest.mark.slow
def test_nothing_is_lost_to_kills_pauses_or_a_full_disk_under_zoolander_run(tmp_path):
    assert_sound(short_run("supervised", WriteAck.FIRST, tmp_path), Consistency.STRONG)


def overwritten(record):
    """An acknowledged write, and a read that began after its successor was acknowledged."""
    done = [op for op in record.operations if op.key == 0 and op.outcome is Outcome.OK]
    old, new = sorted((op for op in done if op.kind is Kind.WRITE), key=lambda op: op.version)[:2]
    return old, next(op for op in done if op.kind is Kind.READ and op.called > new.returned)


def test_a_history_doctored_with_one_stale_read_is_rejected(record):
    write, read = overwritten(record)
    stale = replace(read, value=write.value, version=write.version)
    operations = [stale if op is read else op for op in record.operations]
    assert porcupine(replace(record, operations=operations)) == "Illegal"


def test_a_history_doctored_with_one_forgotten_write_is_rejected(record):
    write, _ = overwritten(record)
    assert history.lost_writes(replace(record, receipts=record.receipts - {write.value}))
    extra = replace(write, value="acknowledged, and then forgotten")
    assert porcupine(replace(record, operations=[*record.operations, extra])) == "Illegal"


@pytest.mark.long
@pytest.mark.timeout(300 * LONG_ROUNDS)
@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize(
    ("consistency", "write_ack"),
    [
        *((Consistency.STRONG, ack) for ack in WriteAck),
        (Consistency.READ_MY_WRITES, WriteAck.FIRST),
    ],
    ids=str,
)
def test_nothing_is_lost_to_faults_two_at_a_time(stage, consistency, write_ack, tmp_path):
    plan = Plan(
        stage=stage,
        consistency=consistency,
        write_ack=write_ack,
        seed=SEED,
        rounds=LONG_ROUNDS,
        shortest_seconds=0.1,
        longest_seconds=8,
    )
    assert_sound(run_in_sandbox(plan, tmp_path), consistency)
