"""A read that polls shows what the sequencer has acknowledged to other proxies."""

import asyncio
from types import SimpleNamespace

import pytest

from zoolander_sidecar.contract.layout import Address, Duplicate
from zoolander_sidecar.net.ticker import system_clock
from zoolander_sidecar.reads.messages import Answer, Read
from zoolander_sidecar.replication.commit_stream import CommitStream
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.messages import Commit, Result
from zoolander_sidecar.replication.ownership import ShardOwnership
from zoolander_sidecar.replication.peer import Peer
from zoolander_sidecar.replication.records import Outcome, Ticket
from zoolander_sidecar.routing.route import Route
from zoolander_sidecar.routing.traffic import Traffic

KEYS = (5,)


class Proxy:
    """With one duplicate and a sequencer, both of which the test plays."""

    def __init__(self, *, is_sequencer):
        nothing = dict.fromkeys(("awaited", "moved", "changed"), lambda *_: None)
        self.commits = CommitStream(1, SimpleNamespace(**nothing), system_clock(), Limits())
        self.sent, self.results = [], []
        peer = Peer(Duplicate(0, Address("agent", 1)))
        peer.link = SimpleNamespace(send=self.sent.append)
        self.route = Route(0, self.commits, {0: peer}, Traffic(1.0))
        self.follow(is_own=is_sequencer)
        self.hear()

    def follow(self, *, is_own):
        self.asked = []
        self.link = SimpleNamespace(send=self.asked.append)
        self.commits.follow(self.link, is_own=is_own)

    def hear(self, *outcomes):
        results = [Result(1, 9, 1, outcome, False, None) for outcome in outcomes]
        news = Commit(
            0, 1, 0, results, 1, 0, ShardOwnership(), 0, (0,), (1,), 0, 0, self.asked[-1].poll
        )
        self.commits.receive(self.link, news)

    def answer(self, number, result):
        read = [each for each in self.sent if isinstance(each, Read)][-1]
        self.route.race.receive(0, Answer(read.id, Ticket(1, number), number, 0, result, 0, 0, 0))


@pytest.mark.parametrize("deposed", [False, True], ids=["a follower", "a deposed sequencer"])
def test_a_lagging_duplicates_answer_is_not_used_though_it_comes_before_the_news(deposed):
    async def read():
        proxy = Proxy(is_sequencer=deposed)
        options = {"strong": False, "allow_stale": False, "exact": False, "polls": True}
        proxy.route.ask(KEYS, b"", proxy.results.append, **options)
        if deposed:
            proxy.follow(is_own=False)
        proxy.answer(0, b"old")
        await asyncio.sleep(0)
        proxy.hear(Outcome(keys=KEYS))
        proxy.answer(1, b"new")
        return proxy.results

    assert asyncio.run(read()) == [b"new"]
