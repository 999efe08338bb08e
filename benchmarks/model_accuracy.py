"""Prints the accuracy tables of docs/internals/model.md: `python -m benchmarks.model_accuracy`."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any

import numpy as np

from tests.model.simulation import service_times, simulate
from zoolander.model import paper, queue
from zoolander.model.distribution import Distribution
from zoolander.model.workload import Workload

SHAPES = (
    *("constant", "exponential", "lognormal 1", "lognormal 2", "Pareto 1.5", "Pareto 2.2"),
    *("2% at 20x", "2% Pareto tail", "0.1% at 300x"),
)
BOUNDS = (1.5, 2.5, 4, 7, 12, 20, 40, 100)
ACCESSES_PER_RUN = 500_000
MAX_ERROR = 0.05
"""A case whose simulation has a larger relative standard error is counted, but not compared."""


def compare(
    name: str, shapes: Sequence[str], utilisations: Sequence[float], runs: int, **options: Any
) -> None:
    ratios: dict[ModuleType, list[float]] = {queue: [], paper: []}
    vague = 0
    for shape in shapes:
        samples = service_times(shape)
        services = [Distribution.from_samples(samples)] * 4
        for utilisation in utilisations:
            workload = Workload(rate=utilisation * options.get("concurrency", 1), **options)
            results = [
                simulate(
                    [samples] * 4,
                    workload.rate,
                    BOUNDS,
                    accesses=ACCESSES_PER_RUN,
                    seed=seed,
                    **options,
                )
                for seed in range(runs)
            ]
            truth, error = np.mean(results, axis=0), np.std(results, axis=0, ddof=1) / runs**0.5
            known = (truth > 1e-4) & (error < MAX_ERROR * truth)
            vague += int(np.count_nonzero((truth > 1e-4) & ~known))
            for model, found in ratios.items():
                rates = np.array([model.miss_rates(services, workload, b) for b in BOUNDS]).T
                found.extend(rates[known] / truth[known])
    spans = " | ".join(f"{min(found):.2f} to {max(found):.2f}" for found in ratios.values())
    print(f"| {name} | {len(ratios[queue])} | {vague} | {spans} |", flush=True)


def main() -> None:
    print("| case | compared | too noisy | queue | paper |\n|---|---|---|---|---|")
    for shape in SHAPES:
        compare(shape, [shape], (0.05, 0.2, 0.4, 0.6), runs=20)
    some = ("exponential", "lognormal 1", "2% Pareto tail")
    compare("utilisation 0.8", some, (0.8,), runs=10)
    compare("utilisation 0.9", some, (0.9,), runs=10)
    compare("mean batch 5", some, (0.1, 0.4), runs=10, mean_batch=5)
    compare("concurrency 4", some, (0.3, 0.6), runs=4, concurrency=4)


if __name__ == "__main__":
    main()
