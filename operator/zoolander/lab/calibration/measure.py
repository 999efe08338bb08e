"""Loads a throw-away store until it misses its objective, then times moves under load."""

import contextlib
import math
import random
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Final

from zoolander.api.resource import Duplicates, Mode, StoreSLO
from zoolander.api.scaling import Boundary, Calibration, Partitions, Sharding
from zoolander.api.status import ConditionType
from zoolander.errors import UserError
from zoolander.lab.calibration.fit import CopyTrial, Trial, fit_boundary, fit_copy_factor
from zoolander.lab.load import libraries
from zoolander.lab.load.accesses import tally
from zoolander.lab.load.background import Load, Workload
from zoolander.lab.store import ScratchStore
from zoolander.model.objective import miss_budget, samples_needed
from zoolander_sidecar.contract.layout import Move

WRITE_SHARES: Final = (0.05, 0.1, 0.2, 0.5)
_SHARDING: Final = Sharding(shards=64, pathDepth=2)
_FIRST_RATE: Final = 400.0
_LEAST_RATE: Final = 25.0
_BISECTIONS: Final = 2
_LONGEST_TRIAL_TIMES: Final = 4.0
_DRAIN_SECONDS: Final = 30.0
_WARM_UP_TRIALS: Final = 2

_COPY_KEYS: Final = 2048
_COPY_DATA_SECONDS: Final = 8.0
_MAX_COPY_BYTES: Final = 64 << 20
_COPY_SPEEDS: Final = (1, 3)
_COPY_LOADS: Final = ((0.0, 0.0), (0.4, 0.05), (0.4, 0.5))
"""The loads under which moves are timed: (share of the capacity, share of writes)."""
_RESIZE_SECONDS: Final = 300.0
_POLL_SECONDS: Final = 0.05


@dataclass(frozen=True, kw_only=True)
class CalibrationSettings:
    trial_seconds: float
    max_rate: float
    value_bytes: int
    copies: bool
    seed: int


@dataclass(frozen=True)
class CalibrationResult:
    calibration: Calibration
    trials: list[Trial]
    copies: list[CopyTrial]


def calibrate(
    resource: StoreSLO,
    settings: CalibrationSettings,
    zookeeper_home: Path | None,
    show: Callable[[Trial | CopyTrial], None],
) -> CalibrationResult:
    spec, trials, copies = resource.spec, [], []
    with ScratchStore.running(_held_at(resource, 1), zookeeper_home) as store:
        bench = _Bench(store, resource, settings)
        for _ in range(_WARM_UP_TRIALS):  # Java is slow until it has compiled its hot paths.
            bench.trial(min(_FIRST_RATE, settings.max_rate), WRITE_SHARES[-1])
        for share in WRITE_SHARES:
            for trial in find_boundary(bench.trial, share, settings.max_rate):
                trials.append(trial)
                show(trial)
        boundary = fit_boundary(trials)
        for copy in bench.copies(boundary) if settings.copies else ():
            copies.append(copy)
            show(copy)
    calibration = Calibration(
        format=1,
        percentile=spec.objective.percentile,
        latency=spec.objective.latency,
        duplicates=spec.duplicates.min,
        capacity=boundary,
        copyFactor=fit_copy_factor(copies) if copies else None,
    )
    return CalibrationResult(calibration, trials, copies)


def find_boundary(
    run: Callable[[float, float], Trial], write_share: float, max_rate: float
) -> Iterator[Trial]:
    """Doubles or halves the rate until the outcome changes, then bisects."""
    met, missed, rate = 0.0, math.inf, min(_FIRST_RATE, max_rate)
    bisections = 0
    while bisections <= _BISECTIONS and met < max_rate and missed > _LEAST_RATE:
        yield (trial := run(rate, write_share))
        met, missed = (rate, missed) if trial.met else (met, rate)
        if met and missed < math.inf:
            rate, bisections = (met + missed) / 2, bisections + 1
        else:
            rate = min(2 * rate, max_rate) if trial.met else rate / 2


def _held_at(resource: StoreSLO, partitions: int, speed: int = 1) -> StoreSLO:
    """Fixes the partitions and the duplicates, and multiplies the copy rate by `speed`."""
    spec, count = resource.spec, resource.spec.duplicates.min
    rate = f"{speed * spec.partitions.copy_bytes_per_second / 2**20:.4f}Mi"
    fields = {
        "partitions": Partitions(min=partitions, max=partitions, copyRate=rate),
        "duplicates": Duplicates(min=count, max=count),
        "sharding": _SHARDING,
        "proxy": spec.proxy.model_copy(update={"cache": "0"}),  # Measure the stores alone.
        "mode": Mode.RECOMMEND,
        **dict.fromkeys(("max_nodes", "cost", "calibration")),
    }
    return resource.model_copy(update={"spec": spec.model_copy(update=fields)})


class _Bench:
    """Runs the load trials and the timed moves on one store."""

    def __init__(
        self, store: ScratchStore, resource: StoreSLO, settings: CalibrationSettings
    ) -> None:
        self._store, self._resource, self._settings = store, resource, settings
        self._objective, self._kind = resource.spec.objective, resource.spec.store.kind
        self._budget = miss_budget(self._objective)
        self._random = random.Random(settings.seed)
        self._wait_until_steady(1)
        self._hosts = store.observe()[0].endpoint or ""

    def trial(self, rate: float, write_share: float) -> Trial:
        least = self._settings.trial_seconds
        seconds = min(max(least, samples_needed(self._budget) / rate), _LONGEST_TRIAL_TIMES * least)
        with self._load(rate, write_share, seconds) as load:
            start = time.monotonic()
            time.sleep(seconds)
            load.finish(_DRAIN_SECONDS)
            accesses = load.between(-math.inf, math.inf)
        counted = tally(accesses, self._objective.latency_seconds, time.monotonic())
        # If the generator fell behind, the accesses that it never sent count as misses.
        behind = start + seconds - max((access.due for access in accesses), default=start)
        unsent = rate * max(0.0, behind - self._objective.latency_seconds - 10 / rate)
        miss_rate = (counted.misses + unsent) / max(1.0, counted.accesses + unsent)
        return Trial(
            reads=rate * (1 - write_share),
            writes=rate * write_share,
            service_level=1 - miss_rate,
            met=miss_rate <= self._budget,
        )

    def copies(self, boundary: Boundary) -> Iterator[CopyTrial]:
        data_bytes = self._fill()
        for speed in _COPY_SPEEDS:
            for fullness, share in _COPY_LOADS:
                rate = fullness / ((1 - share) / boundary.reads + share / boundary.writes)
                with contextlib.ExitStack() as stack:
                    if rate:
                        stack.enter_context(self._load(rate, share, 2 * _RESIZE_SECONDS))
                    for partitions in (2, 1):
                        self._store.apply(_held_at(self._resource, partitions, speed))
                        for move, seconds in self._wait_until_steady(partitions).items():
                            yield CopyTrial(
                                allowed_bytes_per_second=move.bytes_per_second,
                                reads=rate * (1 - share),
                                writes=rate * share,
                                bytes=data_bytes * len(move.shards) / _SHARDING.shards,
                                seconds=seconds,
                            )

    def _load(self, rate: float, write_share: float, seconds: float) -> Load:
        workload = Workload(
            rate, write_share, value_bytes=self._settings.value_bytes, store=self._kind
        )
        return Load(self._hosts, workload, self._random.getrandbits(32), seconds)

    def _fill(self) -> int:
        """Writes data to move, in enough keys to even out the shards. Returns its size in bytes."""
        speed = self._resource.spec.partitions.copy_bytes_per_second
        each = int(min(_COPY_DATA_SECONDS * speed, _MAX_COPY_BYTES)) // _COPY_KEYS
        new_value = partial(self._random.randbytes, each)
        connection = libraries.connect(self._kind, self._hosts, "data", new_value)
        with contextlib.closing(connection):
            connection.fill(new_value() for _ in range(_COPY_KEYS))
        return each * _COPY_KEYS

    def _wait_until_steady(self, partitions: int) -> dict[Move, float]:
        """Waits for that many partitions. Returns the seconds that each move took."""
        first_seen: dict[Move, float] = {}
        lasted: dict[Move, float] = {}
        deadline = time.monotonic() + _RESIZE_SECONDS
        while (now := time.monotonic()) < deadline:
            status, layout = self._store.observe()[0], self._store.layout()
            for move in layout.moves:
                lasted[move] = now + _POLL_SECONDS - first_seen.setdefault(move, now)
            if (
                len(layout.partitions) == len(set(layout.shards)) == partitions
                and not layout.moves
                and not status.holds(ConditionType.PROGRESSING)
                and not status.holds(ConditionType.DEGRADED)
            ):
                return lasted
            time.sleep(_POLL_SECONDS)
        raise UserError(
            f"the store did not reach {partitions} partitions in {_RESIZE_SECONDS:.0f}s "
            f"({self._store.observe()[0].decision}): use a quieter machine, or --no-copies"
        )
