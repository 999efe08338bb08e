"""One fault run. It starts itself in a sandbox, and leaves record.json in its directory."""

import random
import re
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import msgspec

from tests.faults.clients import Clients
from tests.faults.history import Record
from tests.faults.sandbox import UNSHARE, Sandbox
from tests.faults.stages import STAGES
from zoolander.local.jars import zookeeper_classpath
from zoolander_sidecar.contract.layout import Consistency, WriteAck

# The sidecars repair a duplicate that differs, so the stores alone would not show it.
_DIFFERENCE = re.compile(r"results differ|is disputed|Damage in the store|store is broken")
_CRASH = re.compile(r"Traceback.{0,3000}", re.DOTALL)


class Plan(msgspec.Struct, frozen=True, kw_only=True):
    stage: str
    consistency: Consistency
    write_ack: WriteAck
    seed: int
    rounds: int = 1
    """Each has every fault once. From the second on, they come two at a time."""
    shortest_seconds: float = 1.5
    longest_seconds: float = 4.5
    """A fault lasts from past the sequencer's lease to past the time for fencing a duplicate."""


def run_in_sandbox(plan: Plan, directory: Path) -> Record:
    zookeeper_classpath()  # The sandbox has no way out to fetch it.
    command = [sys.executable, "-m", __name__, msgspec.json.encode(plan), directory]
    subprocess.run([*UNSHARE, *command], cwd=Path(__file__).parents[2], check=True)
    return msgspec.json.decode((directory / "record.json").read_bytes(), type=Record)


def _schedule(plan, stage, chance):
    for number in range(plan.rounds):
        faults, size = chance.sample(stage.faults, len(stage.faults)), 2 if number else 1
        groups = [faults[start : start + size] for start in range(0, len(faults), size)]
        groups += [[fault] for fault in stage.lone_faults]
        yield from chance.sample(groups, len(groups))


def _strike(plan, stage, clients):
    chance, struck = random.Random(f"faults {plan.seed}"), []
    for group in list(_schedule(plan, stage, chance)):
        clients.wait_for_writes()
        with ExitStack() as healing:
            struck.append(" + ".join(healing.enter_context(fault(chance)) for fault in group))
            print(time.strftime("%T"), struck[-1], flush=True)
            time.sleep(chance.uniform(plan.shortest_seconds, plan.longest_seconds))
        stage.settle()
    clients.wait_for_writes()
    return struck


def _run(plan, directory):
    with STAGES[plan.stage](Sandbox(), directory, plan.consistency, plan.write_ack) as stage:
        try:
            with Clients(stage.endpoints, plan.seed) as clients:
                faults = _strike(plan, stage, clients)
            stage.settle()
            receipts = clients.read_back()
            first, *others = stage.contents()
        finally:
            logs = "".join(f"--- {name}\n{text}" for name, text in stage.logs().items())
            (directory / "logs.txt").write_text(logs)
    differences = [path for other in others for path, _ in first.items() ^ other.items()]
    differences += filter(_DIFFERENCE.search, logs.splitlines())
    return Record(faults, clients.operations, receipts, differences, _CRASH.findall(logs))


if __name__ == "__main__":
    directory = Path(sys.argv[2])
    record = _run(msgspec.json.decode(sys.argv[1], type=Plan), directory)
    (directory / "record.json").write_bytes(msgspec.json.encode(record))
