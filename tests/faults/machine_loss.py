"""A machine with a proxy and a voter fails while a store on another machine is paused."""

import signal
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from enum import StrEnum
from itertools import product

from tests.faults.rigs import disk_of, erase, killed, paused, processes_of, send
from tests.support.waiting import wait_until
from zoolander_sidecar.contract.layout import WITNESS

DUPLICATES = 2
"""With their witness, what a spec that says nothing of duplicates starts with."""
PAUSE_BEFORE_SECONDS = 0.35
PAUSE_AFTER_SECONDS = 0.3


class Fate(StrEnum):
    KILLED = "killed"
    """Its connections are reset, and it comes back with an empty disk."""
    DARK = "dark"
    """It falls silent, and comes back believing that nothing has changed."""


@dataclass(frozen=True)
class Loss:
    fate: Fate
    sequencer: bool
    """Whether the machine's proxy is the sequencer."""
    voter: int

    def __str__(self):
        proxy = "sequencer" if self.sequencer else "other_proxy"
        voter = "witness" if self.voter == WITNESS else f"duplicate_{self.voter}"
        return f"{proxy}_and_{voter}_{self.fate}"


LOSSES = [Loss(*each) for each in product(Fate, (True, False), (*range(DUPLICATES), WITNESS))]


@dataclass(frozen=True)
class Outage:
    began: int
    """On the clock of the clients' history."""
    surviving_proxy: int


@contextmanager
def machine_lost(rig, clients, loss):
    """Yields when the pause has ended. The machine stays away until the block is left."""
    other_store = rig.stores[int(loss.sequencer) if loss.voter == WITNESS else 1 - loss.voter]
    clients.wait_for_writes()
    with ExitStack() as returning:
        with paused(other_store.pid):
            strike_at = time.monotonic() + PAUSE_BEFORE_SECONDS
            clients.wait_for_writes()  # The paused store lacks these.
            sequencer, _ = wait_until(rig.sequencer)
            proxy = sequencer if loss.sequencer else 1 - sequencer
            machine = [rig.proxies[proxy], *processes_of(rig, loss.voter)]
            time.sleep(max(0, strike_at - time.monotonic()))
            pids = [process.pid for process in machine]
            send(signal.SIGKILL if loss.fate is Fate.KILLED else signal.SIGSTOP, *pids)
            began = time.monotonic_ns()
            if loss.fate is Fate.KILLED:
                returning.enter_context(killed(*machine))
                erase(disk_of(rig, loss.voter))
            else:
                returning.enter_context(paused(*pids))
            time.sleep(max(0, PAUSE_AFTER_SECONDS - (time.monotonic_ns() - began) / 1e9))
        yield Outage(began, 1 - proxy)
