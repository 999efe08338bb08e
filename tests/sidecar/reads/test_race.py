"""No policy leaves a read waiting while a duplicate could answer it. Time is virtual."""

from random import Random
from types import SimpleNamespace

import pytest

from tests.sidecar.replication.simulator.network import TICK, World
from zoolander_sidecar.contract.layout import Address, Duplicate, Reads
from zoolander_sidecar.reads.messages import Answer, Cancel, Refusal
from zoolander_sidecar.reads.race import HEAVY_BYTES, Race, RacedRead
from zoolander_sidecar.replication.clock import Clock
from zoolander_sidecar.replication.commit_stream import CommitStream
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.peer import Peer
from zoolander_sidecar.replication.records import Ticket

KEYS = (5,)
QUICK = 0.0004
HEDGING = [Reads.AUTO, Reads.RACE, Reads.HEDGE]


class Proxy:
    """With two duplicates, each of which the test plays by a function of the message."""

    def __init__(self, reads):
        self.world, self._alarm = World(Random(0)), None
        listener = SimpleNamespace(awaited=lambda: None)
        self.commits = CommitStream(1, listener, Clock(lambda: 0, lambda: 0), Limits())
        self.commits.epoch, self.commits.in_sync = 1, (0, 1)
        self.agents = {index: self.answering(index) for index in (0, 1)}
        peers = {index: self._peer(index) for index in (0, 1)}
        self.race = Race(self.commits, peers, self, lambda _: None)
        self.race.configure(reads, 0.015)
        self.every(TICK, self.race.tick)

    def _peer(self, index):
        def send(message):
            self.agents[index](message)

        peer = Peer(Duplicate(index, Address("agent", 1)))
        peer.link = SimpleNamespace(send=send)
        return peer

    def now(self):
        return self.world.now

    def wake_at(self, moment):
        self._alarm = moment
        seconds = max(moment - self.now(), 0.001)
        self.world.after(seconds, lambda: moment == self._alarm and self.race.wake())

    def every(self, seconds, action):
        self.world.after(seconds, lambda: (action(), self.every(seconds, action)))

    def write(self):
        self.commits.number += 1
        self.commits._changes.record(KEYS, self.commits.number)
        self.race.moved()

    def reply(self, index, message, seconds=QUICK):
        self.world.after(seconds, lambda: self.race.receive(index, message))

    def answering(self, index, seconds=QUICK, ahead=0, queue=0, size=0):
        def agent(message):
            if not isinstance(message, Cancel):
                number = self.commits.number + ahead
                ticket, result = Ticket(1, number), bytes(size)
                answer = Answer(message.id, ticket, number, 0, result, queue, 0, seconds)
                self.reply(index, answer, seconds * (1 + index / 4))

        return agent

    def read(self):
        """How long it took, and how many copies."""
        began, copies, took = self.now(), self.race.copies.total(), []

        def ready():
            if self.race.take(read) is not None:
                took.append(self.now() - began)

        read = RacedRead(KEYS, b"", ready)
        self.race.start(read)
        self.world.run(5, until=lambda: took)
        assert took, "it was never answered"
        return took[0], self.race.copies.total() - copies


@pytest.mark.parametrize("reads", Reads)
def test_a_busy_key_is_read_once_the_feed_has_caught_up_with_the_first_answer(reads):
    proxy = Proxy(reads)
    for _ in range(70):
        proxy.read()
    proxy.agents = {index: proxy.answering(index, ahead=10) for index in (0, 1)}
    proxy.every(0.001, proxy.write)
    seconds, copies = proxy.read()
    assert seconds < 0.012
    assert copies <= 2


@pytest.mark.parametrize("reads", Reads)
def test_a_favourite_whose_answers_are_always_overtaken_does_not_keep_the_read(reads):
    proxy = Proxy(reads)
    proxy.commits.in_sync, proxy.agents[1] = (1,), proxy.answering(1, seconds=0.3)
    proxy.read()
    proxy.commits.in_sync = (0, 1)
    proxy.agents = {0: proxy.answering(0, seconds=0.005), 1: proxy.answering(1, seconds=0.0001)}
    proxy.every(0.0021, proxy.write)
    assert proxy.read()[0] < 0.05


@pytest.mark.parametrize("reads", HEDGING)
def test_a_duplicate_that_refused_once_is_asked_again_while_the_other_is_paused(reads):
    proxy = Proxy(reads)
    proxy.agents = {0: lambda _: None, 1: lambda read: proxy.reply(1, Refusal(read.id))}
    proxy.world.after(0.02, lambda: proxy.agents.update({1: proxy.answering(1)}))
    assert proxy.read()[0] < 0.2


@pytest.mark.parametrize("reads", HEDGING)
def test_a_stalled_duplicate_is_avoided_though_cancelling_leaves_it_owing_nothing(reads):
    proxy = Proxy(reads)
    proxy.agents = {0: proxy.answering(0, queue=1), 1: proxy.answering(1, 2 * QUICK)}
    proxy.read()
    proxy.agents[0] = lambda sent: isinstance(sent, Cancel) and proxy.reply(0, Refusal(sent.id))
    assert max(proxy.read()[0] for _ in range(300)) < 0.015


@pytest.mark.parametrize("reads", HEDGING)
def test_a_read_with_a_huge_answer_is_not_raced_until_that_shrinks(reads):
    proxy = Proxy(reads)
    proxy.agents = {i: proxy.answering(i, seconds=0.05, size=HEAVY_BYTES + 1) for i in (0, 1)}
    assert [proxy.read()[1] > 1 for _ in range(3)] == [True, False, False]
    proxy.agents = {index: proxy.answering(index, seconds=0.05) for index in (0, 1)}
    assert [proxy.read()[1] > 1 for _ in range(2)] == [False, True]


@pytest.mark.parametrize("reads", Reads)
@pytest.mark.parametrize("stalled", [0, 1])
def test_a_read_with_a_huge_answer_still_gets_past_a_stalled_duplicate(reads, stalled):
    proxy = Proxy(reads)
    proxy.agents = {index: proxy.answering(index, size=HEAVY_BYTES + 1) for index in (0, 1)}
    proxy.read()
    proxy.agents[stalled] = lambda _: None
    assert proxy.read()[0] < 1.1
