"""Times decisions for 4,096 shards on 200 nodes: `python -m benchmarks.decision_time`."""

import time
from collections import defaultdict

import numpy as np

from tests.support.directed import spec
from zoolander.lab.simulation.scenario import Scenario
from zoolander.lab.simulation.store import SimulatedStore
from zoolander.lab.simulation.traces import USUAL_MIX, Curve, Trace
from zoolander.sizing.pipeline import Memory, direct

SHARDS, PARTITIONS = 4096, 100


def main() -> None:
    resource = spec(
        maximum=200,
        shards=SHARDS,
        objective={"percentile": 99.9, "latency": "20ms"},
        duplicates={"min": 1, "max": 4},
    )
    minutes, rates = [0, 2, 3, 12, 13, 30], [150e3, 150e3, 220e3, 220e3, 90e3, 90e3]
    trace = Trace(Curve(60.0 * np.array(minutes), np.outer(rates, USUAL_MIX)))
    scenario = Scenario(spec=resource, trace=trace, data_bytes=2.0**32)
    store = SimulatedStore(scenario, np.arange(SHARDS) % PARTITIONS, 2)
    memory, took, nodes = Memory(), defaultdict(list), []
    for start, load in scenario.loads():
        store.serve(start, load)
        given, now = (resource, store.placement, store.measure()), start + scenario.step_seconds
        began = time.process_time()
        direction = direct(*given, memory, now)
        seconds = time.process_time() - began
        refitted = direction.memory.capacity is not memory.capacity
        took["refitting the model" if refitted else direction.decision.reason].append(seconds)
        if start == 0 or (start > 0 and start % 300 == 0):
            began = time.process_time()
            direct(*given, Memory(), now)
            took["after a restart"].append(time.process_time() - began)
        memory = direction.memory
        store.obey(direction.actions)
        nodes.append(sum(direction.actions.partitions.values()))
    print(f"{SHARDS} shards on {min(nodes)} to {max(nodes)} nodes; seconds of CPU")
    print(f"{'':20}  decisions  median  slowest")
    for name, each in took.items():
        print(f"{name:20}  {len(each):9}  {np.median(each):6.3f}  {max(each):7.3f}")


if __name__ == "__main__":
    main()
