"""A scenario holds a simulation's inputs, and generates the noisy load that follows from them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Final

import numpy as np

from zoolander.api.resource import Mode, Spec
from zoolander.errors import UserError
from zoolander.lab.simulation.reference_store import Machine, ReferenceStore
from zoolander.lab.simulation.traces import Trace
from zoolander.model.distribution import Floats
from zoolander.model.objective import miss_budget

REPORT_SECONDS: Final = 300.0
MAX_STEPS: Final = 50_000
_STEPS_PER_WINDOW: Final = 3
_LONGEST_STEP_SECONDS: Final = 60.0
_WARM_UP_WINDOWS: Final = 60
_NOISE_SECONDS: Final = 60.0
_SHARD_NOISE_TIMES: Final = 5.0
_SHARD_SPREAD: Final = 0.3


@dataclass(frozen=True, kw_only=True)
class Scenario:
    spec: Spec
    trace: Trace
    machine: Machine = Machine()  # noqa: RUF009 - frozen
    data_bytes: float = 2.0**30
    noise: float = 0.02
    """The relative standard deviation of the whole load from the trace. Each shard also has noise
    of its own, five times as large."""
    seed: int = 0

    def __post_init__(self) -> None:
        if self.spec.mode is not Mode.AUTO:
            raise UserError(f"with mode {self.spec.mode} the director does nothing: set mode: auto")
        if (highest := max(self.trace.aimed, default=0)) >= self.shards:
            raise UserError(
                f"the trace names shard {highest}, but the resource's are 0 to {self.shards - 1}: "
                "change the trace or sharding.shards"
            )
        if self.steps > MAX_STEPS:
            raise UserError(
                f"the trace takes {self.steps:,} decisions, and the limit is {MAX_STEPS:,}: "
                "shorten it, or lengthen objective.window"
            )

    @property
    def shards(self) -> int:
        return self.spec.sharding.shards if self.spec.sharding else 1

    @cached_property
    def steps_per_window(self) -> int:
        window = self.spec.objective.window_seconds
        return max(_STEPS_PER_WINDOW, math.ceil(window / _LONGEST_STEP_SECONDS))

    @cached_property
    def step_seconds(self) -> float:
        return self.spec.objective.window_seconds / self.steps_per_window

    @property
    def steps(self) -> int:
        return math.ceil(self.trace.seconds / self.step_seconds)

    @property
    def budget(self) -> float:
        return miss_budget(self.spec.objective)

    @cached_property
    def reference(self) -> ReferenceStore:
        spec = self.spec
        return ReferenceStore(
            self.machine, spec.objective.latency_seconds, spec.write_ack, spec.reads
        )

    @cached_property
    def popularity(self) -> Floats:
        """Each shard's share of the load that the trace spreads over all shards."""
        return self._shares(0)

    @cached_property
    def sizes(self) -> Floats:
        """Each shard's bytes."""
        return self.data_bytes * self._shares(1)

    def loads(self) -> Iterator[tuple[float, Floats]]:
        """Yields each step's start time and its rates by [shard, kind], the same for every policy.
        The warm-up comes first, at the trace's first load and with negative times."""
        random = np.random.default_rng([self.seed, 2])
        kept = math.exp(-self.step_seconds / _NOISE_SECONDS)
        deviations = self.noise * np.append(np.full(self.shards, _SHARD_NOISE_TIMES), 1.0)
        noise = random.normal(size=self.shards + 1)
        for step in range(-_WARM_UP_WINDOWS * self.steps_per_window, self.steps):
            noise = kept * noise + math.sqrt(1 - kept**2) * random.normal(size=len(noise))
            factors = np.exp(deviations * noise - deviations**2 / 2)
            middle = (step + 0.5) * self.step_seconds
            rates = self.popularity[:, None] * self.trace.spread.at(middle)
            for shard, curve in self.trace.aimed.items():
                rates[shard] += curve.at(middle)
            yield step * self.step_seconds, rates * (factors[:-1] * factors[-1])[:, None]

    def _shares(self, stream: int) -> Floats:
        shares = np.random.default_rng([self.seed, stream]).lognormal(0, _SHARD_SPREAD, self.shards)
        return np.asarray(shares / shares.sum())
