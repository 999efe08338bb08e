"""A Follower and a Gate over a store whose data is the list of entries that it has applied."""

from dataclasses import dataclass, field
from zlib import crc32

from tests.sidecar.replication.simulator.network import Process
from zoolander_sidecar.reads.gate import Gate
from zoolander_sidecar.replication.follower import Batch, Follower
from zoolander_sidecar.replication.messages import Cancel, Condition, Read
from zoolander_sidecar.replication.records import DurableState, EntryType, Outcome


@dataclass
class Disk:
    """What outlives a crash. A write's payload is a key's byte and then a unique value."""

    durable: DurableState
    entries: list = field(default_factory=list)
    values: dict = field(default_factory=dict)
    digest: int = 0

    def apply(self, entry):
        assert entry.ticket.number == len(self.entries) + 1, "an entry was applied out of order"
        self.entries.append(entry)
        if entry.entry_type is EntryType.AUDIT:
            return Outcome(digests=((0, self.digest),))
        if entry.entry_type is not EntryType.WRITE:
            return Outcome()
        self.values[entry.payload[0]] = entry.payload
        self.digest = crc32(entry.payload, self.digest)
        return Outcome(entry.payload, (entry.payload[0],))


class Agent(Process):
    reads_under_way = 0

    def __init__(self, cluster, index):
        super().__init__(cluster.world, f"agent-{index}")
        self.cluster, self.index = cluster, index
        self.follower = Follower(self.clock, cluster.limits, cluster.new_volume)
        self.gate = Gate(self.follower, lambda: self, lambda: self.world.now)
        self.store_up = False
        self.store_paused_until = 0.0
        self._store_life = 0
        self._open_store()

    @property
    def disk(self):
        return self.cluster.disks[self.index]

    def opened(self, link):
        self.follower.connected(link)

    def received(self, link, message):
        if isinstance(message, Read | Cancel):
            self.gate.receive(link, message)
        else:
            self.follower.receive(link, message)
            self._work()

    def closed(self, link):
        self.follower.disconnected(link)

    def tick(self):
        self.follower.report()
        self.gate.release()

    def crash_store(self, seconds):
        self._store_life += 1
        self.store_up = False
        self.follower.closed("the store crashed")
        self._in_store(seconds, self._open_store)

    def _open_store(self):
        self.store_up = True
        self.follower.opened(self.disk.durable)
        self._work()

    def _in_store(self, seconds, action):
        life = self._store_life
        seconds += max(0.0, self.store_paused_until - self.world.now)
        self.after(seconds, lambda: life == self._store_life and action())

    def read(self, payload, keys, done):
        # The disk may be ahead, and an answer must be true of the follower's ticket.
        applied = self.disk.entries[: self.follower.durable.ticket.number]
        done(next((e.payload for e in reversed(applied) if e.payload[:1] == payload), b""))

    def _work(self):
        job = self.follower.next_job()
        if isinstance(job, Batch):
            self._in_store(self.world.delay() / 2, lambda: self._store(job))
        elif job:
            self._in_store(self.world.delay(), lambda: self._wipe(job))

    def _store(self, batch):
        """Durable now, and reported a moment later: a crash may fall in between."""
        entries = batch.entries[:3]  # A store may cut a batch short.
        outcomes = [self.disk.apply(entry) for entry in entries]
        self.disk.durable = batch.durable.after(entries)

        def report():
            self.follower.applied(batch, outcomes)
            self.gate.release()
            self._work()

        self._in_store(self.world.delay() / 2, report)

    def _source(self, order):
        source = self.cluster.agents.get(order.source_duplicate)
        if (
            source
            and source.alive
            and source.follower.condition is Condition.READY
            and not self.world.is_cut(self, source)
        ):
            return source.disk
        self.crash_store(0.2)
        return None

    def _wipe(self, order):
        if self._source(order):
            self.cluster.destroy(self.index, Disk(order.blank))
            self._in_store(self.world.random.random() * 0.5, lambda: self._fill(order))

    def _fill(self, order):
        if source := self._source(order):
            durable = order.blank.copied_from(source.durable)
            copy = Disk(durable, list(source.entries), dict(source.values), source.digest)
            self.cluster.disks[self.index] = copy
            self._open_store()
