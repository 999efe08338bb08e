"""The set-ups of a fault run, and what can be done to each.

A fault is a context manager that yields its description once it has struck, and then heals.
"""

import os
import signal
import socket
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import product

from tests.faults import rigs
from tests.faults.connections import REGISTERS
from tests.faults.rigs import disk_of, erase, killed, paused, processes_of
from tests.faults.sandbox import cut, cut_off, full
from tests.faults.stepping import STEPS, SteppingRig
from tests.support.local_run import LocalRun, process_state
from tests.support.waiting import wait_until
from zoolander_sidecar.contract.admin import Standing
from zoolander_sidecar.contract.layout import WITNESS, Sharding, StoreKind
from zoolander_sidecar.protocols.zookeeper.shards import shard_of

_DISK_MEGABYTES = {StoreKind.ZOOKEEPER: 256, StoreKind.CASSANDRA: 512}


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _name(voter):
    return "the witness" if voter == WITNESS else f"duplicate {voter}"


class Supervised:
    """`zoolander run`, which restarts what dies, with all of its files on one small disk."""

    several_share = 0.0

    def __init__(self, sandbox, directory, plan):
        self._plan = plan
        self._run = LocalRun(
            directory,
            store={"kind": plan.store.value},
            duplicates={"min": plan.duplicates, "max": plan.duplicates},
            consistency=plan.consistency.value,
            writeAck=plan.write_ack.value,
        )
        sandbox.mount_small_disk(self._run.directory, _DISK_MEGABYTES[plan.store])
        roles = ("store", "agent", "witness", "proxy")
        self.faults = [partial(fault, r) for fault in (self._kill, self._pause) for r in roles]
        self.faults.append(self._pause_loop)
        self.lone_faults = [self._kill_loop, self._fill_disk, self._lose_machine]

    def __enter__(self):
        self._run.start()
        self.settle()
        self.endpoints = [("127.0.0.1", proxy["port"]) for proxy in self._processes("proxy")]
        return self

    def __exit__(self, *_):
        self._run.stop()

    def settle(self):
        duplicates = self._plan.duplicates

        def all_alive():
            processes = self._run.settled(duplicates)["processes"]
            return sum(bool(process_state(p["pid"])) for p in processes) == 2 * duplicates + 3

        def stores_listen():
            ports = [store["port"] for store in self._processes("store")]
            return len(ports) == duplicates and all(map(_listens, ports))

        # On a busy machine, Cassandra's start alone can use up the limit for settling.
        wait_until(stores_listen, limit_seconds=240, pause_seconds=0.2)
        wait_until(all_alive)

    def contents(self):
        return [rigs.store_contents(self._plan.store, s["port"]) for s in self._processes("store")]

    def logs(self):
        files = [self._run.log, *sorted(self._run.directory.glob("logs/*.log"))]
        return {file.name: file.read_text(errors="replace") for file in files}

    def _processes(self, role):
        return [p for p in self._run.wait_for(lambda _: True)["processes"] if p["role"] == role]

    def _choose(self, role, chance):
        def living():
            return [p for p in self._processes(role) if process_state(p["pid"])]

        return chance.choice(wait_until(living))["pid"]

    @contextmanager
    def _kill(self, role, chance):
        os.kill(self._choose(role, chance), signal.SIGKILL)
        yield f"kill {role}"

    @contextmanager
    def _pause(self, role, chance):
        with paused(self._choose(role, chance)):
            yield f"pause {role}"

    @contextmanager
    def _pause_loop(self, _):
        with paused(self._run.pid):
            yield "pause loop"

    @contextmanager
    def _kill_loop(self, _):
        self._run.stop(signal.SIGKILL)
        self._run.start()
        yield "kill loop, and with it every process"

    @contextmanager
    def _fill_disk(self, _):
        with full(self._run.directory):
            yield "fill the disk of every voter"

    @contextmanager
    def _lose_machine(self, chance):
        voter = chance.choice([*range(self._plan.duplicates), WITNESS])
        if voter == WITNESS:
            machine, disk = self._processes("witness"), "0-witness"
        else:
            both = self._processes("agent") + self._processes("store")
            machine, disk = [p for p in both if p["duplicate"] == voter], f"0-{voter}"
        pids = [self._choose("proxy", chance), *(process["pid"] for process in machine)]
        with paused(self._run.pid):  # So that nothing is restarted before the disk is gone.
            rigs.send(signal.SIGKILL, *pids)
            wait_until(lambda: not any(map(process_state, pids)))
            erase(self._run.directory / "stores" / disk)
        yield f"lose a machine with a proxy, {_name(voter)} and its disk"


class Networked:
    """A network namespace for each proxy and each voter, and a small disk for each duplicate."""

    several_share = 0.0

    def __init__(self, sandbox, directory, plan):
        for index in range(plan.duplicates):
            sandbox.mount_small_disk(directory / f"store-{index}", _DISK_MEGABYTES[plan.store])
        self._rig = rigs.RIGS[plan.store](
            directory,
            plan.duplicates,
            2,
            sandbox.new_machine,
            consistency=plan.consistency,
            write_ack=plan.write_ack,
        )
        self._sequencer = 0
        self.faults = [
            self._isolate_sequencer,
            self._isolate_duplicate,
            self._isolate_witness,
            self._split,
            self._cut_one_way,
            self._kill_sequencer,
            self._pause_sequencer,
            self._kill_witness,
        ]
        self.lone_faults = [self._fill_disk, self._lose_machine]

    def __enter__(self):
        with ExitStack() as stack:
            rig = stack.enter_context(self._rig)
            self.endpoints = rigs.endpoints(rig)
            self._proxies = [proxy.place for proxy in rig.proxies]
            self._duplicates = [agent.place for agent in rig.agents.values()]
            self._voters = [*self._duplicates, rig.witness.place]
            self.settle()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def settle(self):
        self._rig.wait_in_sync()
        self._sequencer, _ = wait_until(self._rig.sequencer)

    def contents(self):
        return rigs.rig_contents(self._rig)

    def logs(self):
        return rigs.rig_logs(self._rig)

    def _cut_off(self, *side):
        return cut_off(side, self._proxies + self._voters)

    @contextmanager
    def _isolate_sequencer(self, _):
        with self._cut_off(self._proxies[self._sequencer]):
            yield "cut the sequencer off from all but its clients"

    @contextmanager
    def _isolate_duplicate(self, chance):
        with self._cut_off(chance.choice(self._duplicates)):
            yield "cut a duplicate off"

    @contextmanager
    def _isolate_witness(self, _):
        with self._cut_off(self._rig.witness.place):
            yield "cut the witness off"

    @contextmanager
    def _split(self, chance):
        with self._cut_off(self._proxies[self._sequencer], chance.choice(self._voters)):
            yield "cut the sequencer and one voter off from the rest"

    @contextmanager
    def _cut_one_way(self, chance):
        proxy = chance.choice(self._proxies)
        other = chance.choice([m for m in self._proxies + self._voters if m is not proxy])
        with cut([chance.sample([proxy, other], 2)]):
            yield "cut one direction of one of a proxy's links"

    @contextmanager
    def _kill_sequencer(self, _):
        with killed(self._rig.proxies[self._sequencer]):
            yield "kill sequencer"

    @contextmanager
    def _pause_sequencer(self, _):
        with paused(self._rig.proxies[self._sequencer].pid):
            yield "pause sequencer"

    @contextmanager
    def _kill_witness(self, _):
        with killed(self._rig.witness):
            yield "kill witness"

    @contextmanager
    def _fill_disk(self, chance):
        index = chance.choice(list(self._rig.stores))
        store = self._rig.stores[index]
        with full(store.directory):
            wait_until(lambda: self._rig.standings().get(index) not in (None, Standing.IN_SYNC))
            yield "fill the disk of one duplicate"
        # A store exits when it cannot write, unless its agent's log was the first to find out.
        store.kill()
        store.start()

    @contextmanager
    def _lose_machine(self, chance):
        rig = self._rig
        voter = chance.choice([*rig.agents, WITNESS])
        proxy = chance.randrange(len(rig.proxies))
        with killed(rig.proxies[proxy], *processes_of(rig, voter)):
            erase(disk_of(rig, voter))
            role = "the sequencer" if proxy == self._sequencer else "the other proxy"
            yield f"lose a machine with {role}, {_name(voter)} and its disk"


class Partitioned:
    """Three partitions, of which something dies at each step of a transaction across them."""

    several_share = 0.5
    _SHARDING = Sharding(8, 2)
    """Each register is a top, in a shard of its own."""

    def __init__(self, _, directory, plan):
        self._plan = plan
        self._rig = SteppingRig(directory, [plan.duplicates] * 3, self._SHARDING)
        strikes = (self._kill_proxy, self._kill_home, self._kill_lender)
        self.faults = []
        self.lone_faults = [partial(self._at, *each) for each in product(STEPS, strikes)]
        self.lone_faults += [partial(self._at, step, self._move) for step in STEPS[1:3]]

    def __enter__(self):
        with ExitStack() as stack:
            rig = stack.enter_context(self._rig)
            rig.publish(consistency=self._plan.consistency, write_ack=self._plan.write_ack)
            paths = (b"/registers/%d" % key for key in range(REGISTERS))
            self._shards = [shard_of(path, self._SHARDING) for path in paths]
            assert len(set(self._shards)) == REGISTERS
            rig.move_shards(self._shards[:2], 1)
            rig.move_shards(self._shards[2:3], 2)
            self.endpoints = rigs.endpoints(rig)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def settle(self):
        self._rig.wait_in_sync()

    def contents(self):
        """For each index of a duplicate, what all the partitions' stores of that index hold."""
        found = [set() for _ in range(self._plan.duplicates)]
        for (_, duplicate), store in self._rig.stores.items():
            found[duplicate] |= rigs.store_contents(self._plan.store, store.port)
        return found

    def logs(self):
        return rigs.rig_logs(self._rig)

    @contextmanager
    def _at(self, step, strike, chance):
        self._rig.stop_before(step)
        with strike(self._rig.stopped_proxy(), chance) as what:
            yield f"{what}, before {step}"

    @contextmanager
    def _kill_proxy(self, proxy, _):
        with killed(proxy):
            yield "kill the transaction's proxy"

    def _kill_home(self, proxy, _):
        return self._kill_agent(proxy, 0)

    def _kill_lender(self, proxy, chance):
        return self._kill_agent(proxy, chance.randint(1, 2))

    @contextmanager
    def _kill_agent(self, proxy, partition):
        with killed(self._rig.agents[partition, 0]):
            rigs.send(signal.SIGCONT, proxy.pid)
            yield f"kill an agent of partition {partition}"

    @contextmanager
    def _move(self, proxy, chance):
        rig, shard = self._rig, chance.choice(self._shards)
        try:
            rig.move_shards([shard], (rig.shards[shard] + chance.randint(1, 2)) % 3)
            yield "move a shard while the transaction's proxy is paused"
        finally:
            rigs.send(signal.SIGCONT, proxy.pid)


STAGES = {"supervised": Supervised, "networked": Networked, "partitioned": Partitioned}
