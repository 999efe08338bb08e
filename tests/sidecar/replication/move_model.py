"""Real Movers over two partitions that are only their logs, with every delay chosen by a seed.

A partition's data is the set of writes to the moving shard that it holds.
"""

from collections import deque
from dataclasses import dataclass
from random import Random
from types import SimpleNamespace, coroutine

import msgspec
from msgspec.structs import replace

from zoolander_sidecar.contract.admin import MoveStage
from zoolander_sidecar.contract.layout import (
    Address,
    Duplicate,
    Layout,
    Move,
    Partition,
    Seed,
    Sharding,
    StoreKind,
)
from zoolander_sidecar.contract.shard_sets import bit, unpack
from zoolander_sidecar.net.copy_link import CopyError
from zoolander_sidecar.proxy import mover, source
from zoolander_sidecar.replication.messages import CopyPart
from zoolander_sidecar.replication.ownership import ShardOwnership, Stage
from zoolander_sidecar.replication.records import DurableState, EntryType, Outcome, Ticket
from zoolander_sidecar.replication.seeding import seeded

SOURCE, TARGET = 0, 1
SHARD = 1
MOVE = Move(id=2, source=SOURCE, target=TARGET, shards=(SHARD,))
FINAL = (MoveStage.DONE, MoveStage.CANCELLED)


@coroutine
def until(condition):
    yield
    while not condition():
        yield


class Task:
    def __init__(self, steps):
        self.steps = steps

    def done(self):
        return False

    def cancel(self):
        self.steps.close()


def install(monkeypatch):
    """Puts the Mover's waiting and its sockets under the model's control."""
    fake = SimpleNamespace(sleep=lambda _: until(lambda: True), create_task=Task)
    monkeypatch.setattr(mover, "asyncio", fake)
    monkeypatch.setattr(source, "asyncio", fake)
    monkeypatch.setattr(source, "CopyLink", lambda agent, *_: Copy(agent))


@dataclass(frozen=True)
class State:
    generation: int
    ownership: ShardOwnership
    data: frozenset


class Log:
    def __init__(self, ownership):
        self.states = [State(1, ownership, frozenset())]
        self.survivable = [State(0, ShardOwnership(), frozenset()), self.now]
        """What a volume that outlives a loss may hold."""

    @property
    def now(self):
        return self.states[-1]

    def append(self, state):
        self.states.append(state)
        self.survivable.append(state)

    def apply(self, entry_type, payload, version, ownership):
        if version != self.now.ownership.version:
            return None
        ownership, data, result = ownership or self.now.ownership, self.now.data, b""
        if entry_type is EntryType.IMPORT and payload:
            data |= set(msgspec.json.decode(payload))
        if entry_type is EntryType.DROP and unpack(ownership.moving) & ~ownership.readable:
            data = frozenset(sorted(data)[: len(data) // 2])
            result = b"more" if data else b""
        self.append(State(self.now.generation, ownership, data))
        return Outcome(result)


class View:
    """A proxy's Route to a partition, and its CommitStream, which may be any distance behind."""

    def __init__(self, index, log, random):
        self.index, self.log, self.random = index, log, random
        self.commits = self
        self.epoch, self.number, self.stamp, self.in_sync = 1, 0, 0, (0,)
        self.peers = {0: SimpleNamespace(link=True, index=0, listed=SimpleNamespace(agent=self))}
        self.in_flight = deque()

    @property
    def ownership(self):
        return self.log.states[self.number].ownership

    @property
    def serving(self):
        """The sequencer of a generation that was given up has long been silent."""
        return self.log.states[self.number].generation == self.log.now.generation

    async def submit(self, entry_type, payload, version, *, ownership):
        landed = []
        self.in_flight.append(((entry_type, payload, version, ownership), landed))
        await until(lambda: landed and self.number >= landed[0])
        return landed[1]

    def deliver(self):
        """A submission lands even if its Mover has been stopped."""
        if self.in_flight and self.serving:
            submission, landed = self.in_flight.popleft()
            outcome = self.log.apply(*submission)
            landed += len(self.log.states) - 1, outcome

    def follow(self):
        """Whether it kept track."""
        states, before = self.log.states, self.number
        self.number = min(len(states) - 1, before + self.random.choice([1, 3, 1000]))
        if states[self.number].generation == states[before].generation:
            return True
        self.number = len(states) - 1
        self.in_flight.clear()
        return False


class Copy:
    def __init__(self, view):
        self._view = view
        self._number = 0
        self._level = False

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    async def ask(self, request):
        await until(lambda: True)
        view, random = self._view, self._view.random
        if random.random() < 0.05 or not view.serving:
            raise CopyError("it went silent")
        earliest = max(self._number, request.need.number)
        self._number = random.choice([earliest, len(view.log.states) - 1])
        rows = sorted(view.log.states[self._number].data)
        self._level = self._level or random.random() < 0.6
        at = Ticket(view.epoch, self._number)
        if self._level:
            return CopyPart(msgspec.json.encode(rows), DurableState("source"), at=at)
        return CopyPart(msgspec.json.encode(rows[: len(rows) // 2]), at=at)


class Proxy:
    def __init__(self, model):
        self.views = [View(index, log, model.random) for index, log in enumerate(model.logs)]
        self.mover = mover.Mover(MOVE, *self.views, b"")

    def adopt(self, move):
        if move != self.mover.move:
            self.mover.run(False)
            self.mover = mover.Mover(move, *self.views, b"")

    def step(self):
        self.mover.run(True)
        self.mover._task.steps.send(None)

    def follow(self, view):
        if not view.follow():
            self.mover.run(False)


class Model:
    def __init__(self, seed):
        self.random = Random(seed)
        self.move = MOVE
        self.generations = [1, 1]
        layout = replace(self.layout(), moves=())
        self.logs = [Log(seeded(layout, index, ShardOwnership())) for index in (SOURCE, TARGET)]
        self.proxies = [Proxy(self) for _ in range(self.random.randint(1, 3))]
        self.acknowledged = set()
        self.writes = 0
        self.verdict = None
        """The first final stage that any proxy reported."""

    def run(self, losses=()):
        """Rivals, stops and perhaps a cancellation; then one Mover, which must finish."""
        random = self.random
        steps = random.choice([20, 60, 150])
        cancel_at = random.randrange(2 * steps)
        lose_at = {random.randrange(steps): index for index in losses}
        proxy = self.proxies[0]
        for step in range(steps):
            if step == cancel_at:
                self.move = replace(MOVE, cancel=True)
            if step in lose_at and not self.verdict:
                self._lose(lose_at[step])
            # Rivals do the most harm during the hold.
            if random.random() < (0.3 if self.logs[SOURCE].now.ownership.stage else 0.04):
                proxy = random.choice(self.proxies)
                for view in proxy.views:
                    if view.serving and random.random() < 0.5:
                        proxy.follow(view)
            if random.random() < 0.01:
                proxy.mover.run(False)
            if random.random() < 0.05:
                proxy.adopt(self.move)
            # The loop asks now and then, and may be down for a whole move.
            self._step(proxy, believed=not losses or random.random() < 0.02)
        for other in self.proxies:
            other.mover.run(False)
        proxy.adopt(self.move)
        for _ in range(1000):
            self._step(proxy, believed=True)
            if proxy.mover.status().stage in FINAL:
                proxy.mover.run(False)
                return self.verdict
        raise AssertionError(f"the move is stuck: {[log.now.ownership for log in self.logs]}")

    def _step(self, proxy, *, believed):
        random = self.random
        proxy.step()
        for view in proxy.views:
            if random.random() < 0.7:
                view.deliver()
            if random.random() < (0.7 if view.serving else 0.03):
                proxy.follow(view)
        writers = [log for log in self.logs if log.now.ownership.writable & bit(SHARD)]
        assert len(writers) <= 1, "two writers"
        for log in writers:
            assert self.acknowledged <= log.now.data, "the writer lacks an acknowledged write"
            if random.random() < 0.1:
                self.writes += 1
                self.acknowledged.add(self.writes)
                log.append(
                    State(log.now.generation, log.now.ownership, log.now.data | {self.writes})
                )
        stage = proxy.mover.status().stage
        if stage in FINAL:
            self._check_final(stage)
            self.verdict = self.verdict or (stage if believed else None)
        if self.verdict:
            self._check_final(self.verdict)

    def _check_final(self, stage):
        source, target = (log.now for log in self.logs)
        keeper, other = (target, source) if stage is MoveStage.DONE else (source, target)
        assert stage is MoveStage.DONE or self.move.cancel, "cancelled unasked"
        assert keeper.ownership.writable & bit(SHARD), f"{stage} is not true"
        assert not other.ownership.readable & bit(SHARD), f"{stage} is not true"
        assert not other.data, f"{stage} left data behind"
        assert source.ownership.stage is target.ownership.stage is Stage.IDLE, (
            f"{stage} is not true"
        )

    def _lose(self, index):
        """Only what the partition alone answered for may be forgotten."""
        log = self.logs[index]
        back = self.random.choice([1, 1, 2, 4, 8, 1000])
        del log.survivable[max(1, len(log.survivable) - back + 1) :]
        survivor = log.survivable[-1]
        adopted = self.logs[TARGET].now.ownership.readable & bit(SHARD)
        given_up = not self.logs[SOURCE].now.ownership.readable & bit(SHARD)
        if (index == TARGET) == bool(adopted or given_up):
            self.acknowledged &= survivor.data
        self.generations[index] += 1
        ownership = seeded(self.layout(), index, survivor.ownership)
        log.append(State(self.generations[index], ownership, survivor.data))

    def layout(self):
        duplicates = (Duplicate(0, Address("agent", 1)),)
        return Layout(
            version=sum(self.generations) + self.move.cancel,
            store=StoreKind.ZOOKEEPER,
            latency_seconds=1,
            sharding=Sharding(2),
            shards=(SOURCE, SOURCE),
            partitions=tuple(
                Partition(index, duplicates, Seed(generation, 0, "volume"))
                for index, generation in enumerate(self.generations)
            ),
            moves=(self.move,),
        )
