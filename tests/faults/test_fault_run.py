"""Real processes are killed, paused, cut off and left with no disk, and the history is checked."""

import os
from functools import partial

import pytest
from msgspec.structs import replace

from tests.faults import history
from tests.faults.history import (
    ANY_VERSION,
    REGISTER_KINDS,
    Access,
    Kind,
    Operation,
    Outcome,
    Record,
    porcupine,
)
from tests.faults.run import Plan, run_in_sandbox
from zoolander_sidecar.contract.layout import Consistency, StoreKind, WriteAck

pytestmark = [pytest.mark.slow, pytest.mark.parallel]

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
    strong = consistency is Consistency.STRONG
    history.assert_sound(record, REGISTER_KINDS if strong else [Kind.WRITE])


def short_run(stage, write_ack, directory):
    plan = Plan(stage=stage, consistency=Consistency.STRONG, write_ack=write_ack, seed=SEED)
    return run_in_sandbox(plan, directory)


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    return short_run("networked", WriteAck.MAJORITY, tmp_path_factory.mktemp("networked"))


def test_nothing_is_lost_to_cuts_or_to_the_sequencers_death(record):
    assert_sound(record, Consistency.STRONG)


def test_nothing_is_lost_to_kills_pauses_or_a_full_disk_under_zoolander_run(tmp_path):
    assert_sound(short_run("supervised", WriteAck.FIRST, tmp_path), Consistency.STRONG)


@pytest.mark.timeout(900)
def test_transactions_across_partitions_are_linearizable_with_a_death_at_each_step(tmp_path):
    plan = Plan(
        stage="partitioned",
        duplicates=1,
        consistency=Consistency.STRONG,
        write_ack=WriteAck.FIRST,
        seed=SEED,
        shortest_seconds=0.1,
        longest_seconds=0.5,
    )
    record = run_in_sandbox(plan, tmp_path)
    assert_sound(record, Consistency.STRONG)
    assert {op.kind for op in record.operations if op.others} == set(REGISTER_KINDS)


def test_a_read_that_shows_half_of_a_transaction_is_rejected():
    def on_both(kind, *seen):
        (value, version), other = seen[0], Access(1, seen[1][0], ANY_VERSION, seen[1][1])
        fields = {"session": 1, "key": 0, "outcome": Outcome.OK, "called": 1, "returned": 2}
        return Operation(kind=kind, value=value, version=version, others=(other,), **fields)

    def verdict(*seen):
        operations = [on_both(Kind.WRITE, new, new), on_both(Kind.READ, *seen)]
        return porcupine(Record([], operations, {}, [], []))

    old, new = ("", 0), ("new", 1)
    assert verdict(old, old) == verdict(new, new) == "Ok"
    assert verdict(old, new) == "Illegal"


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
    receipts = {value: times for value, times in record.receipts.items() if value != write.value}
    assert history.lost_writes(replace(record, receipts=receipts)) == {write.value}
    extra = replace(write, value="acknowledged, and then forgotten")
    assert porcupine(replace(record, operations=[*record.operations, extra])) == "Illegal"


def test_a_history_doctored_with_one_doubled_write_is_rejected(record):
    add = next(op for op in record.operations if (op.kind, op.outcome) == (Kind.ADD, Outcome.OK))
    with pytest.raises(AssertionError, match="1 applied twice"):
        assert_sound(
            replace(record, receipts={**record.receipts, add.value: 2}), Consistency.STRONG
        )


def long_plans():
    """Cassandra takes many times as long to start, so it gets fewer of everything."""
    plan = partial(Plan, seed=SEED, shortest_seconds=0.1, longest_seconds=8)
    strong, read_my_writes = Consistency.STRONG, Consistency.READ_MY_WRITES
    settings = [*((strong, ack) for ack in WriteAck), (read_my_writes, WriteAck.FIRST)]
    for stage, cassandra_consistency in (("networked", strong), ("supervised", read_my_writes)):
        yield plan(
            stage=stage,
            store=StoreKind.CASSANDRA,
            duplicates=2,
            consistency=cassandra_consistency,
            write_ack=WriteAck.FIRST,
            rounds=max(1, LONG_ROUNDS // 2),
        )
        for consistency, ack in settings:
            yield plan(stage=stage, consistency=consistency, write_ack=ack, rounds=LONG_ROUNDS)
    yield plan(stage="partitioned", duplicates=2, consistency=strong, write_ack=WriteAck.FIRST)


def describe(plan):
    return f"{plan.stage}-{plan.store}-{plan.consistency}-{plan.write_ack}"


@pytest.mark.long
@pytest.mark.timeout(300 * LONG_ROUNDS)
@pytest.mark.parametrize("plan", list(long_plans()), ids=describe)
def test_nothing_is_lost_to_faults_two_at_a_time(plan, tmp_path):
    assert_sound(run_in_sandbox(plan, tmp_path), plan.consistency)
