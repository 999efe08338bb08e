"""The dispatcher under each policy, with the test in place of the agents."""

import pytest

from zoolander_sidecar.contract.layout import Reads
from zoolander_sidecar.reads.dispatch import MAX_OUTSTANDING, Dispatcher, PendingRead
from zoolander_sidecar.reads.policies import POLICIES, Setting
from zoolander_sidecar.reads.policies.base import RESCUE_SECONDS
from zoolander_sidecar.reads.policies.hedge import BUDGET, MAX_SAVED
from zoolander_sidecar.reads.queue import Feedback

LATENCY = 0.02
SERVICE = 0.001


class Agents:
    def __init__(self, reads, duplicates=3):
        self.setting = Setting(LATENCY)
        self.dispatcher = Dispatcher(POLICIES[reads](self.setting), self)
        self.duplicates, self.now = list(range(duplicates)), 0.0
        self.pending, self.cancelled = {}, []

    def candidates(self, read):
        return self.duplicates

    def send(self, read, duplicate, copy_id, spare):
        self.pending[copy_id] = duplicate, spare

    def cancel(self, duplicate, copy_id):
        self.cancelled.append(duplicate)

    def wake_at(self, moment):
        pass

    def read(self):
        self.dispatcher.start(read := PendingRead(), self.now)
        return read

    def holders(self, read):
        return [self.pending[copy_id] for copy_id in read.copies]

    def wait(self, seconds):
        self.now += seconds
        self.dispatcher.wake(self.now)

    def answer(self, *duplicates, queue=0, service=SERVICE):
        """All that they owe now."""
        for copy_id, (duplicate, _) in list(self.pending.items()):
            if duplicate in duplicates:
                del self.pending[copy_id]
                read, _ = self.dispatcher.answered(copy_id, Feedback(queue, 0, service), self.now)
                self.dispatcher.settle(read)
                self.dispatcher.refill(duplicate, self.now)

    def run(self, reads, gap):
        for _ in range(reads):
            self.read()
            self.now += gap
            self.answer(*self.duplicates)


@pytest.mark.parametrize("reads", Reads)
def test_a_read_at_a_duplicate_that_hangs_reaches_another(reads):
    agents = Agents(reads)
    read = agents.read()
    hung = agents.holders(read)[0][0]
    agents.wait(RESCUE_SECONDS)
    agents.answer(*{0, 1, 2} - {hung})
    assert read.settled


@pytest.mark.parametrize("reads", Reads)
def test_no_duplicate_owes_more_than_the_limit_and_the_rest_wait_their_turn(reads):
    agents = Agents(reads, duplicates=2)
    reads = [agents.read() for _ in range(3 * MAX_OUTSTANDING)]
    for _ in range(100):
        agents.wait(0.01)
    assert len(agents.pending) == 2 * MAX_OUTSTANDING
    for _ in range(100):
        agents.wait(0.01)
        agents.answer(0, 1)
    assert all(read.settled for read in reads)
    assert not agents.pending


@pytest.mark.parametrize("reads", Reads)
def test_a_duplicate_that_refused_is_passed_over(reads):
    agents = Agents(reads)
    read = agents.read()
    refuser = agents.holders(read)[0][0]
    assert agents.dispatcher.refused(next(iter(read.copies)), agents.now) is read
    assert refuser not in [duplicate for duplicate, _ in agents.holders(agents.read())]


def test_only_a_copy_that_may_have_met_a_queue_is_cancelled():
    agents = Agents(Reads.RACE, duplicates=2)
    agents.read()
    agents.answer(0)
    assert agents.cancelled == []
    agents.read()
    agents.answer(0)
    assert agents.cancelled == [1]


def test_hedge_waits_as_long_as_answers_usually_take():
    agents = Agents(Reads.HEDGE)
    agents.run(200, gap=0.002)
    read = agents.read()
    agents.wait(0.0019)
    assert len(read.copies) == 1
    agents.wait(0.0002)
    assert len({duplicate for duplicate, _ in agents.holders(read)}) == 2


def test_hedges_stay_within_their_budget():
    agents, reads = Agents(Reads.HEDGE), 2000
    copies = 0
    for number in range(reads):
        agents.read()
        agents.wait(LATENCY * (1 + number / 100))  # Each is slower than any before it.
        copies += len(agents.pending)
        agents.answer(0, 1, 2)
    assert BUDGET * reads <= copies - reads <= BUDGET * reads + MAX_SAVED


def test_a_duplicate_whose_first_answer_was_slow_gets_its_share_again():
    agents = Agents(Reads.HEDGE, duplicates=2)
    agents.read()
    agents.answer(0, service=300 * SERVICE)
    agents.run(100, gap=0.1)
    assert {agents.holders(agents.read())[0][0] for _ in range(4)} == {0, 1}


def test_under_a_tight_bound_auto_races_when_idle_and_chooses_one_when_busy():
    agents = Agents(Reads.AUTO)
    agents.run(200, gap=20 * SERVICE)
    assert [spare for _, spare in agents.holders(agents.read())] == [False, True, True]
    agents.run(2000, gap=SERVICE / 2.5)
    assert [spare for _, spare in agents.holders(agents.read())] == [False]


def test_auto_sends_one_copy_and_hedges_while_the_bound_leaves_room():
    agents = Agents(Reads.AUTO)
    agents.run(200, gap=SERVICE)
    agents.wait(1)
    read = agents.read()
    agents.wait(LATENCY / 10)
    assert len(read.copies) == 1
    agents.wait(LATENCY / 10)
    agents.wait(LATENCY / 5)
    assert sorted(agents.holders(read)) == [(0, False), (1, False), (2, False)]


def test_auto_sends_no_spare_while_the_sidecars_or_their_machines_are_busy():
    agents = Agents(Reads.AUTO)
    agents.setting.cpu_share = 0.9
    agents.run(200, gap=20 * SERVICE)
    assert [spare for _, spare in agents.holders(agents.read())] == [False]


def test_auto_gives_a_duplicate_that_falls_idle_the_oldest_unanswered_read():
    agents = Agents(Reads.AUTO, duplicates=2)
    agents.run(100, gap=20 * SERVICE)
    burst = [agents.read() for _ in range(6)]
    for _ in burst:
        agents.answer(0)
    assert all(read.settled for read in burst)


def test_c3_prefers_the_short_queue():
    agents = Agents(Reads.C3, duplicates=2)
    agents.read()
    agents.read()
    agents.answer(0, queue=5)
    agents.answer(1, queue=1)
    assert agents.holders(agents.read()) == [(1, False)]


def test_c3_holds_back_a_burst_beyond_its_rate_and_sends_it_later():
    agents = Agents(Reads.C3, duplicates=1)
    burst = [agents.read() for _ in range(100)]
    assert 0 < len(agents.pending) < len(burst)
    agents.wait(0.1)
    assert len(agents.pending) == len(burst)
