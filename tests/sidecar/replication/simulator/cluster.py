"""One partition, its proxies, and a control loop that follows the same steps as the real one.

Each duplicate and the witness have a machine of their own. A proxy shares one of those, or none.
"""

from collections import defaultdict
from functools import partial
from itertools import count

from msgspec.structs import replace

from tests.sidecar.replication.simulator.agent import Agent
from tests.sidecar.replication.simulator.disks import StoreDisk, Volume
from tests.sidecar.replication.simulator.history import History
from tests.sidecar.replication.simulator.network import Machine, World
from tests.sidecar.replication.simulator.proxy import Proxy
from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.layout import (
    WITNESS,
    Address,
    Duplicate,
    Layout,
    Partition,
    Phase,
    Reads,
    Seed,
    StoreKind,
    Witness,
    WriteAck,
)
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.quorum import Member, Quorum, Roster
from zoolander_sidecar.replication.records import DurableState, Entry, EntryType, Ticket

# Small and short, so that every bound and timeout is reached within a brief schedule.
LIMITS = Limits(
    lease_seconds=0.35,
    min_takeover_seconds=0.15,
    stall_seconds=0.6,
    claim_seconds=0.5,
    rebuild_retry_seconds=0.4,
    audit_seconds=1.0,
    tail_entries=12,
    tail_import_bytes=300,
    window_entries=8,
    batch_entries=6,
    pending_entries=8,
    admission_lag=6,
    replay_entries=10,
    recall_margin=8,
)


class Cluster:
    def __init__(self, random, duplicates, proxies, write_ack, upgraded=False, limits=LIMITS):
        self.world = World(random)
        self.limits = limits
        self.history = History(self)
        self.load = 2
        self.max_unrecorded = 0
        """How far a store's record of its position may lag, as Cassandra's does."""
        self.write_ack = write_ack
        self.reads = random.choice(list(Reads))
        self.wanted = duplicates
        self.without_vote = set()
        self.loop_runs = True
        self.copies = 0
        self.new_number = count(1).__next__
        self.machines = defaultdict(lambda: Machine(random.uniform(-0.5, 0.5)))
        self.volumes, self.agents, self.phases = {}, {}, {}
        """By duplicate, or WITNESS."""
        self.layouts = []
        self.proxies = []
        for index in range(-(duplicates > 1), duplicates):
            self._add(index)
        if upgraded:
            self._fill_as_format_1()
        self.seed = Seed(1, 0, self.stores[0].durable.volume)
        self.publish()
        self._hosts = random.sample(range(WITNESS, 4), proxies)
        self.proxies = [Proxy(self, index, self.layouts[-1]) for index in range(proxies)]
        self._steer()

    @property
    def generation(self):
        return self.seed.generation

    @property
    def stores(self):
        return {index: volume.store for index, volume in self.volumes.items() if volume.store}

    @property
    def processes(self):
        return [*self.agents.values(), *self.proxies]

    @property
    def was_lone(self):
        """Whether any layout has asked for a single duplicate."""
        partitions = (layout.partitions[0] for layout in self.layouts)
        return any(sum(d.phase is Phase.SERVING for d in p.duplicates) == 1 for p in partitions)

    def machine_of(self, index):
        return self.machines[index]

    def machine_of_proxy(self, index):
        return self.machines[self._hosts[index]]

    def new_volume(self):
        return f"volume-{self.new_number()}"

    def blank_volume(self, index):
        return Volume(None if index == WITNESS else StoreDisk(DurableState(self.new_volume())))

    def publish(self):
        """Each proxy hears of it in its own time."""
        listed = {
            index: (Address(f"agent-{index}", 1), phase, index not in self.without_vote)
            for index, phase in self.phases.items()
        }
        witness = Witness(*listed.pop(WITNESS)) if WITNESS in listed else None
        duplicates = tuple(Duplicate(index, *rest) for index, rest in listed.items())
        self.layouts.append(
            Layout(
                version=len(self.layouts) + 1,
                store=StoreKind.ZOOKEEPER,
                latency_seconds=0.1,
                reads=self.reads,
                write_ack=self.write_ack,
                partitions=(Partition(0, duplicates, self.seed, witness=witness),),
            )
        )

    def accept_loss(self):
        """From the store that is furthest ahead."""
        index = max(self.stores, key=lambda index: self.stores[index].durable.position)
        self.seed = Seed(self.generation + 1, index, self.stores[index].durable.volume)
        self.history.forgive()
        self.publish()

    def restart_agent(self, index):
        self.agents[index].crash()
        self.agents[index] = Agent(self, index)

    def restart_proxy(self, index):
        layout = self.world.random.choice(self.layouts[-3:])
        if layout.partitions[0].seed != self.seed:
            layout = self.layouts[-1]
        self.proxies[index] = Proxy(self, index, layout)

    def status(self):
        """That of the working sequencer of the latest layout, if there is one."""
        leading = [
            proxy
            for proxy in self.proxies
            if proxy.alive
            and not proxy.paused
            and proxy.layout is self.layouts[-1]
            and proxy.replicator.sequencer
            and proxy.commits.serving
        ]
        latest = max(leading, key=lambda proxy: proxy.replicator.sequencer.epoch, default=None)
        return latest and latest.replicator.status()

    def status_tracker(self):
        status = self.status()
        members = (*status.duplicates, status.witness) if status else ()
        return {each.index: each.standing for each in members if each}

    def check(self, proxy):
        if sequencer := proxy.replicator.sequencer:
            self.history.may_trim(sequencer, proxy.replicator.peers)
            kept = sequencer.tail.last - max(sequencer.tail.base, sequencer.shipper.first_number)
            assert kept <= 6 * LIMITS.tail_entries, f"the sequencer keeps {kept} entries"

    def _fill_as_format_1(self):
        """As the first release leaves its stores when it is killed: some a little behind."""
        random, stores = self.world.random, self.stores
        members = tuple(Member(index, disk.durable.volume) for index, disk in stores.items())
        roster = Roster(1, 1, Quorum(members, self.write_ack))
        entries = [Entry(Ticket(1, 1), 1, EntryType.NOOP, roster=roster)]
        entries += [
            Entry(Ticket(1, n), n, EntryType.WRITE, 0, n, b"\0old %d" % n) for n in range(2, 6)
        ]
        for disk in stores.values():
            applied = entries[: random.choice([3, 5, 5, 5])]
            for entry in applied:
                disk.apply(entry)
            disk.durable = replace(disk.durable, promised=1).after(applied)
        lengths = sorted(len(disk.entries) for disk in stores.values())
        needed = len(lengths) // 2 + 1 if self.write_ack is WriteAck.MAJORITY else 1
        self.history.seen = {e.ticket.number: e.payload for e in entries[: lengths[-needed]]}

    def _add(self, index):
        self.volumes[index], self.phases[index] = self.blank_volume(index), Phase.SERVING
        self.agents[index] = Agent(self, index)

    def _steer(self):
        self.world.after(0.15, self._steer)
        if not self.loop_runs:
            return
        for proxy in self.proxies:
            if proxy.layout is not self.layouts[-1] and self.world.random.random() < 0.7:
                proxy.after(self.world.delay(), partial(proxy.configure, self.layouts[-1]))
        last = max(self.phases)
        if self.wanted > last + 1 and self.phases[last] is Phase.SERVING:
            self._add(last + 1)
            self.publish()
        elif self._step(last, last < self.wanted) or self._step(WITNESS, last > 0):
            self.publish()

    def _step(self, index, wanted):
        """Whether it changed the layout."""
        phase = self.phases.get(index)
        if phase is None and wanted:
            self._add(index)
        elif phase is Phase.RETIRED:
            self.agents.pop(index).crash()
            del self.volumes[index], self.phases[index]
        elif phase is (Phase.LEAVING if wanted else Phase.SERVING):
            self.phases[index] = Phase.SERVING if wanted else Phase.LEAVING
        elif phase is Phase.LEAVING and self.status_tracker().get(index) is Standing.RELEASED:
            self.phases[index] = Phase.RETIRED
        else:
            return False
        return True
