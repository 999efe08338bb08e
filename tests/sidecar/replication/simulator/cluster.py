"""One partition, its proxies, and a control loop that follows the same steps as the real one."""

from functools import partial
from itertools import count

from tests.sidecar.replication.simulator.agent import Agent, Disk
from tests.sidecar.replication.simulator.history import History
from tests.sidecar.replication.simulator.network import World
from tests.sidecar.replication.simulator.proxy import Proxy
from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.layout import (
    Address,
    Duplicate,
    Layout,
    Partition,
    Phase,
    Reads,
    Seed,
    StoreKind,
)
from zoolander_sidecar.replication.limits import Limits
from zoolander_sidecar.replication.records import DurableState

# Small and short, so that every bound and time-out is reached within a brief schedule.
LIMITS = Limits(
    lease_seconds=0.5,
    stall_seconds=0.8,
    claim_seconds=0.8,
    rebuild_retry_seconds=0.5,
    audit_seconds=1.0,
    log_entries=40,
    log_import_bytes=300,
    window_entries=8,
    pending_entries=8,
    admission_lag=6,
    recall_margin=8,
)


class Cluster:
    def __init__(self, random, duplicates, proxies, write_ack):
        self.world = World(random)
        self.limits = LIMITS
        self.history = History(self)
        self.load = 2
        self.write_ack = write_ack
        self.reads = random.choice(list(Reads))
        self.wanted = duplicates
        self.new_number = count(1).__next__
        self.disks, self.agents, self.phases = {}, {}, {}
        self.layouts = []
        self.proxies = []
        for index in range(duplicates):
            self._add(index)
        self.seed = Seed(1, 0, self.disks[0].durable.volume)
        self.publish()
        self.proxies = [Proxy(self, index, self.layouts[-1]) for index in range(proxies)]
        self._steer()

    @property
    def generation(self):
        return self.seed.generation

    def new_volume(self):
        return f"volume-{self.new_number()}"

    def blank_disk(self):
        return Disk(DurableState(self.new_volume()))

    def publish(self):
        """Each proxy hears of it in its own time."""
        duplicates = tuple(
            Duplicate(index, Address(f"agent-{index}", 1), phase)
            for index, phase in self.phases.items()
        )
        self.layouts.append(
            Layout(
                version=len(self.layouts) + 1,
                store=StoreKind.ZOOKEEPER,
                latency_seconds=0.1,
                reads=self.reads,
                write_ack=self.write_ack,
                partitions=(Partition(0, duplicates, self.seed),),
            )
        )

    def destroy(self, index, replacement):
        """A volume is wiped or deleted on the product's own decision."""
        victim = self.disks.pop(index)
        if replacement:
            self.disks[index] = replacement
        if self.history.is_held_by(victim.entries):
            held = any(self.history.is_held_by(disk.entries) for disk in self.disks.values())
            assert held, f"duplicate {index} was destroyed with the only copy of a write"

    def restart_proxy(self, index):
        layout = self.world.random.choice(self.layouts[-3:])
        if layout.partitions[0].seed != self.seed:
            layout = self.layouts[-1]
        self.proxies[index] = Proxy(self, index, layout)

    def standings(self):
        """As the working sequencer of the latest layout gives them."""
        statuses = [
            proxy.replicator.status()
            for proxy in self.proxies
            if proxy.alive and not proxy.paused and proxy.layout is self.layouts[-1]
        ]
        working = [status for status in statuses if status.sequencer and status.serving]
        latest = max(working, key=lambda status: status.epoch, default=None)
        return {d.index: d.standing for d in latest.duplicates} if latest else {}

    def check_bounds(self, proxy):
        if sequencer := proxy.replicator.sequencer:
            kept = sequencer.log.last.number - sequencer.log.base.number
            assert kept <= 4 * LIMITS.log_entries, f"the log grew to {kept} entries"

    def _add(self, index):
        self.disks[index], self.phases[index] = self.blank_disk(), Phase.SERVING
        self.agents[index] = Agent(self, index)

    def _steer(self):
        self.world.after(0.3, self._steer)
        for proxy in self.proxies:
            if proxy.layout is not self.layouts[-1] and self.world.random.random() < 0.6:
                proxy.after(self.world.delay(), partial(proxy.configure, self.layouts[-1]))
        last = max(self.phases)
        phase, surplus = self.phases[last], len(self.phases) > self.wanted
        if phase is Phase.RETIRED:
            self.agents.pop(last).crash()
            self.destroy(last, None)
            del self.phases[last]
        elif surplus and phase is Phase.SERVING:
            self.phases[last] = Phase.LEAVING
        elif surplus and self.standings().get(last) is Standing.RELEASED:
            self.phases[last] = Phase.RETIRED
        elif not surplus and phase is Phase.LEAVING:
            self.phases[last] = Phase.SERVING
        elif len(self.phases) < self.wanted:
            self._add(last + 1)
        else:
            return
        self.publish()
