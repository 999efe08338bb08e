"""The two set-ups of a fault run, and what can be done to each.

A fault is a context manager that yields its description once it has struck, and then heals.
"""

import os
import signal
from contextlib import ExitStack, contextmanager, suppress
from functools import partial

from tests.faults.sandbox import cut, full
from tests.support.contents import contents
from tests.support.local_run import LocalRun, process_state
from tests.support.rig import Rig
from tests.support.waiting import wait_until

DUPLICATES = 3


@contextmanager
def _paused(pid):
    os.kill(pid, signal.SIGSTOP)
    yield
    with suppress(ProcessLookupError):  # Another fault killed it.
        os.kill(pid, signal.SIGCONT)


class Supervised:
    """`zoolander run`, which restarts what dies, with all of its files on one small disk."""

    def __init__(self, sandbox, directory, consistency, write_ack):
        size = {"min": DUPLICATES, "max": DUPLICATES}
        self._run = LocalRun(
            directory, duplicates=size, consistency=consistency.value, writeAck=write_ack.value
        )
        sandbox.mount_small_disk(self._run.directory)
        roles = ("store", "agent", "proxy")
        self.faults = [partial(fault, r) for fault in (self._kill, self._pause) for r in roles]
        self.faults.append(self._pause_loop)
        self.lone_faults = [self._kill_loop, self._fill_disk]

    def __enter__(self):
        self._run.start()
        self.settle()
        self.endpoints = [("127.0.0.1", proxy["port"]) for proxy in self._processes("proxy")]
        return self

    def __exit__(self, *_):
        self._run.stop()

    def settle(self):
        def all_alive():
            processes = self._run.settled(DUPLICATES)["processes"]
            return sum(bool(process_state(p["pid"])) for p in processes) == 2 * DUPLICATES + 2

        wait_until(all_alive)

    def contents(self):
        return [contents(store["port"]) for store in self._processes("store")]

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
        with _paused(self._choose(role, chance)):
            yield f"pause {role}"

    @contextmanager
    def _pause_loop(self, _):
        with _paused(self._run.pid):
            yield "pause loop"

    @contextmanager
    def _kill_loop(self, _):
        self._run.stop(signal.SIGKILL)
        self._run.start()
        yield "kill loop, and with it every process"

    @contextmanager
    def _fill_disk(self, _):
        with full(self._run.directory):
            yield "fill the disk of every store"


class Networked:
    """A network namespace for each proxy and each duplicate, and a small disk for each store."""

    def __init__(self, sandbox, directory, consistency, write_ack):
        for index in range(DUPLICATES):
            sandbox.mount_small_disk(directory / f"store-{index}")
        self._rig = Rig(
            directory,
            DUPLICATES,
            2,
            sandbox.new_machine,
            consistency=consistency,
            write_ack=write_ack,
        )
        self._sequencer = 0
        self.faults = [
            self._isolate_sequencer,
            self._isolate_duplicate,
            self._split,
            self._cut_one_way,
            self._kill_sequencer,
            self._pause_sequencer,
        ]
        self.lone_faults = [self._fill_disk]

    def __enter__(self):
        with ExitStack() as stack:
            rig = stack.enter_context(self._rig)
            hosts = [proxy.place.host for proxy in rig.proxies]
            self.endpoints = list(zip(hosts, rig.client_ports, strict=True))
            self._proxies = [proxy.place for proxy in rig.proxies]
            self._duplicates = [agent.place for agent in rig.agents.values()]
            self.settle()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def settle(self):
        self._rig.wait_in_sync()
        self._sequencer, _ = wait_until(self._rig.sequencer)

    def contents(self):
        found = []
        for store in self._rig.stores.values():
            with store.place.entered():
                found.append(contents(store.port))
        return found

    def logs(self):
        return {file.name: file.read_text() for file in sorted(self._rig.directory.glob("*.log"))}

    def _cut_off(self, *side):
        rest = [machine for machine in self._proxies + self._duplicates if machine not in side]
        return cut([pair for a in side for b in rest for pair in ((a, b), (b, a))])

    @contextmanager
    def _isolate_sequencer(self, _):
        with self._cut_off(self._proxies[self._sequencer]):
            yield "cut the sequencer off from all but its clients"

    @contextmanager
    def _isolate_duplicate(self, chance):
        with self._cut_off(chance.choice(self._duplicates)):
            yield "cut a duplicate off"

    @contextmanager
    def _split(self, chance):
        with self._cut_off(self._proxies[self._sequencer], chance.choice(self._duplicates)):
            yield "cut the sequencer and one duplicate off from the rest"

    @contextmanager
    def _cut_one_way(self, chance):
        proxy = chance.choice(self._proxies)
        other = chance.choice([m for m in self._proxies + self._duplicates if m is not proxy])
        with cut([chance.sample([proxy, other], 2)]):
            yield "cut one direction of one of a proxy's links"

    @contextmanager
    def _kill_sequencer(self, _):
        proxy = self._rig.proxies[self._sequencer]
        proxy.kill()
        yield "kill sequencer"
        proxy.start()

    @contextmanager
    def _pause_sequencer(self, _):
        proxy = self._rig.proxies[self._sequencer]
        proxy.process.send_signal(signal.SIGSTOP)
        yield "pause sequencer"
        proxy.process.send_signal(signal.SIGCONT)

    @contextmanager
    def _fill_disk(self, chance):
        store = self._rig.stores[chance.randrange(DUPLICATES)]
        with full(store.directory):
            wait_until(lambda: not store.running)  # ZooKeeper exits when it cannot write.
            yield "fill the disk of one store"
        store.start()


STAGES = {"supervised": Supervised, "networked": Networked}
