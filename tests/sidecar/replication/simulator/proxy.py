"""A Replicator, a Watchdog and a Race, with a client that checks all that it is told."""

from functools import partial

from tests.sidecar.replication.simulator.network import Alarm, Process, connect
from zoolander_sidecar.contract.layout import Address
from zoolander_sidecar.reads.cache import AnswerCache
from zoolander_sidecar.reads.messages import Answer, Refusal
from zoolander_sidecar.reads.race import Race, RacedRead
from zoolander_sidecar.replication.commit_stream import CommitStream
from zoolander_sidecar.replication.messages import Grant, Logged, Report
from zoolander_sidecar.replication.records import EntryType
from zoolander_sidecar.replication.replicator import Replicator
from zoolander_sidecar.replication.watchdog import Watchdog

KEYS = 3


class Proxy(Process):
    def __init__(self, cluster, index, layout):
        super().__init__(cluster.world, f"proxy-{index}", cluster.machine_of_proxy(index))
        self.cluster, self.layout = cluster, layout
        self.address = Address(self.name, 1)
        self.commits = CommitStream(cluster.new_number(), self, self.clock, cluster.limits)
        self.replicator = Replicator(
            layout,
            layout.partitions[0],
            self.address,
            self.commits,
            self.clock,
            cluster.limits,
            self.world.random,
        )
        self._watchdog = Watchdog(self.replicator, Alarm(self, lambda: self._watchdog.wake()))
        alarm = Alarm(self, lambda: self.race.wake())
        self.race = Race(self.commits, self.replicator.peers, alarm, lambda _: None)
        self.race.configure(layout.reads, layout.latency_seconds)
        self._cache = AnswerCache()
        self._cache.resize(self.world.random.choice([0, 1 << 20]))
        self.unanswered = []
        self._links = {}
        self._sequencer = None
        self._sequencer_address = None

    def configure(self, layout):
        if layout.version > self.layout.version:
            self.layout = layout
            self.race.configure(layout.reads, layout.latency_seconds)
            self.replicator.configure(layout, layout.partitions[0])
            for index in self._links.keys() - self.replicator.peers.keys():
                self._links.pop(index).sever()
                self.race.unlinked(index)

    def tick(self):
        for index in self.replicator.peers.keys() - self._links.keys():
            received, closed = partial(self._from_agent, index), partial(self._lost_agent, index)
            if link := connect(self, self.cluster.agents.get(index), received, closed):
                self._links[index] = link
                self.replicator.agent_linked(index, link)
        self.clock.agree()
        self.replicator.tick()
        self.race.tick()
        self._call_sequencer()
        if self.commits.epoch and not self.commits.full:
            for _ in range(self.world.random.randint(0, self.cluster.load)):
                self.after(self.world.random.random() * 0.1, self._act)
        self.cluster.check(self)

    def opened(self, link):
        pass

    def received(self, link, message):
        self.replicator.from_proxy(link, message)

    def closed(self, link):
        self.replicator.proxy_unlinked(link)

    def changed(self, outcome):
        self.cluster.history.saw(self.commits, outcome)

    def moved(self):
        self._watchdog.moved()
        self.race.moved()

    def awaited(self):
        self._watchdog.expect()

    def has_reached(self, handover):
        return True

    def ownership_changed(self):
        pass

    def lost_track(self, before):
        self._cache.clear()
        for pending in self.unanswered:
            if isinstance(pending, RacedRead):
                pending.finished = True
        self.unanswered.clear()

    def _act(self):
        random = self.world.random
        key, roll = bytes([random.randrange(KEYS)]), random.random()
        if roll < 0.5:
            payload = key + b"%d" % self.cluster.new_number()
            self._submit(EntryType.WRITE, payload, partial(self._written, payload))
        elif roll < 0.55:
            self._submit(EntryType.SYNC, b"", lambda _: None)
        elif roll < 0.58:
            self._submit(EntryType.IMPORT, b"r" * 100, lambda _: None)
        elif roll < 0.7:
            # A strong read: whatever any proxy had acknowledged before it began must show.
            known = self.cluster.history.last
            self._submit(EntryType.NOOP, b"", lambda _: self._read(key, known))
        else:
            self._read(key, (0, 0))

    def _submit(self, entry_type, payload, done):
        token = object()
        self.unanswered.append(token)
        self.commits.submit(
            entry_type, payload, lambda o: (self.unanswered.remove(token), done(o)), version=None
        )

    def _written(self, payload, outcome):
        assert outcome.result == payload, "a write was given another's outcome"
        self.cluster.history.acknowledged(self.commits, payload)

    def _read(self, key, known):
        def ready():
            if (value := self.race.take(read)) is not None:
                self.unanswered.remove(read)
                self.cluster.history.read(self.commits, key, value, known)

        read = RacedRead((key[0],), key, ready, cache=self._cache)
        self.unanswered.append(read)
        self.race.start(read)

    def _from_agent(self, index, link, message):
        if self._links.get(index) is not link:
            return
        if type(message) in (Answer, Refusal):
            self.race.receive(index, message)
        else:
            self.replicator.from_agent(index, message)
            if type(message) in (Grant, Logged) and (sequencer := self.replicator.sequencer):
                self.cluster.history.leads(self, sequencer)
            elif type(message) is Report:
                self._call_sequencer()

    def _lost_agent(self, index, link):
        if self._links.get(index) is link:
            del self._links[index]
            self.replicator.agent_linked(index, None)
            self.race.unlinked(index)

    def _call_sequencer(self):
        address = self.replicator.remote_sequencer
        if self._sequencer and address != self._sequencer_address:
            self._sequencer.sever()
            self._lost_sequencer(self._sequencer)
        if address and not self._sequencer:
            callee = next(p for p in self.cluster.proxies if p.address == address)
            link = connect(self, callee, self.replicator.from_sequencer, self._lost_sequencer)
            self._sequencer, self._sequencer_address = link, address
            if link:
                self.replicator.sequencer_linked(link)

    def _lost_sequencer(self, link):
        if link is self._sequencer:
            self._sequencer = None
            self.replicator.sequencer_linked(None)
