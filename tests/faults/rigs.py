"""One partition of either store with no control loop, and what its stores and logs hold."""

import os
import re
import shutil
import signal
import time
from contextlib import contextmanager, suppress

from tests.faults.history import Record
from tests.sidecar.cassandra.raw import RawClient
from tests.support.cassandra import CassandraServer
from tests.support.contents import contents
from tests.support.rig import Rig
from zoolander_sidecar.contract.layout import WITNESS, StoreKind

# The sidecars repair a duplicate that differs, so the stores alone would not show it.
_DIFFERENCE = re.compile(r"results differ|is disputed|Damage in the store|store is broken")
_CRASH = re.compile(r"Traceback.{0,3000}", re.DOTALL)
_CONVERGENCE_SECONDS = 30


class _PlacedCassandra(CassandraServer):
    def __init__(self, directory, place):
        super().__init__(directory)
        self.place = place

    def start(self):
        with self.place.entered():
            return super().start()

    def wait_until_up(self):
        with self.place.entered():
            return super().wait_until_up()


class _CassandraRig(Rig):
    kind = StoreKind.CASSANDRA

    def new_store(self, directory, place):
        return _PlacedCassandra(directory, place)

    def wait_in_sync(self):
        """On a busy machine, Cassandra's start alone can use up the limit for getting in sync."""
        for store in self.stores.values():
            store.wait_until_up()
        super().wait_in_sync()


RIGS = {StoreKind.ZOOKEEPER: Rig, StoreKind.CASSANDRA: _CassandraRig}


def endpoints(rig):
    return [(p.place.host, port) for p, port in zip(rig.proxies, rig.client_ports, strict=True)]


def processes_of(rig, voter):
    """`voter` is a duplicate's index or WITNESS."""
    return [rig.witness] if voter == WITNESS else [rig.agents[voter], rig.stores[voter]]


def disk_of(rig, voter):
    return (rig.witness if voter == WITNESS else rig.stores[voter]).directory


def erase(disk):
    """Leaves the directory itself, which may be a mount."""
    for entry in disk.iterdir():
        if entry.is_dir():
            shutil.rmtree(entry)
        else:
            entry.unlink()


def send(how, *pids):
    for pid in pids:
        with suppress(ProcessLookupError):  # Another fault killed it.
            os.kill(pid, how)


@contextmanager
def paused(*pids):
    send(signal.SIGSTOP, *pids)
    try:
        yield
    finally:
        send(signal.SIGCONT, *pids)


@contextmanager
def killed(*processes):
    """They die at one moment, and are started again on leaving."""
    send(signal.SIGKILL, *(process.pid for process in processes))
    for process in processes:
        process.kill()
    try:
        yield
    finally:
        for process in processes:
            process.start()


def _cassandra_contents(port):
    columns = {
        "registers": "receipt, value, version, WRITETIME(value)",
        "counters": "receipt, n",
        "lists": "receipts",
    }
    with RawClient(port) as direct:
        return {
            (table, *row)
            for table, names in columns.items()
            for row in map(tuple, direct.run(f"SELECT name, key, {names} FROM faults.{table}"))
        }


def store_contents(kind, port):
    """As a set, read behind the agent's back."""
    return _cassandra_contents(port) if kind is StoreKind.CASSANDRA else set(contents(port).items())


def rig_contents(rig):
    found = []
    for store in rig.stores.values():
        with store.place.entered():
            found.append(store_contents(rig.kind, store.port))
    return found


def lasting_differences(read_contents):
    """What is not in every store, once those that lag have had time to apply the last writes."""
    deadline = time.monotonic() + _CONVERGENCE_SECONDS
    while True:
        found = read_contents()
        assert all(found), "a store is empty"
        differences = set.union(*found) - set.intersection(*found)
        if not differences or time.monotonic() > deadline:
            return sorted(f"{difference!r:.200}" for difference in differences)


def rig_logs(rig):
    return {file.name: file.read_text() for file in sorted(rig.directory.glob("*.log"))}


def logged_differences(logs):
    return [
        line for text in logs.values() for line in text.splitlines() if _DIFFERENCE.search(line)
    ]


def logged_crashes(logs):
    return [crash for text in logs.values() for crash in _CRASH.findall(text)]


def record_of(rig, clients, receipts):
    """For clients that have stopped, once every duplicate is in sync."""
    logs = rig_logs(rig)
    differences = lasting_differences(lambda: rig_contents(rig)) + logged_differences(logs)
    return Record([], clients.operations, receipts, differences, logged_crashes(logs))
