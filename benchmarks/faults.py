"""Measures what clients see when a process or a machine dies.

docs/benchmarks.md has the method.
"""

import argparse
import signal
import statistics
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import cycle, product
from pathlib import Path

from kazoo.client import KazooClient
from kazoo.exceptions import ConnectionLoss

from tests.faults import rigs
from tests.faults.clients import Clients
from tests.faults.history import Kind, Outcome
from tests.faults.machine_loss import DUPLICATES, LOSSES, Fate, Loss, machine_lost
from tests.support.rig import HOST, Rig
from tests.support.waiting import wait_until
from zoolander.lab.load.accesses import Access, tally
from zoolander.lab.load.background import Load, Workload
from zoolander_sidecar.contract.layout import StoreKind, WriteAck

MIXED = Workload(rate_per_second=500)
WRITES = Workload(rate_per_second=200, write_share=1)
SESSION_SECONDS = 6
_LIMIT_SECONDS = 120


def _load(rig: Rig, proxies: Iterable[int], workload: Workload, seed: int) -> Load:
    hosts = ",".join(f"{HOST}:{rig.client_ports[index]}" for index in proxies)
    return Load(hosts, workload, seed, _LIMIT_SECONDS)


def lose_store(rig: Rig, trial: int) -> list[Access]:
    """Kills and restarts a store. Returns the accesses from its death until it is in sync again."""
    store = rig.stores[trial % len(rig.stores)]
    with _load(rig, (0, 1), MIXED, trial) as load:
        time.sleep(1)
        killed_at = time.monotonic()
        store.kill()
        time.sleep(3)
        store.start()
        rig.wait_in_sync()
        load.finish(timeout_seconds=10)
        # Those in flight at the death count too.
        return load.between(killed_at - 0.5, time.monotonic())


def _first_write(client: KazooClient) -> float:
    while True:
        try:
            client.set("/", b"")
            return time.monotonic()
        except ConnectionLoss:
            pass


def lose_sequencer(rig: Rig, trial: int, how: signal.Signals) -> tuple[float, float, list[Access]]:
    """Sends the signal to the sequencer's proxy, under load.

    Returns the seconds until the other proxy's clients write again, the seconds until a client of
    the signalled proxy does, and the accesses of the other proxy's clients.
    """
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
        load.finish(timeout_seconds=10)
        now = time.monotonic()
        answered = (a for a in load.between(after, now) if not a.failed)
        resumed_at = min(a.due + a.seconds for a in answered if a.seconds is not None)
        accesses = load.between(struck_at - 0.5, now)
    proxy.kill()
    proxy.start()
    rig.wait_in_sync()
    return resumed_at - struck_at, own_seconds, accesses


def lose_machine(rig: Rig, loss: Loss, trial: int) -> float:
    """Returns the seconds until a write that was sent after the loss is acknowledged.

    Each client keeps to one proxy. If all used both, a dark one would hold each of them for its
    time-out, and that would be measured instead.
    """
    clients = Clients(rig.kind, rigs.endpoints(rig), trial, name=f"{loss}_{trial}", pinned=True)
    with clients, machine_lost(rig, clients, loss) as outage:
        clients.wait_for_writes()
    rig.wait_in_sync()
    resumed_at = min(
        op.returned
        for op in clients.operations
        if op.kind is not Kind.READ and op.outcome is Outcome.OK and op.called > outage.began
    )
    return float(resumed_at - outage.began) / 1e9


def _failures(accesses: Sequence[Access]) -> str:
    return f"{sum(access.failed for access in accesses)} of {len(accesses)} failed"


def _spread(seconds: Sequence[float]) -> str:
    return f"median {statistics.median(seconds):.2f} s, worst {max(seconds):.2f} s"


def measure(rig: Rig, trials: int) -> Iterator[str]:
    accesses = [access for trial in range(trials) for access in lose_store(rig, trial)]
    p99_seconds = tally(accesses, 1, time.monotonic()).p99_seconds
    assert p99_seconds is not None
    p99_ms = p99_seconds * 1000
    worst_ms = max(access.seconds or 0 for access in accesses) * 1000
    yield f"store, SIGKILL: {_failures(accesses)}; p99 {p99_ms:.0f} ms, worst {worst_ms:.0f} ms"
    for how in (signal.SIGKILL, signal.SIGSTOP):
        results = [lose_sequencer(rig, trial, how) for trial in range(trials)]
        others, own, batches = zip(*results, strict=True)
        accesses = [access for batch in batches for access in batch]
        yield f"sequencer, {how.name}: writes resume in {_spread(others)}; {_failures(accesses)}"
        yield f"  a client of the sequencer's own proxy: {_spread(own)}"


def measure_machines(rig: Rig, trials: int) -> Iterator[str]:
    """Yields a line for each kind of loss. Its trials lose each of the voters in turn."""
    for fate, sequencer in product(Fate, (True, False)):
        losses = cycle(loss for loss in LOSSES if (loss.fate, loss.sequencer) == (fate, sequencer))
        seconds = [lose_machine(rig, next(losses), trial) for trial in range(trials)]
        proxy = "the sequencer" if sequencer else "the other proxy"
        yield f"{proxy} and a voter, {fate}: writes resume in {_spread(seconds)}"


def _report(
    title: str,
    new_rig: Callable[[Path], Rig],
    measurement: Callable[[Rig, int], Iterator[str]],
    trials: int,
) -> None:
    print(f"{title}, {trials} trials each", flush=True)
    with tempfile.TemporaryDirectory() as name, new_rig(Path(name)) as rig:
        for line in measurement(rig, trials):
            print(f"  {line}", flush=True)


def main() -> None:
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
