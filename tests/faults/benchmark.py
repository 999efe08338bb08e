"""What clients see when a process or a machine dies. docs/benchmarks.md has the method."""

import argparse
import signal
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import cycle, product
from pathlib import Path

from kazoo.exceptions import ConnectionLoss

from tests.faults import rigs
from tests.faults.clients import Clients
from tests.faults.history import Kind, Outcome
from tests.faults.machine_loss import DUPLICATES, LOSSES, Fate, machine_lost
from tests.support.rig import HOST, Rig
from tests.support.waiting import wait_until
from zoolander.lab.load import Load, Workload, tally
from zoolander_sidecar.contract.layout import StoreKind, WriteAck

MIXED = Workload(rate_per_second=500)
WRITES = Workload(rate_per_second=200, write_share=1)
SESSION_SECONDS = 6
_LIMIT_SECONDS = 120


def _load(rig, proxies, workload, seed):
    hosts = ",".join(f"{HOST}:{rig.client_ports[index]}" for index in proxies)
    return Load(hosts, workload, seed, _LIMIT_SECONDS)


def lose_store(rig, trial):
    """The accesses from a store's death until it is in sync again."""
    store = rig.stores[trial % len(rig.stores)]
    with _load(rig, (0, 1), MIXED, trial) as load:
        time.sleep(1)
        killed_at = time.monotonic()
        store.kill()
        time.sleep(3)
        store.start()
        rig.wait_in_sync()
        load.finish(patience_seconds=10)
        # Those in flight at the death count too.
        return load.between(killed_at - 0.5, time.monotonic())


def _first_write(client):
    while True:
        try:
            client.set("/", b"")
            return time.monotonic()
        except ConnectionLoss:
            pass


def lose_sequencer(rig, trial, how):
    """Seconds until the other proxy's clients write, and its own, and the former's accesses."""
    leader, _ = wait_until(rig.sequencer)
    proxy = rig.proxies[leader]
    with (
        _load(rig, (1 - leader,), WRITES, trial) as load,
        rig.client(leader, 1 - leader, timeout=SESSION_SECONDS) as own,
        ThreadPoolExecutor(1) as pool,
    ):
        time.sleep(1)
        _first_write(own)
        struck_at = time.monotonic()
        proxy.process.send_signal(how)
        time.sleep(0.02)  # So that no write that it could still have sequenced is counted.
        after, moved = time.monotonic(), pool.submit(_first_write, own)
        own_seconds = moved.result(_LIMIT_SECONDS) - struck_at
        time.sleep(1)
        load.finish(patience_seconds=10)
        now = time.monotonic()
        resumed_at = min(a.due + a.seconds for a in load.between(after, now) if not a.failed)
        accesses = load.between(struck_at - 0.5, now)
    proxy.kill()
    proxy.start()
    rig.wait_in_sync()
    return resumed_at - struck_at, own_seconds, accesses


def lose_machine(rig, loss, trial):
    """Seconds until a write that was sent after the loss is acknowledged."""
    clients = Clients(rig.kind, rigs.endpoints(rig), trial, name=f"{loss}_{trial}")
    with clients, machine_lost(rig, clients, loss) as outage:
        clients.wait_for_writes()
    rig.wait_in_sync()
    resumed_at = min(
        op.returned
        for op in clients.operations
        if op.kind is not Kind.READ and op.outcome is Outcome.OK and op.called > outage.began
    )
    return (resumed_at - outage.began) / 1e9


def _failures(accesses):
    return f"{sum(access.failed for access in accesses)} of {len(accesses)} failed"


def _spread(seconds):
    return f"median {statistics.median(seconds):.2f} s, worst {max(seconds):.2f} s"


def measure(rig, trials):
    accesses = [access for trial in range(trials) for access in lose_store(rig, trial)]
    p99_ms = tally(accesses, 1, time.monotonic()).p99_seconds * 1000
    worst_ms = max(access.seconds or 0 for access in accesses) * 1000
    yield f"store, SIGKILL: {_failures(accesses)}; p99 {p99_ms:.0f} ms, worst {worst_ms:.0f} ms"
    for how in (signal.SIGKILL, signal.SIGSTOP):
        results = [lose_sequencer(rig, trial, how) for trial in range(trials)]
        others, own, batches = zip(*results, strict=True)
        accesses = [access for batch in batches for access in batch]
        yield f"sequencer, {how.name}: writes resume in {_spread(others)}; {_failures(accesses)}"
        yield f"  a client of the sequencer's own proxy: {_spread(own)}"


def measure_machines(rig, trials):
    """The trials of a line take the voters in turn."""
    for fate, sequencer in product(Fate, (True, False)):
        losses = cycle(loss for loss in LOSSES if (loss.fate, loss.sequencer) == (fate, sequencer))
        seconds = [lose_machine(rig, next(losses), trial) for trial in range(trials)]
        proxy = "the sequencer" if sequencer else "the other proxy"
        yield f"{proxy} and a voter, {fate}: writes resume in {_spread(seconds)}"


def _report(title, new_rig, measurement, trials):
    print(f"{title}, {trials} trials each", flush=True)
    with tempfile.TemporaryDirectory() as name, new_rig(Path(name)) as rig:
        for line in measurement(rig, trials):
            print(f"  {line}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=6, choices=range(1, 31), metavar="1-30")
    parser.add_argument("--only", choices=("processes", "machines"))
    options = parser.parse_args()
    if options.only != "machines":
        for ack in WriteAck:
            _report(f"writeAck: {ack}", partial(Rig, write_ack=ack), measure, options.trials)
    if options.only != "processes":
        for store in StoreKind:
            title = f"{store}: a machine is lost during another store's pause"
            new_rig = partial(rigs.RIGS[store], duplicates=DUPLICATES)
            _report(title, new_rig, measure_machines, options.trials)


if __name__ == "__main__":
    main()
